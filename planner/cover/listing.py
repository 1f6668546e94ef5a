"""A problem's usable links as one table, for the methods that need them all."""

from planner.cover.problem import CoverProblem, LinkTable
from planner.gis.neighbours import count_within, pairs_within


def list_links(problem: CoverProblem, most: float) -> LinkTable | None:
    """The pairs within a site's reach and capacity; None if more than `most` are in reach."""
    links = problem.links
    if not isinstance(links, LinkTable):
        if count_within(links, problem.max_reach).sum() > most:
            return None
        links = LinkTable(*pairs_within(links, problem.max_reach))
    usable = links.reach <= problem.max_reach[links.site]
    if usable.sum() > most:
        return None
    usable &= problem.demand[links.user] <= problem.capacity[links.site]
    cost = None if links.cost is None else links.cost[usable]
    return LinkTable(links.site[usable], links.user[usable], links.reach[usable], cost)
