"""Problem, result and comparison files."""
