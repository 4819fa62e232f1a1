"""A backtest's result in words, charts and HTML."""
