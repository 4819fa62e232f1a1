"""Proving that the models, offers and money in the database follow from its ledger."""
