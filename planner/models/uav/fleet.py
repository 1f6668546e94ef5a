"""The UAVs once their number is settled: where each hovers, on which channel, and for whom."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.jit import inner
from planner.geo.space import Positions
from planner.models.uav.airspace import Airspace
from planner.models.uav.formulation import FIT, LinkBudget, positions_of
from planner.models.uav.terrain import TerrainLinks
from planner.radio.air_to_ground import AirToGround
from planner.radio.units import db_to_ratio, ratio_to_db
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverProblem

_GAIN_STEPS = 4096  # A finer table is more exact, and falls out of the processor's cache.
_BLOCK_PAIRS = 250_000  # Limits the memory that measuring the interference takes.


class ChannelData(NamedTuple):
    """Users and candidates on a flat map, with the path loss tabulated for the kernels."""

    user_xy_m: Floats
    demand_mhz: Floats
    bandwidth_mhz: Floats
    power_mw: Floats
    height_m: Floats
    reach_m: Floats
    gain: Floats
    """From `gain_table`."""
    least_mw: float
    """The signal that meets the threshold at the preset interference."""
    path_row: Rows
    """Over terrain, each site's row of `path_gain`, which replaces the geometry. Else empty."""
    path_gain: NDArray[np.float32]
    """Sites by users."""


def gain_table(path: AirToGround) -> Floats:
    """The gain at one metre, in even steps of tan(elevation / 2); one entry if it never varies."""
    steps = np.arange(_GAIN_STEPS + 2 if path.environment.a else 1)
    elevation_deg = np.degrees(2 * np.arctan(steps / _GAIN_STEPS))
    return db_to_ratio(-path.first_metre_db - path.environment.excess_loss_db(elevation_deg))


@inner
def ground_m2(data: ChannelData, site_xy_m: Floats, site: int, user: int) -> float:
    east_m = data.user_xy_m[user, 0] - site_xy_m[site, 0]
    north_m = data.user_xy_m[user, 1] - site_xy_m[site, 1]
    return east_m * east_m + north_m * north_m


@inner
def in_reach(data: ChannelData, site_xy_m: Floats, site: int, user: int) -> bool:
    reach_m = data.reach_m[site]
    if len(data.path_row) and received_mw(data, site_xy_m, site, user) < data.least_mw:
        return False
    return reach_m >= 0 and ground_m2(data, site_xy_m, site, user) <= reach_m * reach_m


@inner
def received_mw(data: ChannelData, site_xy_m: Floats, site: int, user: int) -> float:
    if len(data.path_row):
        return data.power_mw[site] * data.path_gain[data.path_row[site], user]
    squared_m2 = ground_m2(data, site_xy_m, site, user)
    slant_m2 = squared_m2 + data.height_m[site] ** 2
    gain = data.gain[0]
    if len(data.gain) > 1:
        step = _GAIN_STEPS * data.height_m[site] / (math.sqrt(slant_m2) + math.sqrt(squared_m2))
        below = int(step)
        gain = data.gain[below] + (step - below) * (data.gain[below + 1] - data.gain[below])
    return data.power_mw[site] * gain / slant_m2


class Fleet(NamedTuple):
    """All but `user_site` have a row for every candidate."""

    user_site: Rows
    flying: Flags
    xy_m: Floats
    channel: Rows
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
    """With `split`, its users are the pieces that the plan has cut."""
    budget: LinkBudget
    airspace: Airspace
    data: ChannelData
    home_m: Floats
    """Where each candidate was offered."""
    movable: Flags

    @classmethod
    def of(cls, inputs: Inputs, problem: CoverProblem, airspace: Airspace, moves: bool) -> "Scene":
        budget, positions = LinkBudget.of(inputs.settings), positions_of(problem)
        data = ChannelData(
            user_xy_m=np.array(airspace.plane.to_metres(positions.user_xy), order="C"),
            demand_mhz=problem.demand,
            bandwidth_mhz=problem.capacity * FIT,
            power_mw=db_to_ratio(inputs.sites["power_dbm"]),
            height_m=inputs.sites["height_m"].to_numpy(float, copy=True),
            reach_m=problem.reach_limit / FIT,
            gain=gain_table(budget.path),
            least_mw=float(db_to_ratio(budget.preset_floor_dbm + budget.min_sinr_db)) * (1 + 1e-6),
            path_row=np.empty(0, np.int64),
            path_gain=np.empty((0, 0), np.float32),
        )
        home_m = np.array(airspace.plane.to_metres(positions.site_xy), order="C")
        return cls(problem, budget, airspace, data, home_m, moves & ~problem.forced_on)

    @property
    def is_flat(self) -> bool:
        return not isinstance(self.problem.links, TerrainLinks)

    def terrain_links(self, fleet: Fleet) -> TerrainLinks:
        assert isinstance(self.problem.links, TerrainLinks)
        return self.problem.links.with_sites_at(self.positions(fleet).site_xy)

    def data_for(self, fleet: Fleet, site: Rows, user: Rows) -> ChannelData:
        """Over terrain, it knows only these pairs, and only while their UAVs stay put."""
        if self.is_flat:
            return self.data
        site, user = (each.ravel() for each in np.broadcast_arrays(site, user))
        sites = np.unique(site)
        row = np.full(len(fleet.flying), NONE)
        row[sites] = np.arange(len(sites))
        gain = np.zeros((len(sites), len(fleet.user_site)), np.float32)
        gain[row[site], user] = db_to_ratio(
            -self.terrain_links(fleet).radio.links(site, user).loss_db
        )
        return self.data._replace(path_row=row, path_gain=gain)

    def fleet_for(self, user_site: Rows) -> Fleet:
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
        signal_dbm[served] = self.received_dbm(
            fleet, site, served, positions.distance_m(site, served)
        )
        for channel in np.unique(fleet.channel[site]):
            senders = np.flatnonzero(fleet.flying & (fleet.channel == channel))
            listeners = served[fleet.channel[site] == channel]
            for users in np.array_split(
                listeners, 1 + len(listeners) * len(senders) // _BLOCK_PAIRS
            ):
                apart_m = cdist(positions.user_points_m[users], positions.site_points_m[senders])
                heard_mw = db_to_ratio(self.received_dbm(fleet, senders, users[:, None], apart_m))
                heard_mw[fleet.user_site[users, None] == senders] = 0.0
                noise_mw = db_to_ratio(self.budget.noise_dbm)
                floor_dbm[users] = ratio_to_db(heard_mw.sum(axis=1) + noise_mw)
        return Reception(signal_dbm, floor_dbm)

    def received_dbm(self, fleet: Fleet, site: Rows, user: Rows, ground_m: Floats) -> Floats:
        """The arrays broadcast against each other."""
        if self.is_flat:
            loss_db = self.budget.path.loss_db(ground_m, self.data.height_m[site])
        else:
            pairs = (each.ravel() for each in np.broadcast_arrays(site, user))
            loss_db = self.terrain_links(fleet).radio.links(*pairs).loss_db.reshape(ground_m.shape)
        return ratio_to_db(self.data.power_mw[site]) - loss_db
