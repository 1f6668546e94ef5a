"""The UAVs once their number is settled: where each hovers, on which channel, and for whom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from planner.core.arrays import Flags, Floats
from planner.geo.space import Positions
from planner.models.uav.air import Air, gain_table
from planner.models.uav.airspace import Airspace
from planner.models.uav.formulation import FIT, positions_of
from planner.models.uav.hierarchy import Labels
from planner.models.uav.radio import Radio
from planner.radio.units import db_to_ratio, ratio_to_db
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverProblem

_BLOCK_PAIRS = 250_000


class Fleet(NamedTuple):
    """All but `user_site` have a row for every candidate."""

    user_site: Labels
    flying: Flags
    xy_m: Floats
    channel: Labels
    """From 0."""


class Reception(NamedTuple):
    """Per user; NaN if unserved."""

    signal_dbm: Floats
    floor_dbm: Floats
    """The noise, and all the other flying UAVs on the user's channel."""

    @property
    def sinr_db(self) -> Floats:
        return self.signal_dbm - self.floor_dbm


@dataclass(frozen=True)
class Scene:
    """What stays the same while a fleet is adjusted."""

    problem: CoverProblem
    radio: Radio
    airspace: Airspace
    air: Air
    home_m: Floats
    """Where each candidate was offered."""
    movable: Flags

    @classmethod
    def of(cls, inputs: Inputs, problem: CoverProblem, airspace: Airspace, moves: bool) -> "Scene":
        radio, positions = Radio.of(inputs.settings), positions_of(problem)
        air = Air(
            user_xy_m=np.array(airspace.plane.to_metres(positions.user_xy), order="C"),
            demand_mhz=problem.demand,
            bandwidth_mhz=problem.capacity * FIT,
            power_mw=db_to_ratio(inputs.sites["power_dbm"]),
            height_m=inputs.sites["height_m"].to_numpy(float, copy=True),
            reach_m=problem.reach_limit / FIT,
            gain=gain_table(radio.path),
        )
        home_m = np.array(airspace.plane.to_metres(positions.site_xy), order="C")
        return cls(problem, radio, airspace, air, home_m, moves & ~problem.forced_on)

    def fleet_for(self, user_site: Labels) -> Fleet:
        """The fleet of an assignment, unmoved and all on the first channel."""
        channel = np.zeros(self.problem.site_count, np.int64)
        unmoved = Fleet(user_site.copy(), self.problem.forced_on, self.home_m, channel)
        return self.without_idle(unmoved)

    def without_idle(self, fleet: Fleet) -> Fleet:
        """Ground the UAVs that serve nobody and need not fly, and put them back where they were."""
        flying = self.problem.forced_on.copy()
        flying[fleet.user_site[fleet.user_site != UNSERVED]] = True
        xy_m = np.where(flying[:, None], fleet.xy_m, self.home_m)
        return fleet._replace(flying=flying, xy_m=xy_m)

    def positions(self, fleet: Fleet) -> Positions:
        """In the inputs' coordinates. A candidate that has not moved keeps its own exactly."""
        offered = positions_of(self.problem)
        moved = (fleet.xy_m != self.home_m).any(axis=1)
        site_xy = offered.site_xy.copy()
        site_xy[moved] = self.airspace.plane.from_metres(fleet.xy_m[moved])
        return Positions(offered.space, site_xy, offered.user_xy)

    def reception(self, fleet: Fleet) -> Reception:
        """Measured in true metres, against every flying UAV however far."""
        positions = self.positions(fleet)
        signal_dbm, floor_dbm = np.full((2, len(fleet.user_site)), np.nan)
        served = np.flatnonzero(fleet.user_site != UNSERVED)
        site = fleet.user_site[served]
        signal_dbm[served] = self.received_dbm(site, positions.distance_m(site, served))
        for channel in np.unique(fleet.channel[site]):
            senders = np.flatnonzero(fleet.flying & (fleet.channel == channel))
            listeners = served[fleet.channel[site] == channel]
            for users in np.array_split(
                listeners, 1 + len(listeners) * len(senders) // _BLOCK_PAIRS
            ):
                apart_m = cdist(positions.user_points_m[users], positions.site_points_m[senders])
                heard_mw = db_to_ratio(self.received_dbm(senders, apart_m))
                heard_mw[fleet.user_site[users, None] == senders] = 0.0
                noise_mw = db_to_ratio(self.radio.noise_dbm)
                floor_dbm[users] = ratio_to_db(heard_mw.sum(axis=1) + noise_mw)
        return Reception(signal_dbm, floor_dbm)

    def received_dbm(self, site: Labels, ground_m: Floats) -> Floats:
        loss_db = self.radio.path.loss_db(ground_m, self.air.height_m[site])
        return ratio_to_db(self.air.power_mw[site]) - loss_db
