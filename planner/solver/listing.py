"""A problem's usable links as one table, for the methods that need them all."""

import numpy as np

from planner.core.arrays import Floats
from planner.geo.neighbours import count_within, pairs_within
from planner.geo.space import Positions
from planner.solver.problem import CoverProblem, LinkTable

_SAMPLE_STEP = 100


def more_links_than(most: float, positions: Positions, radius_m: Floats) -> bool:
    """A few sites are counted first: counting all of a city's unlimited links takes minutes."""
    if len(positions.site_xy) * len(positions.user_xy) <= most:
        return False
    sample_m = np.where(np.arange(len(radius_m)) % _SAMPLE_STEP, -1.0, radius_m)
    return any(count_within(positions, radii).sum() > most for radii in (sample_m, radius_m))


def list_links(problem: CoverProblem, most: float) -> LinkTable | None:
    """The pairs within a site's reach and capacity; None if more than `most` are in reach."""
    links = problem.links
    if not isinstance(links, LinkTable):
        if more_links_than(most, links, problem.max_reach):
            return None
        links = LinkTable(*pairs_within(links, problem.max_reach))
    usable = links.reach <= problem.max_reach[links.site]
    if usable.sum() > most:
        return None
    usable &= problem.demand[links.user] <= problem.capacity[links.site]
    cost = None if links.cost is None else links.cost[usable]
    return LinkTable(links.site[usable], links.user[usable], links.reach[usable], cost)
