"""A kernel that finds room for homeless users among UAVs that are free to move.

It is a guided ejection search (Nagata and Bräysy's, for vehicle fleets) with disks for routes.
A homeless user joins a UAV, which shifts just enough to reach it, and whoever is then out of
reach or over the bandwidth becomes homeless in turn. A user weighs more each time it has to
eject others, and the lightest are ejected, so hard users settle and easy ones travel.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner, kernel
from planner.models.uav.hierarchy import Crowd, Groups, Labels

HOMELESS = -1
_NOISE = 0.3
_ROUNDING = 1 + 1e-10


class _Search(NamedTuple):
    crowd: Crowd
    centres_m: Floats
    members: Labels
    """Per UAV, its users in the first `size` places."""
    size: Labels
    weight: Floats
    leaving: Labels
    """Scratch: the users whom the last `_ejection_cost` would eject, in the first places."""
    stays: np.ndarray
    """Scratch: per member of that UAV, whether it would stay."""


@kernel
def house_everyone(
    crowd: Crowd, groups: Groups, leeway_m: Floats, steps: int, rng: np.random.Generator
) -> bool:
    """Change `groups` in place, moving no centre beyond its leeway. False if any stay homeless."""
    user_count, uav_count = len(groups.of_user), len(groups.centres_m)
    search = _Search(
        crowd,
        groups.centres_m,
        np.empty((uav_count, user_count), np.int64),
        np.zeros(uav_count, np.int64),
        np.ones(user_count),
        np.empty(user_count, np.int64),
        np.empty(user_count, np.bool_),
    )
    anchors_m = groups.centres_m.copy()
    pool, waiting = np.empty(user_count, np.int64), 0
    for user in range(user_count):
        if groups.of_user[user] == HOMELESS:
            pool[waiting] = user
            waiting += 1
        else:
            _join(search, groups.of_user[user], user)

    for _ in range(steps):
        if not waiting:
            break
        pick = int(rng.random() * waiting)
        user = pool[pick]
        least, best_uav, best_x, best_y = np.inf, -1, 0.0, 0.0
        for uav in range(uav_count):
            centre_x, centre_y = groups.centres_m[uav, 0], groups.centres_m[uav, 1]
            remoteness = _squared_m2(crowd, user, centre_x, centre_y) / crowd.reach_m**2
            if remoteness > 6.0:
                continue
            x, y = _shift_to_reach(search, uav, user, rng.random())
            if (x - anchors_m[uav, 0]) ** 2 + (y - anchors_m[uav, 1]) ** 2 > leeway_m[uav] ** 2:
                continue
            cost = _ejection_cost(search, uav, user, x, y)[0] + 0.01 * remoteness
            cost *= 1 + _NOISE * rng.random()
            if cost < least:
                least, best_uav, best_x, best_y = cost, uav, x, y
        if best_uav < 0:
            return False
        ejected = _ejection_cost(search, best_uav, user, best_x, best_y)[1]
        _drop_leavers(search, best_uav)
        _join(search, best_uav, user)
        groups.of_user[user] = best_uav
        groups.centres_m[best_uav, 0], groups.centres_m[best_uav, 1] = best_x, best_y
        search.weight[user] += ejected > 0
        pool[pick] = pool[waiting - 1]
        for place in range(ejected):
            pool[waiting - 1 + place] = search.leaving[place]
        waiting += ejected - 1
    return waiting == 0


@inner
def _squared_m2(crowd: Crowd, user: int, x: float, y: float) -> float:
    return (crowd.xy_m[user, 0] - x) ** 2 + (crowd.xy_m[user, 1] - y) ** 2


@inner
def _join(search: _Search, uav: int, user: int) -> None:
    search.members[uav, search.size[uav]] = user
    search.size[uav] += 1


@inner
def _drop_leavers(search: _Search, uav: int) -> None:
    size, search.size[uav] = search.size[uav], 0
    for place in range(size):
        if search.stays[place]:
            _join(search, uav, search.members[uav, place])


@inner
def _shift_to_reach(search: _Search, uav: int, user: int, chance: float) -> tuple[float, float]:
    """The nearest centre that reaches `user`; mostly, also the weightiest member that loses."""
    crowd, reach_m = search.crowd, search.crowd.reach_m
    old_x, old_y = search.centres_m[uav, 0], search.centres_m[uav, 1]
    user_x, user_y = crowd.xy_m[user, 0], crowd.xy_m[user, 1]
    distance_m = math.sqrt(_squared_m2(crowd, user, old_x, old_y))
    if distance_m <= reach_m:
        return old_x, old_y
    x = user_x + (old_x - user_x) * reach_m / distance_m
    y = user_y + (old_y - user_y) * reach_m / distance_m
    kept, most = -1, 0.0
    for place in range(search.size[uav]):
        member = search.members[uav, place]
        claim = search.weight[member] * (_squared_m2(crowd, member, x, y) - reach_m**2)
        if claim > most and 0 < _squared_m2(crowd, member, user_x, user_y) < 4 * reach_m**2:
            kept, most = member, claim
    if kept < 0 or chance < 0.2:
        return x, y
    # Of the two points that are exactly in reach of both, take the one on the old centre's side.
    half_x, half_y = (crowd.xy_m[kept, 0] - user_x) / 2, (crowd.xy_m[kept, 1] - user_y) / 2
    aside = math.sqrt(max(reach_m**2 / (half_x**2 + half_y**2) - 1, 0.0))
    if (old_y - user_y) * half_x < (old_x - user_x) * half_y:
        aside = -aside
    return user_x + half_x - aside * half_y, user_y + half_y + aside * half_x


@inner
def _ejection_cost(search: _Search, uav: int, user: int, x: float, y: float) -> tuple[float, int]:
    """The weight and the number of those who leave if the UAV takes `user` and moves to x, y."""
    crowd = search.crowd
    cost, count = 0.0, 0
    excess_mhz = crowd.demand_mhz[user] - crowd.bandwidth_mhz * _ROUNDING
    for place in range(search.size[uav]):
        member = search.members[uav, place]
        search.stays[place] = _squared_m2(crowd, member, x, y) <= crowd.reach_m**2 * _ROUNDING
        if search.stays[place]:
            excess_mhz += crowd.demand_mhz[member]
        else:
            cost += search.weight[member]
            search.leaving[count] = member
            count += 1
    while excess_mhz > 0:
        lightest, least = -1, np.inf
        for place in range(search.size[uav]):
            member = search.members[uav, place]
            freed_mhz = min(crowd.demand_mhz[member], excess_mhz)
            if search.stays[place] and search.weight[member] < least * freed_mhz:
                lightest, least = place, search.weight[member] / freed_mhz
        if lightest < 0:
            break
        member = search.members[uav, lightest]
        search.stays[lightest] = False
        excess_mhz -= crowd.demand_mhz[member]
        cost += search.weight[member]
        search.leaving[count] = member
        count += 1
    return cost, count
