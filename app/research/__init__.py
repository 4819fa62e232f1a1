"""Backtests, benchmarks in hindsight, regret, tuning and reports."""
