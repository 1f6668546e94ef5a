"""Mixed-integer programs: their arrays, their solvers, and the covering problem as one."""
