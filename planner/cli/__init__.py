"""The `planner` command: one file for each subcommand, with parsing and printing only."""
