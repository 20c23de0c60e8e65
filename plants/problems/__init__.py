"""Goals and a controller's variables, as a problem for the optimizer core."""
