"""What a person does to a running service."""
