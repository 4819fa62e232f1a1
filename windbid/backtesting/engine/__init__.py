"""Running strategies over a table, in the order in which its values became known."""
