"""Better plans, by simulated annealing over ruin-and-recreate moves."""
