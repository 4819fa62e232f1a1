"""What an asset is: its terms, limits and model."""
