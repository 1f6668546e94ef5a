"""Kernels that keep a fleet's real interference, and who is served despite it, up to date."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.core.jit import inner, lean_kernel
from planner.models.uav.air import Air, in_reach, received_mw
from planner.models.uav.fleet import Fleet, Scene
from planner.models.uav.hierarchy import Labels
from planner.radio.units import db_to_ratio
from planner.solver.problem import UNSERVED

NOBODY = -1
_MARGIN_DB = 0.01
"""Covers the flat map and the table of gains, so that what holds here holds when measured."""


class Network(NamedTuple):
    fleet: Fleet
    total_mw: Floats
    """Channels by users: the noise, and all that the user hears on the channel."""
    loudest: Labels
    """Channels by users: the UAV that the user hears best, or `NOBODY`."""
    loudest_mw: Floats
    signal_mw: Floats
    """Per user, from its own UAV."""
    room_mhz: Floats
    marked: Flags
    """Scratch, per site."""
    listed: Labels
    """Scratch, for a list of sites."""
    least_share: float
    """A link holds if its signal is this share of the total: SINR / (1 + SINR)."""


def network_of(scene: Scene, fleet: Fleet, channels: int) -> Network:
    """A copy of a fleet, with those who fall short moved to another UAV or left unserved."""
    shape = channels, len(fleet.user_site)
    least_sinr = float(db_to_ratio(scene.radio.min_sinr_db + _MARGIN_DB))
    network = Network(
        fleet=deepcopy(fleet),
        total_mw=np.full(shape, db_to_ratio(scene.radio.noise_dbm)),
        loudest=np.full(shape, NOBODY),
        loudest_mw=np.zeros(shape),
        signal_mw=np.zeros(len(fleet.user_site)),
        room_mhz=scene.air.bandwidth_mhz.copy(),
        marked=np.zeros(len(fleet.flying), bool),
        listed=np.zeros(len(fleet.flying), np.int64),
        least_share=least_sinr / (1 + least_sinr),
    )
    _start_up(scene.air, network)
    return network


@lean_kernel
def _start_up(air: Air, network: Network) -> None:
    fleet = network.fleet
    for site in range(len(fleet.flying)):
        if fleet.flying[site]:
            switch_on(air, network, site)
    for user in range(len(fleet.user_site)):
        if fleet.user_site[user] != UNSERVED:
            network.room_mhz[fleet.user_site[user]] -= air.demand_mhz[user]
    reassign(air, network)


@inner
def switch_on(air: Air, network: Network, site: int) -> None:
    fleet = network.fleet
    fleet.flying[site] = True
    channel = fleet.channel[site]
    for user in range(len(fleet.user_site)):
        heard_mw = received_mw(air, fleet.xy_m, site, user)
        network.total_mw[channel, user] += heard_mw
        if heard_mw > network.loudest_mw[channel, user]:
            network.loudest[channel, user], network.loudest_mw[channel, user] = site, heard_mw
        if fleet.user_site[user] == site:
            network.signal_mw[user] = heard_mw if in_reach(air, fleet.xy_m, site, user) else 0.0


@inner
def switch_off(air: Air, network: Network, site: int) -> None:
    """Its users stay on its books, with no signal, until `reassign`."""
    fleet = network.fleet
    fleet.flying[site] = False
    channel, sharing = fleet.channel[site], 0
    for other in range(len(fleet.flying)):
        if fleet.flying[other] and fleet.channel[other] == channel:
            network.listed[sharing] = other
            sharing += 1
    for user in range(len(fleet.user_site)):
        network.total_mw[channel, user] -= received_mw(air, fleet.xy_m, site, user)
        if fleet.user_site[user] == site:
            network.signal_mw[user] = 0.0
        if network.loudest[channel, user] == site:
            loudest, loudest_mw = NOBODY, 0.0
            for place in range(sharing):
                heard_mw = received_mw(air, fleet.xy_m, network.listed[place], user)
                if heard_mw > loudest_mw:
                    loudest, loudest_mw = network.listed[place], heard_mw
            network.loudest[channel, user], network.loudest_mw[channel, user] = loudest, loudest_mw


@inner
def reassign(air: Air, network: Network) -> None:
    """Drop the links that fail, then serve whom there is room for or room can be made for."""
    fleet = network.fleet
    for user in range(len(fleet.user_site)):
        site = fleet.user_site[user]
        if site != UNSERVED:
            needed_mw = network.least_share * network.total_mw[fleet.channel[site], user]
            if network.signal_mw[user] < needed_mw:
                network.room_mhz[site] += air.demand_mhz[user]
                fleet.user_site[user] = UNSERVED
    for site in range(len(network.marked)):
        network.marked[site] = False
    # The unserved mark the UAVs that turn them away; users of those then leave if they can.
    for turn in range(5):
        for user in range(len(fleet.user_site)):
            site = fleet.user_site[user]
            if site == UNSERVED if turn % 2 == 0 else site != UNSERVED and network.marked[site]:
                _join_another(air, network, user)


@inner
def _join_another(air: Air, network: Network, user: int) -> None:
    """Only the loudest UAV of each channel is tried: at 0 dB or more, no other could do."""
    fleet = network.fleet
    own = fleet.user_site[user]
    for channel in range(len(network.loudest)):
        site, heard_mw = network.loudest[channel, user], network.loudest_mw[channel, user]
        if heard_mw < network.least_share * network.total_mw[channel, user] or site == own:
            continue
        if not in_reach(air, fleet.xy_m, site, user):
            continue
        if air.demand_mhz[user] > network.room_mhz[site]:
            network.marked[site] = True
        elif own == UNSERVED or not network.marked[site]:
            if own != UNSERVED:
                network.room_mhz[own] += air.demand_mhz[user]
            network.room_mhz[site] -= air.demand_mhz[user]
            fleet.user_site[user], network.signal_mw[user] = site, heard_mw
            return


@inner
def copy_fleet(source: Fleet, target: Fleet) -> None:
    for user in range(len(source.user_site)):
        target.user_site[user] = source.user_site[user]
    for site in range(len(source.flying)):
        target.flying[site], target.channel[site] = source.flying[site], source.channel[site]
        target.xy_m[site, 0], target.xy_m[site, 1] = source.xy_m[site, 0], source.xy_m[site, 1]


@inner
def copy_network(source: Network, target: Network, channels: tuple[int, int]) -> None:
    """Bring `target` in line, when the two differ on no other channels."""
    copy_fleet(source.fleet, target.fleet)
    for site in range(len(source.room_mhz)):
        target.room_mhz[site] = source.room_mhz[site]
    for user in range(len(source.signal_mw)):
        target.signal_mw[user] = source.signal_mw[user]
    for channel in channels:
        for user in range(len(source.signal_mw)):
            target.total_mw[channel, user] = source.total_mw[channel, user]
        for user in range(len(source.signal_mw)):
            target.loudest[channel, user] = source.loudest[channel, user]
        for user in range(len(source.signal_mw)):
            target.loudest_mw[channel, user] = source.loudest_mw[channel, user]
