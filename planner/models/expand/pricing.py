"""The best position in a tile, by branch and bound on the tree of positions.

This one search finds the greedy's next site, the annealing's new sites, and the positions at
which the bound's prices are too high.
"""

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner, lean_kernel
from planner.models.expand.layout import Layout, is_crowded
from planner.models.expand.problem import Problem, Site, Sites
from planner.models.expand.reach import (
    aim,
    list_covered,
    list_near,
    point_at,
    squared_distance,
    store_site,
    worth_of,
)

_EVEN_AZIMUTHS = (0, 120, 240)


@inner
def _best_disk(problem: Problem, layout: Layout, tile: int, floor: float) -> tuple[int, float]:
    """The uncrowded position whose disk holds the most open weight; -1 if none beats `floor`.

    A block sums the users that all of its positions reach, and hands its children only those
    that some may reach.
    """
    balls_m, weight, scratch = problem.blocks.balls_m, layout.open_weight, layout.scratch
    users, pending, positions = scratch.users, scratch.pending, len(problem.blocks.z_order)
    root, reach_m = problem.tiles[tile, 0], problem.rules.reach_m[problem.tiles[tile, 1]]
    near = list_near(
        problem.demand, point_at(balls_m, root), reach_m + balls_m[root, 3], weight, users
    )
    pending[0, 0], pending[0, 1], pending[0, 2], scratch.pending_worth[0] = root, 0, near, 0.0
    best, height = -1, 1
    while height:
        height -= 1
        block, start, stop = pending[height, 0], pending[height, 1], pending[height, 2]
        centre, radius_m = point_at(balls_m, block), balls_m[block, 3]
        inner_m2, outer_m2 = (reach_m - radius_m) ** 2, (reach_m + radius_m) ** 2
        certain, possible, end = scratch.pending_worth[height], 0.0, np.uint64(stop)
        for index in range(np.uint64(start), np.uint64(stop)):
            user = np.uint64(users[index])
            squared = squared_distance(problem.demand.points_m, user, centre)  # type: ignore[arg-type]
            in_doubt = (squared > inner_m2) & (squared <= outer_m2)
            certain += weight[user] * (squared <= inner_m2)
            possible += weight[user] * in_doubt
            users[end] = user
            end += np.uint64(in_doubt)
        if certain + possible <= floor:
            continue
        if block >= positions:
            children = problem.blocks.children
            for child in range(children[block - positions, 0], children[block - positions, 1]):
                pending[height, 0], pending[height, 1], pending[height, 2] = child, stop, end
                scratch.pending_worth[height] = certain
                height += 1
        elif not is_crowded(problem, layout, block):
            best, floor = block, certain
    return best, floor


@inner
def best_site(problem: Problem, layout: Layout, tile: int, floor: float) -> tuple[Site, float]:
    """A tile's best site and the open weight it covers, which is 0 if no disk beats `floor`.

    Sectors are aimed from the position of the best disk, which need not be their own best.
    """
    position, worth = _best_disk(problem, layout, tile, floor)
    site = Site(position, problem.tiles[tile, 1], *_EVEN_AZIMUTHS)
    if position < 0:
        return site, 0.0
    if problem.rules.sectored:
        site = aim(problem, site, layout.open_weight, layout.scratch)
        worth = worth_of(problem, site, layout.open_weight, layout.scratch.users)
    return site, worth


@lean_kernel
def cut_to_limits(problem: Problem, layout: Layout, limit: Floats, found: Sites) -> int:
    """Scale open weights down until no site covers more than its kind's `limit`.

    Weights only fall, so a tile that has passed stays passed. The sites that were over their
    limit go into `found` while there is room, and their number is returned.
    """
    count, weight, users = 0, layout.open_weight, layout.scratch.users
    for tile in range(len(problem.tiles)):
        most = limit[problem.tiles[tile, 1]]
        while True:
            site, worth = best_site(problem, layout, tile, most)
            if worth <= most:
                break
            for index in range(list_covered(problem, site, weight, users)):
                weight[users[index]] *= most / worth * (1 - 1e-9)
            if count < len(found):
                store_site(found, count, site)
                count += 1
    return count
