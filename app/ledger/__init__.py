"""Offering and settling, each in one transaction."""
