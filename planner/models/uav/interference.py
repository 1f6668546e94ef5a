"""These kernels keep a fleet's real interference up to date, and who is served despite it.

With S a user's signal and T all the power on its channel, noise included, SINR = S / (T - S). So a
link holds if S >= T SINR_min / (1 + SINR_min), and switching a UAV changes one row of T.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.jit import copy_into, inner, lean_kernel
from planner.models.uav.fleet import ChannelData, Fleet, Mission, in_reach, received_mw
from planner.radio.units import db_to_ratio
from planner.solver.problem import UNSERVED

_MARGIN_DB = 0.01
"""This allows for the flat map and the table of gains, so that a link also holds when measured."""


class InterferenceState(NamedTuple):
    """An `InterferenceState` holds a fleet, and what each user hears on each channel."""

    fleet: Fleet
    total_mw: Floats
    """This is the noise and all that each user (a column) hears on each channel (a row)."""
    strongest: Rows
    """This is the UAV that each user hears best on each channel, or `NONE`."""
    strongest_mw: Floats
    signal_mw: Floats
    """Each user receives this from its own UAV."""
    room_mhz: Floats
    marked: Flags
    listed: Rows
    """`marked` and `listed` are working space, with room for every site."""
    least_share: float
    """A link holds if its signal is this share of the total: SINR / (1 + SINR)."""


def interference_of(mission: Mission, fleet: Fleet, channels: int) -> InterferenceState:
    """Return the state of a copy of a fleet, in which weak links are moved or dropped."""
    shape = channels, len(fleet.user_site)
    least_sinr = float(db_to_ratio(mission.settings.min_sinr_db + _MARGIN_DB))
    state = InterferenceState(
        fleet=deepcopy(fleet),
        total_mw=np.full(shape, db_to_ratio(mission.settings.noise_dbm)),
        strongest=np.full(shape, NONE),
        strongest_mw=np.zeros(shape),
        signal_mw=np.zeros(len(fleet.user_site)),
        room_mhz=mission.data.bandwidth_mhz.copy(),
        marked=np.zeros(len(fleet.flying), bool),
        listed=np.zeros(len(fleet.flying), np.int64),
        least_share=least_sinr / (1 + least_sinr),
    )
    _start_up(mission.data, state)
    return state


@lean_kernel
def _start_up(data: ChannelData, state: InterferenceState) -> None:
    fleet = state.fleet
    for site in range(len(fleet.flying)):
        if fleet.flying[site]:
            switch_on(data, state, site)
    for user in range(len(fleet.user_site)):
        if fleet.user_site[user] != UNSERVED:
            state.room_mhz[fleet.user_site[user]] -= data.demand_mhz[user]
    reassign(data, state)


@inner
def switch_on(data: ChannelData, state: InterferenceState, site: int) -> None:
    """Launch a UAV, and add its signal to its channel."""
    fleet = state.fleet
    fleet.flying[site] = True
    channel = fleet.channel[site]
    for user in range(len(fleet.user_site)):
        heard_mw = received_mw(data, fleet.xy_m, site, user)
        state.total_mw[channel, user] += heard_mw
        if heard_mw > state.strongest_mw[channel, user]:
            state.strongest[channel, user], state.strongest_mw[channel, user] = site, heard_mw
        if fleet.user_site[user] == site:
            state.signal_mw[user] = heard_mw if in_reach(data, fleet.xy_m, site, user) else 0.0


@inner
def switch_off(data: ChannelData, state: InterferenceState, site: int) -> None:
    """Ground a UAV. Its users stay assigned to it, with no signal, until `reassign`."""
    fleet = state.fleet
    fleet.flying[site] = False
    channel, sharing = fleet.channel[site], 0
    for other in range(len(fleet.flying)):
        if fleet.flying[other] and fleet.channel[other] == channel:
            state.listed[sharing] = other
            sharing += 1
    for user in range(len(fleet.user_site)):
        state.total_mw[channel, user] -= received_mw(data, fleet.xy_m, site, user)
        if fleet.user_site[user] == site:
            state.signal_mw[user] = 0.0
        if state.strongest[channel, user] == site:
            strongest, strongest_mw = NONE, 0.0
            for place in range(sharing):
                heard_mw = received_mw(data, fleet.xy_m, state.listed[place], user)
                if heard_mw > strongest_mw:
                    strongest, strongest_mw = state.listed[place], heard_mw
            state.strongest[channel, user] = strongest
            state.strongest_mw[channel, user] = strongest_mw


@inner
def reassign(data: ChannelData, state: InterferenceState) -> None:
    """Drop the links that fail, then serve whom there is room for or room can be made for."""
    fleet = state.fleet
    for user in range(len(fleet.user_site)):
        site = fleet.user_site[user]
        if site != UNSERVED:
            needed_mw = state.least_share * state.total_mw[fleet.channel[site], user]
            if state.signal_mw[user] < needed_mw:
                state.room_mhz[site] += data.demand_mhz[user]
                fleet.user_site[user] = UNSERVED
    for site in range(len(state.marked)):
        state.marked[site] = False
    # The unserved mark the UAVs that turn them away; users of those then leave if they can.
    for turn in range(5):
        for user in range(len(fleet.user_site)):
            site = fleet.user_site[user]
            if site == UNSERVED if turn % 2 == 0 else site != UNSERVED and state.marked[site]:
                _join_another(data, state, user)


@inner
def _join_another(data: ChannelData, state: InterferenceState, user: int) -> None:
    """Try the strongest UAV of each channel for a user. At 0 dB or more, no other could do."""
    fleet = state.fleet
    own = fleet.user_site[user]
    for channel in range(len(state.strongest)):
        site, heard_mw = state.strongest[channel, user], state.strongest_mw[channel, user]
        if heard_mw < state.least_share * state.total_mw[channel, user] or site == own:
            continue
        if not in_reach(data, fleet.xy_m, site, user):
            continue
        if data.demand_mhz[user] > state.room_mhz[site]:
            state.marked[site] = True
        elif own == UNSERVED or not state.marked[site]:
            if own != UNSERVED:
                state.room_mhz[own] += data.demand_mhz[user]
            state.room_mhz[site] -= data.demand_mhz[user]
            fleet.user_site[user], state.signal_mw[user] = site, heard_mw
            return


@inner
def copy_fleet(source: Fleet, target: Fleet) -> None:
    """Overwrite `target` with `source`."""
    copy_into(target.user_site, source.user_site)
    for site in range(len(source.flying)):
        target.flying[site], target.channel[site] = source.flying[site], source.channel[site]
        target.xy_m[site, 0], target.xy_m[site, 1] = source.xy_m[site, 0], source.xy_m[site, 1]


@inner
def copy_state(
    source: InterferenceState, target: InterferenceState, channels: tuple[int, int]
) -> None:
    """Bring `target` in line, when the two differ on no other channels."""
    copy_fleet(source.fleet, target.fleet)
    copy_into(target.room_mhz, source.room_mhz)
    copy_into(target.signal_mw, source.signal_mw)
    for channel in channels:
        copy_into(target.total_mw[channel], source.total_mw[channel])
        copy_into(target.strongest[channel], source.strongest[channel])
        copy_into(target.strongest_mw[channel], source.strongest_mw[channel])
