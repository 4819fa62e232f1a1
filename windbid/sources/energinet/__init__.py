"""Energinet's Energi Data Service."""
