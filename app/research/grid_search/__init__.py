"""Tuning OLNV's settings."""
