"""The engine behind `power`, `offload` and `uav`: problem, search, bound, branching and MILP."""
