"""Results, their certificates, and how they print."""
