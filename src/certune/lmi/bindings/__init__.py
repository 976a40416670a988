"""Back ends that hand a problem to another package's solver."""
