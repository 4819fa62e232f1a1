"""Periods, gates, market values and settlement arithmetic: no HTTP, SQL or wall clock."""
