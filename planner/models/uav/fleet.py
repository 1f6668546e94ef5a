"""A fleet says where each UAV hovers, on which channel, and whom it serves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.core.jit import copy_into, inner, lean_kernel
from planner.geo.space import Positions
from planner.models.uav import UavSettings
from planner.models.uav.airspace import Airspace
from planner.models.uav.cells import flat_path
from planner.models.uav.formulation import FIT, network_of, positions_of
from planner.models.uav.terrain import TerrainLinks
from planner.network.carriers import Carriers
from planner.network.network import Network
from planner.network.reception import Reception
from planner.network.signals import SignalListing
from planner.radio.air_to_ground import AirToGround
from planner.radio.units import db_to_ratio
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverProblem

_GAIN_STEPS = 4096  # A finer table is more exact, and falls out of the processor's cache.


class ChannelData(NamedTuple):
    """`ChannelData` has the users and candidates on a flat map, and a table of the path loss."""

    user_xy_m: Floats
    demand_mhz: Floats
    bandwidth_mhz: Floats
    power_mw: Floats
    height_m: Floats
    reach_m: Floats
    gain: Floats
    """This comes from `gain_table`."""
    least_mw: float
    """This signal just meets the threshold at the preset interference."""
    path_row: Rows
    """Over terrain this gives each site's row of `path_gain`. On flat ground it is empty."""
    path_gain: NDArray[np.float32]
    """This matrix of sites by users takes the place of the geometry."""


def gain_table(path: AirToGround) -> Floats:
    """Return the gain at one metre in even steps of tan(elevation / 2), or once if constant."""
    steps = np.arange(_GAIN_STEPS + 2 if path.environment.a else 1)
    elevation_deg = np.degrees(2 * np.arctan(steps / _GAIN_STEPS))
    return db_to_ratio(-path.first_metre_db - path.environment.excess_loss_db(elevation_deg))


@inner
def ground_m2(data: ChannelData, site_xy_m: Floats, site: int, user: int) -> float:
    """Return the square of the ground distance from a UAV to a user."""
    east_m = data.user_xy_m[user, 0] - site_xy_m[site, 0]
    north_m = data.user_xy_m[user, 1] - site_xy_m[site, 1]
    return east_m * east_m + north_m * north_m


@inner
def in_reach(data: ChannelData, site_xy_m: Floats, site: int, user: int) -> bool:
    """Return whether a link holds at the preset interference."""
    reach_m = data.reach_m[site]
    if len(data.path_row) and received_mw(data, site_xy_m, site, user) < data.least_mw:
        return False
    return reach_m >= 0 and ground_m2(data, site_xy_m, site, user) <= reach_m * reach_m


@inner
def received_mw(data: ChannelData, site_xy_m: Floats, site: int, user: int) -> float:
    """Return what a user receives from a UAV. A property test holds this to the network."""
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
    """A `Fleet` has a site for each user. Its other arrays have a row for each candidate."""

    user_site: Rows
    flying: Flags
    """These UAVs send on the users' channels. Any relays are aloft besides: see `Mission.aloft`."""
    xy_m: Floats
    channel: Rows
    """Channels are numbered from 0."""


@lean_kernel
def count_aloft(flying: Flags, pinned: Flags, parent: Rows, aloft: Flags) -> int:
    """Mark in `aloft`, and count, the UAVs that fly or are pinned, and those on their routes."""
    copy_into(aloft, flying)
    for site in range(len(flying)):
        step = parent[site] if flying[site] else site if pinned[site] else NONE
        while step != NONE and not aloft[step]:
            aloft[step], step = True, parent[step]
    return int(aloft.sum())


@dataclass(frozen=True)
class Mission:
    """A `Mission` holds all that stays the same while a fleet is adjusted."""

    problem: CoverProblem
    """With `split`, its users are the pieces that the plan has cut."""
    settings: UavSettings
    network: Network
    """This has each candidate where it was offered."""
    airspace: Airspace
    data: ChannelData
    home_m: Floats
    """Each candidate was offered at this point of the flat map."""
    movable: Flags
    pinned: Flags
    """These must be aloft. With hubs they need not send, so the problem then forces none on."""
    parent: Rows
    """Each candidate's backhaul goes through this other one, or NONE."""
    allows: Callable[[Rows, Floats], Flags] = lambda site, _: np.ones(len(site), bool)
    """This says whether backhaul and batteries let each of some UAVs move to a point of the map."""

    @classmethod
    def of(
        cls, inputs: Inputs[UavSettings], problem: CoverProblem, airspace: Airspace, moves: Flags
    ) -> "Mission":
        """Return the mission of a problem. UAVs that `moves` flags may leave their spots."""
        settings, positions = inputs.settings, positions_of(problem)
        data = ChannelData(
            user_xy_m=np.array(airspace.plane.to_metres(positions.user_xy), order="C"),
            demand_mhz=problem.demand,
            bandwidth_mhz=problem.capacity * FIT,
            power_mw=db_to_ratio(inputs.sites["power_dbm"]),
            height_m=inputs.sites["height_m"].to_numpy(float, copy=True),
            reach_m=problem.reach_limit / FIT,
            gain=gain_table(flat_path(settings)),
            least_mw=float(db_to_ratio(settings.least_signal_dbm)) * (1 + 1e-6),
            path_row=np.empty(0, np.int64),
            path_gain=np.empty((0, 0), np.float32),
        )
        home_m = np.array(airspace.plane.to_metres(positions.site_xy), order="C")
        return cls(
            problem,
            settings,
            network_of(inputs, problem),
            airspace,
            data,
            home_m,
            moves & ~problem.forced_on,
            problem.forced_on,
            np.full(problem.site_count, NONE),
        )

    def aloft(self, fleet: Fleet) -> Flags:
        """Return the UAVs that are in the air, with the relays."""
        count_aloft(fleet.flying, self.pinned, self.parent, aloft := np.empty_like(fleet.flying))
        return aloft

    @property
    def is_flat(self) -> bool:
        """Whether the plan is made without terrain."""
        return not isinstance(self.problem.links, TerrainLinks)

    def data_for(self, fleet: Fleet, site: Rows, user: Rows) -> ChannelData:
        """Return the kernels' data. Over terrain it holds only these pairs, at the UAVs' places."""
        if self.is_flat:
            return self.data
        site, user = (each.ravel() for each in np.broadcast_arrays(site, user))
        sites = np.unique(site)
        row = np.full(len(fleet.flying), NONE)
        row[sites] = np.arange(len(sites))
        gain = np.zeros((len(sites), len(fleet.user_site)), np.float32)
        gain[row[site], user] = db_to_ratio(-self.network_of(fleet).links(site, user).loss_db)
        return self.data._replace(path_row=row, path_gain=gain)

    def fleet_for(self, user_site: Rows) -> Fleet:
        """Return the fleet of an assignment, unmoved and all on the first channel."""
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
        """Return positions in the inputs' coordinates. An unmoved UAV keeps its own exactly."""
        offered = positions_of(self.problem)
        moved = (fleet.xy_m != self.home_m).any(axis=1)
        site_xy = offered.site_xy.copy()
        site_xy[moved] = self.airspace.plane.from_metres(fleet.xy_m[moved])
        return Positions(offered.space, site_xy, offered.user_xy)

    def network_of(self, fleet: Fleet) -> Network:
        """Return the network with each candidate where the fleet has it."""
        return self.network.at(self.positions(fleet))

    def signal_dbm(self, fleet: Fleet) -> Floats:
        """Return what each user receives from its own UAV, or NaN if it is unserved."""
        signal_dbm, served = np.full(len(fleet.user_site), np.nan), fleet.user_site != UNSERVED
        links = self.network_of(fleet).links(fleet.user_site[served], np.flatnonzero(served))
        signal_dbm[served] = links.signal_dbm
        return signal_dbm

    def preset_sinr_db(self, fleet: Fleet) -> Floats:
        """Return each user's SINR at the preset interference, or NaN if it is unserved."""
        return self.signal_dbm(fleet) - self.settings.preset_floor_dbm

    def sinr_db(self, fleet: Fleet) -> Floats:
        """Return each user's real SINR, against every other UAV on its channel however far."""
        network, site = self.network_of(fleet), fleet.user_site
        channel = np.where(site == UNSERVED, NONE, fleet.channel[site])

        def listeners(uavs: Rows) -> Indices:
            return np.flatnonzero(np.isin(channel, fleet.channel[uavs])).astype(np.int32)

        everywhere_m = np.full(len(fleet.flying), np.inf)
        flying = np.flatnonzero(fleet.flying)
        carriers = Carriers.of(network.cells.assign(subchannel=fleet.channel), network.settings)
        reception = Reception(carriers, len(site), None)
        reception.add(SignalListing(network, flying, everywhere_m, users_of=listeners))
        return reception.sinr_db_on(site, self.signal_dbm(fleet))
