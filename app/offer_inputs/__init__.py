"""What was known when, of the market and of a farm."""
