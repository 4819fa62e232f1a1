"""The windbid command."""
