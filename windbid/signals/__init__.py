"""What a strategy may read at a gate: features, recent history and news. No HTTP, SQL or wall clock."""
