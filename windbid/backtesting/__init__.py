"""Backtests: their dataset, engine, scores, report and tuning."""
