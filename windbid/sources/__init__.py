"""Clients for the outside services, and a simulated market."""
