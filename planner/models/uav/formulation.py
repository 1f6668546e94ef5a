"""The link budget, and the paper's integer program (5) as a covering problem.

    minimise    sum_i y_i
    subject to  sum_i x_ij = 1,  x_ij <= y_i,  sum_j d_j x_ij <= B_i y_i
                x_ij = 0  unless  P_i - loss_ij - 10 log(I + N) >= SINR_min            (5d)

UAV i has the power P_i and the bandwidth B_i, and user j needs d_j. I is the preset interference
and N the noise. The loss only grows with ground distance, so (5d) is a disk around each candidate,
or over `terrain` a part of one. x is 0 or 1, or with `split` any share between.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import Flags, Floats
from planner.geo.space import Positions
from planner.links.spatial import DistanceLinks, SpatialLinks
from planner.models.covering.posing import forced_on, in_service
from planner.models.uav.terrain import TerrainLinks, air_network, optimistic_reach_m
from planner.radio.air_to_ground import AirToGround, Environment
from planner.radio.units import db_to_ratio, ratio_to_db
from planner.reading.inputs import Inputs
from planner.solver.problem import CoverProblem

FIT = 1 + 1e-9
"""A load fits up to this multiple of a bandwidth, so that ten times 0.1 fits in 1."""


@dataclass(frozen=True)
class LinkBudget:
    path: AirToGround
    noise_dbm: float
    preset_floor_dbm: float
    """The preset interference and the noise together."""
    min_sinr_db: float

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "LinkBudget":
        environment = Environment.named(settings["environment"], settings["los_loss_db"])
        floor_mw = db_to_ratio(settings["interference_dbm"]) + db_to_ratio(settings["noise_dbm"])
        return cls(
            path=AirToGround(settings["frequency_ghz"], environment),
            noise_dbm=settings["noise_dbm"],
            preset_floor_dbm=float(ratio_to_db(floor_mw)),
            min_sinr_db=settings["min_sinr_db"],
        )

    def most_loss_db(self, power_dbm: ArrayLike) -> Floats:
        return np.asarray(power_dbm, dtype=float) - self.preset_floor_dbm - self.min_sinr_db

    def reach_m(self, power_dbm: ArrayLike, height_m: ArrayLike) -> Floats:
        """The ground distance at which the preset SINR falls to the threshold; -1 if none."""
        return self.path.reach_m(self.most_loss_db(power_dbm), np.asarray(height_m, dtype=float))


def formulate(inputs: Inputs) -> CoverProblem:
    """Each UAV costs 1, whatever its reach. `inputs.sites` are the candidates, given or preset."""
    sites, budget = inputs.sites, LinkBudget.of(inputs.settings)
    links: SpatialLinks = DistanceLinks(Positions.of(sites, inputs.users))
    reach_m = budget.reach_m(sites["power_dbm"], sites["height_m"])
    if inputs.settings["terrain"]:
        radio = air_network(sites, inputs.settings, links.positions.user_xy)
        links = TerrainLinks(
            links.positions, radio, budget.path, budget.most_loss_db(sites["power_dbm"])
        )
        reach_m = optimistic_reach_m(budget.path, links.most_loss_db)
    demand_mhz = inputs.users["bandwidth_mhz"].to_numpy(float, copy=True)
    return CoverProblem(
        links=links,
        fixed_cost=np.ones(len(sites)),
        capacity=sites["bandwidth_mhz"].to_numpy(float, copy=True),
        max_reach=reach_m,
        in_service=in_service(sites) & (reach_m >= 0),
        forced_on=forced_on(sites, inputs.settings["max_sites"]).copy(),
        demand=demand_mhz,
        weight=demand_mhz if demand_mhz.any() else np.ones(len(demand_mhz)),
        max_sites=inputs.settings["max_sites"],
        split=inputs.settings["split"],
    )


def positions_of(problem: CoverProblem) -> Positions:
    assert isinstance(problem.links, SpatialLinks), "this model takes no link table"
    return problem.links.positions


def only_for(problem: CoverProblem, users: Flags) -> CoverProblem:
    part = problem.of_users(np.flatnonzero(users))
    return part if part.weight.any() else replace(part, weight=np.ones(part.user_count))


def without_reach_limit(problem: CoverProblem) -> CoverProblem:
    """For evaluating a plan that may keep stretched links."""
    sites = problem.site_count
    links = DistanceLinks(positions_of(problem))
    return replace(
        problem, links=links, max_reach=np.full(sites, np.inf), in_service=np.ones(sites, bool)
    )
