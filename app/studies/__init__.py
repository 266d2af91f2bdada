"""Sets of runs that answer a question."""
