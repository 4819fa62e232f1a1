"""Offers, sales and settlement, each in one transaction, with their SQL."""
