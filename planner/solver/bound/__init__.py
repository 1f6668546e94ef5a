"""Lower bounds, by Lagrangian relaxation of the constraint that each user is served once."""
