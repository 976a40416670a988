"""Ways of finding a controller, one to a file, behind the interface in `base`."""
