"""The `planner` command: parsing and printing only."""
