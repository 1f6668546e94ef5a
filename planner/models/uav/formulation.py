"""The paper's integer program (5) as a covering problem.

SINR only falls with ground distance, so constraint (5d) is a disk around each candidate.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from planner.core.arrays import Flags
from planner.geo.neighbours import pairs_within
from planner.geo.space import Positions
from planner.links.spatial import DistanceLinks
from planner.models.covering.posing import forced_on, in_service
from planner.models.uav.radio import Radio
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverProblem

FIT = 1 + 1e-9
"""A load fits up to this multiple of a bandwidth, so that ten times 0.1 fits in 1."""


def formulate(inputs: Inputs) -> CoverProblem:
    """Each UAV costs 1, whatever its reach. `inputs.sites` are the candidates, given or preset."""
    sites = inputs.sites
    reach_m = Radio.of(inputs.settings).reach_m(sites["power_dbm"], sites["height_m"])
    demand_mhz = inputs.users["bandwidth_mhz"].to_numpy(float, copy=True)
    return CoverProblem(
        links=DistanceLinks(Positions.of(sites, inputs.users)),
        fixed_cost=np.ones(len(sites)),
        capacity=sites["bandwidth_mhz"].to_numpy(float, copy=True),
        max_reach=reach_m,
        in_service=in_service(sites) & (reach_m >= 0),
        forced_on=forced_on(sites, inputs.settings["max_sites"]).copy(),
        demand=demand_mhz,
        weight=demand_mhz if demand_mhz.any() else np.ones(len(demand_mhz)),
        max_sites=inputs.settings["max_sites"],
    )


def positions_of(problem: CoverProblem) -> Positions:
    assert isinstance(problem.links, DistanceLinks), "this model takes no link table"
    return problem.links.positions


def usable_links(problem: CoverProblem) -> sparse.csr_array:
    """Sites by users: true where the SINR suffices and the demand fits. Rows run nearest first."""
    site, user, _ = pairs_within(positions_of(problem), problem.reach_limit)
    fits = problem.demand[user] <= problem.capacity[site] * FIT
    starts = np.searchsorted(site[fits], np.arange(problem.site_count + 1))
    shape = (problem.site_count, problem.user_count)
    return sparse.csr_array((np.ones(starts[-1], bool), user[fits], starts), shape=shape)


def servable_users(problem: CoverProblem) -> Flags:
    """Those whom some candidate could serve, if it served nobody else."""
    return replace(problem, capacity=problem.capacity * FIT).able_sites()[0] != UNSERVED


def only_for(problem: CoverProblem, users: Flags) -> CoverProblem:
    positions, weight = positions_of(problem), problem.weight[users]
    return replace(
        problem,
        links=DistanceLinks(replace(positions, user_xy=positions.user_xy[users])),
        demand=problem.demand[users],
        weight=weight if weight.any() else np.ones(len(weight)),
    )


def without_reach_limit(problem: CoverProblem) -> CoverProblem:
    """For evaluating a plan that may keep stretched links."""
    sites = problem.site_count
    return replace(problem, max_reach=np.full(sites, np.inf), in_service=np.ones(sites, bool))
