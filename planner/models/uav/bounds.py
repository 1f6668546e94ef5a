"""These are quick lower bounds on the number of UAVs."""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.links.source import LinkTable
from planner.models.uav.formulation import FIT, positions_of
from planner.solver.problem import CoverProblem


def bound_anywhere(problem: CoverProblem, *, stretched: bool = False) -> int:
    """Return a bound for such UAVs at any positions. `stretched` links have no limit of reach."""
    by_bandwidth = bandwidth_bound(
        problem.demand, problem.capacity[problem.in_service], problem.split
    )
    reach_m = problem.reach_limit.max(initial=0)
    by_spread = 0 if stretched else spread_bound(positions_of(problem).user_points_m, reach_m)
    return max(by_bandwidth, by_spread, int(problem.forced_on.sum()))


def dual_ascent_bound(problem: CoverProblem, links: LinkTable) -> int:
    """Return a bound for these candidates: the sum of prices of which no UAV collects over 1.

    Each user pays its share of the widest bandwidth. Where people are few, a candidate collects
    less than 1 from all in its reach, and their prices rise to take up the slack, as in
    Erlenkotter, "A dual-based procedure for uncapacitated facility location".
    """
    shape = problem.site_count, problem.user_count
    by_user = sparse.csc_array((np.ones(len(links), bool), (links.site, links.user)), shape=shape)
    price = problem.demand / (problem.capacity.max() * FIT or 1.0)
    slack = np.maximum(1 - by_user @ price, 0.0)
    may_rise = np.flatnonzero((by_user.T @ (slack == 0).astype(float)) == 0)
    for user in may_rise[np.argsort(np.diff(by_user.indptr)[may_rise], kind="stable")]:
        sites = by_user.indices[by_user.indptr[user] : by_user.indptr[user + 1]]
        rise = slack[sites].min(initial=1.0)
        price[user] += rise
        slack[sites] -= rise
    return math.ceil(price.sum() - 1e-6)


def bandwidth_bound(demand_mhz: Floats, bandwidth_mhz: Floats, split: bool = False) -> int:
    """Return how many UAVs of these bandwidths the demand would fill, if all were in reach."""
    if not len(demand_mhz) or not len(bandwidth_mhz):
        return 0
    offered_mhz = np.cumsum(np.sort(bandwidth_mhz)[::-1]) * FIT
    by_total = 1 + int(np.searchsorted(offered_mhz, demand_mhz.sum()))
    if split:
        return by_total
    # No UAV holds more of the k largest users than it could of the k-th alone.
    largest_mhz = np.sort(demand_mhz[demand_mhz > 0])[::-1]
    per_uav = np.maximum(np.floor(offered_mhz[0] / largest_mhz), 1)
    by_count = np.ceil(np.arange(1, len(largest_mhz) + 1) / per_uav).max(initial=0)
    return max(by_total, int(by_count))


def spread_bound(points_m: Floats, reach_m: float) -> int:
    """Return the size of a set of users so far apart that no UAV reaches two of them."""
    if not len(points_m):
        return 0
    tree = KDTree(points_m)
    isolation_m = tree.query(points_m, k=[min(8, len(points_m))])[0][:, 0]
    excluded = np.zeros(len(points_m), bool)
    chosen = 0
    for user in np.argsort(-isolation_m, kind="stable"):
        if not excluded[user]:
            excluded[tree.query_ball_point(points_m[user], 2 * reach_m * FIT)] = True
            chosen += 1
    return chosen
