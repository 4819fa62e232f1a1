"""The service's status, alerts and metrics."""
