"""Candidates for a fleet that cannot serve everyone: the disks that hold the most demand."""

import heapq

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.models.uav.airspace import Airspace
from planner.models.uav.formulation import FIT
from planner.models.uav.hierarchy import Crowd

_MOST_DISKS = 30_000
_MOST_MEMBERS = 64


def hotspots(crowd: Crowd, airspace: Airspace, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` centres, each the best for the demand that those before it leave."""
    tree = KDTree(crowd.xy_m)
    centres_m = airspace.nearest_open(_disks_through_pairs(crowd, tree, rng))
    # A missing neighbour is the row past the last user, whose demand is the appended zero.
    members = tree.query(centres_m, _MOST_MEMBERS, distance_upper_bound=crowd.reach_m * FIT)[1]
    left_mhz = np.append(crowd.demand_mhz, 0.0)
    worth_mhz = np.minimum(left_mhz[members].sum(axis=1), crowd.bandwidth_mhz)
    queue = sorted(zip((-worth_mhz).tolist(), range(len(centres_m)), strict=True))
    chosen: list[int] = []
    while queue and len(chosen) < count:
        _, disk = heapq.heappop(queue)
        held_mhz = np.cumsum(left_mhz[members[disk]])
        worth = min(held_mhz[-1], crowd.bandwidth_mhz)
        if worth > 0 and queue and worth < -queue[0][0]:
            heapq.heappush(queue, (-worth, disk))
        elif worth > 0:
            chosen.append(disk)
            left_mhz[members[disk][held_mhz <= crowd.bandwidth_mhz]] = 0.0
    return centres_m[chosen]


def _disks_through_pairs(crowd: Crowd, tree: KDTree, rng: np.random.Generator) -> Floats:
    """A best disk can slide until two users are on its rim, or one is at its centre."""
    users = rng.permutation(len(crowd.xy_m))[:_MOST_DISKS]
    apart_m, others = tree.query(crowd.xy_m[users], _MOST_MEMBERS)
    row, column = np.nonzero((apart_m > 0) & (apart_m < 2 * crowd.reach_m))
    sample = rng.permutation(len(row))[:_MOST_DISKS]
    row, column = row[sample], column[sample]
    half_m = (crowd.xy_m[others[row, column]] - crowd.xy_m[users[row]]) / 2
    aside = np.sqrt((2 * crowd.reach_m / apart_m[row, column]) ** 2 - 1)[:, None]
    through_pairs_m = crowd.xy_m[users[row]] + half_m + aside * half_m[:, ::-1] * [-1, 1]
    return np.vstack([crowd.xy_m[users], through_pairs_m])
