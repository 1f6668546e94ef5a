"""The linear program (6)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from planner.core.arrays import Floats
from planner.models.uav.rounding.flows import NEGLIGIBLE, Flows
from planner.solver.problem import CoverProblem

MOST_LINKS = 1_000_000
"""A larger program would take gigabytes, and hours."""
_UNSERVED_COST = 1000.0
"""In UAVs, for an average user."""


class Relaxation(NamedTuple):
    flows: Flows
    lower_bound: float
    """On the number of UAVs that serve every user who has a link."""


def solve_relaxation(
    problem: CoverProblem, links: sparse.csr_array, site_xy_m: Floats, time_limit_s: float
) -> Relaxation | None:
    """An optimal vertex, or None if there is no time for one.

    The variables are x (per link), y (per site) and, beyond the paper, the unserved share of
    each user. That costs dearly, and keeps the program feasible when bandwidth is short.
    """
    if links.nnz > MOST_LINKS or time_limit_s <= 0:
        return None
    site, user = links.tocoo().coords
    link_count, sites, users = links.nnz, problem.site_count, problem.user_count
    link, ones = np.arange(link_count), np.ones(link_count)
    site_of_link = sparse.csr_array((ones, (link, site)), shape=(link_count, sites))
    links_of_user = sparse.csr_array((ones, (user, link)), shape=(users, link_count))
    use_mhz = site_of_link.T @ sparse.diags_array(problem.demand[user], shape=(link_count,) * 2)
    bandwidth_mhz = np.minimum(problem.capacity, problem.demand.sum())
    limits = sparse.block_array(
        [
            [sparse.eye_array(link_count), -site_of_link, None],  # (6a)
            [use_mhz, -sparse.diags_array(bandwidth_mhz), None],  # (6b)
            [None, np.ones((1, sites)), sparse.csr_array((1, users))],  # the fleet
        ]
    )
    fleet = sites if problem.max_sites is None else problem.max_sites
    served_once = [links_of_user, sparse.csr_array((users, sites)), sparse.eye_array(users)]  # (6c)
    has_link = np.bincount(user, minlength=users) > 0
    unserved_cost = has_link * (2 + _UNSERVED_COST * problem.weight / problem.weight.mean())
    least = np.concatenate([np.zeros(link_count), problem.forced_on, np.zeros(users)])
    result = linprog(
        np.concatenate([np.zeros(link_count), np.ones(sites), unserved_cost]),
        A_ub=limits,
        b_ub=np.append(np.zeros(link_count + sites), fleet),
        A_eq=sparse.hstack(served_once),
        b_eq=np.ones(users),
        bounds=np.column_stack([least, np.ones(len(least))]),
        method="highs-ipm",
        options={"time_limit": time_limit_s},
    )
    if not result.success:
        return None
    shares, opened = result.x[:link_count], result.x[link_count : link_count + sites]
    opened = np.where(opened > 1 - NEGLIGIBLE, 1.0, np.where(opened < NEGLIGIBLE, 0.0, opened))
    flows = Flows(problem, opened, site_xy_m)
    for row in np.flatnonzero((shares > NEGLIGIBLE) & (opened[site] > 0)):
        flows.add(int(site[row]), int(user[row]), float(shares[row]))
    return Relaxation(flows, float(result.fun))
