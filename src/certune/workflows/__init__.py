"""Design, analyze, margin and compare: each is one pipeline."""
