"""The disks that both of the paper's algorithms choose from (section 3.2).

A site's links are sorted by distance, so a disk is a prefix of them. It goes by the index of its
last link.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.solver.evaluate import required_weight
from planner.solver.problem import CoverProblem

Indices = NDArray[np.int64]
_MOST_LINKS = 40_000_000


class Disks(NamedTuple):
    """Site `b` owns the links from `first_link[b]` up to `first_link[b + 1]`."""

    first_link: Indices
    task: NDArray[np.int32]
    radius_m: Floats
    is_disk: Flags
    """False where the next link is just as long, and so lies in the same disk."""
    disk_j: Floats
    """E(D), with the fixed cost of a site that need not be on."""
    edge_j: Floats
    """E^bs: all that the task costs if it runs at this site."""
    cloud_j: Floats
    """E^cc: all that it costs if this site relays it."""


class Tasks(NamedTuple):
    cpu_gcycles: Floats
    bandwidth_mhz: Floats
    rank: Indices
    """Each task's place in the queue, where the largest CPU demand comes first."""
    needed: int
    """How many must be served."""
    most_sites: int


def list_tasks(problem: CoverProblem) -> Tasks:
    assert problem.upgrade is not None
    queue = np.argsort(-problem.upgrade.demand, kind="stable")
    return Tasks(
        cpu_gcycles=np.array(problem.upgrade.demand),
        bandwidth_mhz=np.array(problem.demand),
        rank=np.argsort(queue),
        needed=math.ceil(required_weight(problem)),
        most_sites=problem.max_sites or problem.site_count,
    )


def list_disks(problem: CoverProblem, largest_m: float = math.inf) -> Disks:
    """Every disk of at most `largest_m` that its site is allowed."""
    assert problem.upgrade and problem.reach_cost and problem.link_cost
    radius_m = np.minimum(problem.reach_limit, largest_m)
    if problem.links.has_more_than(_MOST_LINKS, radius_m):
        raise InputError(
            f"The paper's methods would list more than the limit of {_MOST_LINKS:,} disks here. "
            "Use --method auto, or --set sites.max_radius_m=... to list fewer."
        )
    links = problem.links.within(radius_m)
    first_link = np.searchsorted(links.site, np.arange(problem.site_count + 1))
    is_disk = np.ones(len(links.site), bool)
    is_disk[:-1] = (links.level[:-1] != links.level[1:]) | (links.site[:-1] != links.site[1:])
    disk_j, edge_j, cloud_j = (np.empty(len(is_disk)) for _ in range(3))
    opening_j = np.where(problem.forced_on, 0.0, problem.fixed_cost)
    # Site by site, so that no temporary array is as long as the table.
    for site in range(problem.site_count):
        own = slice(first_link[site], first_link[site + 1])
        pairs = links.site[own], links.user[own], links.level[own]
        disk_j[own] = opening_j[site] + problem.reach_cost(links.site[own], links.level[own])
        cloud_j[own] = problem.link_cost(*pairs) + (0 if links.cost is None else links.cost[own])
        edge_j[own] = cloud_j[own] - problem.upgrade.saving(*pairs)
    task = links.user.astype(np.int32, copy=False)
    return Disks(first_link, task, links.level, is_disk, disk_j, edge_j, cloud_j)
