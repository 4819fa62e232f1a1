"""Strategies that users write: their base class, how they are found, and the guard around them."""
