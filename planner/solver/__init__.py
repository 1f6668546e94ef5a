"""The engine behind `power`, `offload` and `uav`: capacitated facility location with levels.

`problem` states the problem, `bound.lagrangian` its relaxation, and `engine` how the parts meet.
"""
