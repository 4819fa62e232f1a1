"""A farm's own files, joined by time and completed from Energinet, as a table for a backtest."""
