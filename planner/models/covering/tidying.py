"""What a planner expects of a plan, and its cost does not decide. Takes no upgrades."""

from dataclasses import replace

from planner.solver.evaluate import evaluate, with_bounds_of
from planner.solver.nearest import nearest_capable
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution


def tidy(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Never serves less, and costs more only to serve users of no demand. Keeps the bounds."""
    tidied = _to_nearest_disks(problem, solution)
    if not tidied.complete and problem.coverage >= 1:
        tidied = _with_the_rest(problem, tidied)
    return with_bounds_of(problem, solution, tidied)


def _to_nearest_disks(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Everyone in a disk goes to the nearest site whose disk holds them, if that loses nothing."""
    disks = replace(problem.only(solution.site_on), max_reach=solution.site_reach, coverage=1.0)
    moved = nearest_capable(disks)
    dropped = (moved.user_site == UNSERVED) & (solution.user_site != UNSERVED)
    if dropped.any() or moved.objective > solution.objective:
        return solution
    return evaluate(problem, moved.user_site)


def _with_the_rest(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """A partial plan serves the most demand, which gives it no reason to reach users of none."""
    extended = nearest_capable(problem, solution.user_site)
    if problem.max_sites is None or extended.site_on.sum() <= problem.max_sites:
        return extended
    return nearest_capable(problem.only(solution.site_on), solution.user_site)
