"""What an operator does to a running service: asset changes, outages, pauses and keys."""
