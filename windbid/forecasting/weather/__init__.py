"""A farm's own production forecast, learned from weather forecasts and its meter."""
