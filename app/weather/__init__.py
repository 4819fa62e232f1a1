"""Reading the weather, and keeping each farm's forecast from it fresh."""
