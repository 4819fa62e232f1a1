"""What a backtest's offers earned, and how sure that is."""
