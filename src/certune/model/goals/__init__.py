"""What to minimize and what to require."""
