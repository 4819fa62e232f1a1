"""Reading each farm's meter from Eloverblik, after the offers."""
