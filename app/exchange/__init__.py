"""Placing the auction orders at Nord Pool, and bringing the trades back."""
