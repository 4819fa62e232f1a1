"""The database, and the market and weather values in it, each with the time it became known."""
