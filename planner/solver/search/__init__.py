"""This package finds better plans, mostly by simulated annealing over ruin-and-recreate moves."""
