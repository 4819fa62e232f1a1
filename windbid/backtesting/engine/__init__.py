"""Playing a table to strategies, in the order in which its values became known."""
