"""This package holds mixed-integer programs, their solvers, and the covering problem as one."""
