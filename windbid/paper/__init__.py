"""The paper's own evaluation, run again."""
