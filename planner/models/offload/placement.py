"""Edge or cloud, for tasks that have their sites already."""

import numpy as np

from planner.core.arrays import Flags
from planner.solver.evaluate import evaluate
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution


def place_tasks(
    problem: CoverProblem, solution: CoverSolution, preferred: Flags | None = None
) -> CoverSolution:
    """Fill each site's CPU with the tasks that save most per cycle, any `preferred` ones first."""
    assert problem.upgrade is not None
    tasks = np.flatnonzero(solution.user_site != UNSERVED)
    sites, gcycles = solution.user_site[tasks], problem.upgrade.demand[tasks]
    saving_j = problem.upgrade.saving(sites, tasks, solution.user_level[tasks])
    worthwhile = np.flatnonzero(saving_j > 0)
    order = worthwhile[np.argsort(gcycles[worthwhile] / saving_j[worthwhile], kind="stable")]
    if preferred is not None:
        order = order[np.argsort(~preferred[tasks[order]], kind="stable")]

    left_gcycles = problem.upgrade.capacity * (1 + 1e-12)
    at_edge = np.zeros(problem.user_count, bool)
    for task, site, needed in zip(tasks[order], sites[order], gcycles[order], strict=True):
        if needed <= left_gcycles[site]:
            left_gcycles[site] -= needed
            at_edge[task] = True
    return evaluate(problem, solution.user_site, at_edge)
