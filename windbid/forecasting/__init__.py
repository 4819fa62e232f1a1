"""Production forecasts: the paper's enhancement, and a farm's own from the weather."""
