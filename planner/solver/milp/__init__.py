"""The `exact` method: the whole problem as a MILP, on any solver that PuLP knows."""
