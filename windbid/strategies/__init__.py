"""Bidding strategies, built in or a user's own: no HTTP, SQL or wall clock."""
