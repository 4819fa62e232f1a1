"""Data from outside: Energinet and users' files."""
