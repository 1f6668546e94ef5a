"""Lower bounds, from prices on the users."""
