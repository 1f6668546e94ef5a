"""This module poses the paper's integer program (5) as a covering problem.

    minimise    sum_i y_i
    subject to  sum_i x_ij = 1,  x_ij <= y_i,  sum_j d_j x_ij <= B_i y_i
                x_ij = 0  unless  P_i - loss_ij - 10 log(I + N) >= SINR_min            (5d)

UAV i has the power P_i and the bandwidth B_i, and user j needs d_j. I is the preset interference,
if any, and N the noise. The loss only grows with ground distance, so (5d) is a disk around each
candidate, or over `terrain` a part of one. x is 0 or 1, or with `split` any share between.

With `hubs`, each UAV that flies must also reach one by a few hops: see `connection`.

With `interference = actual` this is a relaxation, since the other UAVs only take links away. So
its bounds hold for the real problem, and `retuning` makes a real plan of its solution.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import Flags, Floats
from planner.geo.space import Positions
from planner.links.spatial import DistanceLinks, SpatialLinks
from planner.models.covering.posing import forced_on, in_service
from planner.models.uav import UavSettings
from planner.models.uav.cells import air_network, flat_path
from planner.models.uav.people import user_weights
from planner.models.uav.terrain import TerrainLinks
from planner.network.network import Network
from planner.reading.inputs import Inputs
from planner.solver.problem import CoverProblem

FIT = 1 + 1e-9
"""A load fits up to this multiple of a bandwidth, so that ten times 0.1 fits in 1."""


def flat_reach_m(settings: UavSettings, power_dbm: ArrayLike, height_m: ArrayLike) -> Floats:
    """Return the ground distance at which the preset SINR falls to its least, or -1 if none."""
    most_loss_db = np.asarray(power_dbm, float) - settings.least_signal_dbm
    return flat_path(settings).reach_m(most_loss_db, np.asarray(height_m, float))


def formulate(inputs: Inputs[UavSettings], *hub_xy: Floats) -> CoverProblem:
    """Pose the choice among the candidates in `inputs.sites`. Each costs 1, whatever its reach."""
    sites, settings = inputs.sites, inputs.settings
    links: SpatialLinks = DistanceLinks(Positions.of(sites, inputs.users))
    reach_m = flat_reach_m(settings, sites["power_dbm"], sites["height_m"])
    if settings.terrain:
        links = TerrainLinks.of(air_network(sites, settings, links.positions.user_xy, *hub_xy))
        reach_m = links.reach_m
    demand_mhz = inputs.users["bandwidth_mhz"].to_numpy(float, copy=True)
    weight = user_weights(inputs)
    return CoverProblem(
        links=links,
        fixed_cost=np.ones(len(sites)),
        capacity=sites["bandwidth_mhz"].to_numpy(float, copy=True),
        max_reach=reach_m,
        in_service=in_service(sites) & (reach_m >= 0),
        forced_on=forced_on(sites, inputs.settings.max_sites).copy(),
        demand=demand_mhz,
        weight=weight if weight.any() else np.ones(len(weight)),
        max_sites=inputs.settings.max_sites,
        split=bool(settings.split),
    )


def positions_of(problem: CoverProblem) -> Positions:
    """Return where a problem's candidates and users are."""
    assert isinstance(problem.links, SpatialLinks), "this model takes no link table"
    return problem.links.positions


def network_of(inputs: Inputs[UavSettings], problem: CoverProblem) -> Network:
    """Return the network of a problem's candidates and users. No terrain is read again."""
    if isinstance(problem.links, TerrainLinks):
        return problem.links.network
    return air_network(inputs.sites, inputs.settings, positions_of(problem).user_xy)


def only_for(problem: CoverProblem, users: Flags) -> CoverProblem:
    """Return the problem for only some of its users."""
    part = problem.of_users(np.flatnonzero(users))
    return part if part.weight.any() else replace(part, weight=np.ones(part.user_count))


def without_reach_limit(problem: CoverProblem) -> CoverProblem:
    """Return the problem with any link allowed, to evaluate a plan with stretched links."""
    sites = problem.site_count
    links = DistanceLinks(positions_of(problem))
    return replace(
        problem, links=links, max_reach=np.full(sites, np.inf), in_service=np.ones(sites, bool)
    )
