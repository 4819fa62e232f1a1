"""The statement, the portfolio, scoreboards, charts and exports."""
