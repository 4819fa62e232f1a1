"""The farm's own forecast on history: scored on a table, or made for a backtest."""
