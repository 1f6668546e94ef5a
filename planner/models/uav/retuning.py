"""Annealing against the real interference: retune, move, swap, add and ground UAVs."""

import math
from typing import NamedTuple

from planner.core.arrays import Flags, Floats
from planner.core.jit import inner, lean_kernel
from planner.models.uav.air import Air
from planner.models.uav.fleet import Fleet
from planner.models.uav.hierarchy import Labels
from planner.models.uav.network import (
    NOBODY,
    Network,
    copy_fleet,
    copy_network,
    reassign,
    switch_off,
    switch_on,
)
from planner.solver.problem import UNSERVED

DRAWS = 7
"""Random numbers for each move."""
_UAV_COST = 0.5
"""In average users. It steers the search; the best fleet is still the one that serves most."""
# A move's kind is the first of these that its draw falls below; beyond them, it shifts a UAV.
_RETUNE, _TRADE, _GROUND, _ADD, _SWAP = 0.08, 0.16, 0.22, 0.37, 0.55


class Freedom(NamedTuple):
    """What the search may do, and what it is after."""

    worth: Floats
    """Per user, for serving it; about 1 on average."""
    nearby: Labels
    """Per user, the nearest candidates in service."""
    forced_on: Flags
    max_sites: int
    home_m: Floats
    leeway_m: Floats
    """How far each candidate may move from its home."""


class Search(NamedTuple):
    trial: Network
    kept: Network
    """Equal to `trial` between moves."""
    best: Fleet
    """The one that serves the most worth, with the fewest UAVs."""
    urgency: Floats
    """Per user, what the search takes it to be worth."""


@lean_kernel
def anneal(air: Air, search: Search, freedom: Freedom, heat: float, draws: Floats) -> None:
    """Try a move for each row of `draws`, which are uniform in [0, 1)."""
    best_worth, best_uavs = _served(search.best, freedom.worth), _flying(search.best)
    uavs = _flying(search.kept.fleet)
    merit = _served(search.kept.fleet, search.urgency) - _UAV_COST * uavs
    for draw in draws:
        channels = _try_move(air, search.trial, freedom, draw, uavs < freedom.max_sites)
        if channels[0] < 0:
            continue
        reassign(air, search.trial)
        fleet = search.trial.fleet
        new_merit = _served(fleet, search.urgency) - _UAV_COST * _flying(fleet)
        if new_merit - merit < heat * math.log(1 - draw[6]):
            copy_network(search.kept, search.trial, channels)
            continue
        copy_network(search.trial, search.kept, channels)
        merit, worth, uavs = new_merit, _served(fleet, freedom.worth), _flying(fleet)
        if worth > best_worth + 1e-7 or (worth > best_worth - 1e-7 and uavs < best_uavs):
            best_worth, best_uavs = worth, uavs
            copy_fleet(fleet, search.best)


@inner
def _served(fleet: Fleet, per_user: Floats) -> float:
    total = 0.0
    for user in range(len(fleet.user_site)):
        total += per_user[user] * (fleet.user_site[user] != UNSERVED)
    return total


@inner
def _flying(fleet: Fleet) -> int:
    uavs = 0
    for site in range(len(fleet.flying)):
        uavs += fleet.flying[site]
    return uavs


@inner
def _pick_user(fleet: Fleet, freedom: Freedom, chance: float) -> int:
    """Half the time, the next unserved user after a random one."""
    count = len(fleet.user_site)
    start = int(2 * chance * count)
    for step in range(count if start < count else 0):
        user = (start + step) % count
        if fleet.user_site[user] == UNSERVED and freedom.worth[user] > 0:
            return user
    return start % count


@inner
def _try_move(
    air: Air, network: Network, freedom: Freedom, draw: Floats, has_spare: bool
) -> tuple[int, int]:
    """Change the fleet near one user. Returns the channels touched; -1 if nothing was done."""
    fleet, kind = network.fleet, draw[0]
    user = _pick_user(fleet, freedom, draw[1])
    channel, other = int(draw[2] * len(network.loudest)), int(draw[3] * len(network.loudest))
    site, rival = network.loudest[channel, user], network.loudest[other, user]
    spare = freedom.nearby[user, int(draw[4] ** 2 * freedom.nearby.shape[1])]

    if _GROUND <= kind < _ADD:
        if fleet.flying[spare] or not has_spare:
            return -1, -1
        _launch(air, network, spare, channel)
    elif site == NOBODY:
        return -1, -1
    elif kind < _TRADE:
        if channel == other:
            return -1, -1
        switch_off(air, network, site)
        if kind >= _RETUNE and rival != NOBODY:
            switch_off(air, network, rival)
            _launch(air, network, rival, channel)
        _launch(air, network, site, other)
        return channel, other
    elif freedom.forced_on[site]:
        return -1, -1
    elif kind < _GROUND:
        switch_off(air, network, site)
    elif kind < _SWAP or freedom.leeway_m[site] == 0:
        if fleet.flying[spare]:
            return -1, -1
        switch_off(air, network, site)
        _launch(air, network, spare, channel)
    else:
        step_m, angle = 0.5 * air.reach_m[site] * draw[4] ** 2, 2 * math.pi * draw[5]
        x = fleet.xy_m[site, 0] + step_m * math.cos(angle)
        y = fleet.xy_m[site, 1] + step_m * math.sin(angle)
        strayed_m = math.hypot(x - freedom.home_m[site, 0], y - freedom.home_m[site, 1])
        if strayed_m > freedom.leeway_m[site]:
            return -1, -1
        switch_off(air, network, site)
        fleet.xy_m[site, 0], fleet.xy_m[site, 1] = x, y
        _launch(air, network, site, channel)
    return channel, channel


@inner
def _launch(air: Air, network: Network, site: int, channel: int) -> None:
    network.fleet.channel[site] = channel
    switch_on(air, network, site)
