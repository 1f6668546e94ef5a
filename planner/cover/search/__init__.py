"""Better plans, by annealing."""
