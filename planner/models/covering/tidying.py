"""Make the choices that a plan's cost leaves open as a planner would. Upgrades are not handled."""

from dataclasses import replace

import numpy as np

from planner.solver.evaluate import better, evaluate, with_bounds_of
from planner.solver.nearest import busiest_sites, nearest_capable
from planner.solver.parts import with_backups
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_MOST_PASSES = 5


def tidy(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Move users to their nearest sites, and keep the solution's bounds.

    The result never serves less, and costs more only to serve users of no demand.
    """
    tidied = _to_nearest_disks(problem, solution)
    is_plain = tidied.assignments.is_whole and problem.backup is None
    if is_plain and not tidied.complete and problem.coverage >= 1:
        tidied = _with_the_rest(problem, tidied)
    return with_bounds_of(problem, solution, tidied)


def to_strongest_sites(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Move every user to its strongest site, if that loses nothing. Levels must be path losses.

    A signal is over the least by the site's reach less the link's level. Moving users can only
    lower a reach, and so change who is strongest, which a few more passes settle.
    """
    tidied = solution
    for _ in range(_MOST_PASSES if solution.assignments.is_whole else 0):
        reach = np.where(tidied.site_on, tidied.site_reach, -np.inf)
        links = problem.links.within(reach)
        by_signal = replace(links, level=links.level - reach[links.site] + tidied.site_reach.max())
        unlimited = np.full(problem.site_count, np.inf)
        ranked = replace(problem, links=by_signal, max_reach=unlimited, reach_cost=None, coverage=1)
        moved = evaluate(problem, nearest_capable(ranked).user_site)
        dropped = (moved.user_site == UNSERVED) & (tidied.user_site != UNSERVED)
        if dropped.any() or moved.objective > tidied.objective:
            break
        tidied, is_settled = moved, (moved.site_reach == tidied.site_reach).all()
        if is_settled:
            break
    return with_bounds_of(problem, solution, tidied)


def _to_nearest_disks(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Move every user to the nearest site whose disk holds it, if that loses nothing."""
    disks = replace(problem.only(solution.site_on), max_reach=solution.site_reach, coverage=1.0)
    moved = nearest_capable(replace(disks, backup=None))
    dropped = (moved.user_site == UNSERVED) & (solution.user_site != UNSERVED)
    if dropped.any():
        return solution
    return better(problem, with_backups(problem, moved.assignments, disks.reach_limit), solution)


def _with_the_rest(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Serve the users of no demand too, whom a partial plan has no reason to reach."""
    extended = nearest_capable(problem, solution.user_site)
    if not problem.limits_sites or busiest_sites(problem, extended)[extended.site_on].all():
        return extended
    return nearest_capable(problem.only(solution.site_on), solution.user_site)
