"""Ways of finding a controller, and the default one."""
