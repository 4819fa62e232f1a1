"""Bringing history in: Energinet's data, by request or from files, and a farm's own."""
