"""A farm's own forecasts, readings and trades, and Energinet's downloads, from requests and files."""
