"""The engine solves capacitated facility location with levels, for `power`, `offload` and `uav`.

`problem` states the problem, `bound.lagrangian` its relaxation, and `engine` how the parts meet.
"""
