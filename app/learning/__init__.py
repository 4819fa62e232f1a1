"""Forecast enhancement, features and strategies: no HTTP, SQL or wall clock."""
