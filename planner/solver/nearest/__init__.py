"""The nearest capable site: a quick plan for any `CoverProblem`, with no list of all links."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Flags, Floats, Rows
from planner.geo.space import Positions
from planner.solver.evaluate import evaluate, required_weight
from planner.solver.nearest.site_tree import build_tree, first_choices
from planner.solver.nearest.sweep import Queue, Users, sweep_table, sweep_tree
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, LinkTable


def nearest_capable(problem: CoverProblem, user_site: Rows | None = None) -> CoverSolution:
    """Join the closest pair of a user and a site with room for it, until `coverage` is met.

    Users that have a site in `user_site` keep it. Takes no upgrades, and ignores `max_sites`.
    """
    site = np.full(problem.user_count, UNSERVED) if user_site is None else user_site
    users = Users(
        np.array(problem.demand, float), np.array(problem.weight, float), site.astype(np.int64)
    )
    room = room_left(problem, users.site)
    wanted = np.inf
    if problem.coverage < 1:
        wanted = required_weight(problem) - users.weight[users.site != UNSERVED].sum()
    if isinstance(problem.links, LinkTable):
        sweep_table(users, *_closest_first(problem.links, problem.max_reach), room, wanted)
    else:
        _sweep_positions(problem, users, room, wanted)
    return evaluate(problem, users.site)


def room_left(problem: CoverProblem, user_site: Rows) -> Floats:
    """Each site's unused capacity, plus a hair so that three demands of 0.1 fit in 0.3."""
    served = user_site != UNSERVED
    load = np.bincount(user_site[served], problem.demand[served], problem.site_count)
    return problem.capacity * (1 + 1e-12) - load


def busiest_sites(problem: CoverProblem, solution: CoverSolution) -> Flags:
    """The `max_sites` sites to keep: those that must stay on, then those that serve the most."""
    served = solution.user_site != UNSERVED
    weight = np.bincount(solution.user_site[served], problem.weight[served], problem.site_count)
    ranking = np.lexsort((-weight, ~solution.site_on, ~problem.forced_on))
    kept = np.zeros(problem.site_count, bool)
    kept[ranking[: problem.max_sites]] = True
    return kept


def within_max_sites(
    problem: CoverProblem, method: Callable[[CoverProblem], CoverSolution]
) -> CoverSolution:
    """Run a method that ignores `max_sites`; if it opens too many, again on the busiest ones."""
    solution = method(problem)
    if problem.max_sites is None or solution.site_on.sum() <= problem.max_sites:
        return solution
    kept = busiest_sites(problem, solution)
    return method(replace(problem, max_reach=np.where(kept, problem.max_reach, -1.0)))


def _closest_first(
    links: LinkTable, max_reach: Floats
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    cost = np.zeros(len(links.site)) if links.cost is None else links.cost
    order = np.lexsort((links.site, links.user, cost, links.reach))
    order = order[links.reach[order] <= max_reach[links.site[order]]]
    return links.site[order].astype(np.int64), links.user[order].astype(np.int64)


def _sweep_positions(problem: CoverProblem, users: Users, room: Floats, wanted: float) -> None:
    assert isinstance(problem.links, Positions)
    points_m = problem.links.user_points_m
    tree = build_tree(problem.links, problem.max_reach, room)
    hope, chord_m = first_choices(tree, points_m, users.demand)
    waiting = np.flatnonzero((users.site == UNSERVED) & (hope != UNSERVED))
    load = np.bincount(hope[waiting], users.demand[waiting], problem.site_count)
    if wanted == np.inf and (load <= room).all():
        users.site[waiting] = hope[waiting]
        return
    # A sorted array is a heap already.
    waiting = waiting[np.argsort(chord_m[waiting], kind="stable")]
    sweep_tree(users, Queue(chord_m[waiting], waiting, hope), tree, points_m, wanted)
