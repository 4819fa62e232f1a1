"""Offer, settle, limits and the scheduled cycle."""
