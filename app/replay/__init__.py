"""Running the real cycle over stored history."""
