"""Raising the worst SINR, with the number of UAVs fixed. No step here ever lowers it."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.core.jit import inner, kernel
from planner.core.run import Run
from planner.models.uav.air import Air, in_reach, received_mw
from planner.models.uav.fleet import Fleet, Scene
from planner.models.uav.hierarchy import Labels
from planner.models.uav.tightening import tighten
from planner.solver.problem import UNSERVED

_MOST_ROUNDS = 25
_NEARBY_UAVS = 8
_MOST_PARTNERS = 64
"""Of a UAV with more users than this, an even sample is tried for an exchange."""


def refine(scene: Scene, fleet: Fleet, run: Run, *, reassign: bool) -> Fleet:
    """Move the UAVs that may move; with `reassign`, users may change UAV too."""
    if not reassign:
        return _centred(scene, fleet)
    fleet = _settled(scene, fleet, run.stage(0.3 * run.remaining_s))
    return _settled(scene, tighten(scene, fleet, run.stage(0.7 * run.remaining_s)), run)


def _settled(scene: Scene, fleet: Fleet, run: Run) -> Fleet:
    """In turns, centre each movable UAV over its users and hand users to UAVs they hear better."""
    fleet = _centred(scene, fleet)
    flying = np.flatnonzero(fleet.flying)
    for _ in range(_MOST_ROUNDS):
        if run.expired or len(flying) < 2:
            break
        ranks = range(1, min(_NEARBY_UAVS, len(flying)) + 1)
        nearby = flying[KDTree(fleet.xy_m[flying]).query(scene.air.user_xy_m, ranks)[1]]
        fleet = fleet._replace(user_site=fleet.user_site.copy())
        members = np.argsort(fleet.user_site, kind="stable")
        starts = np.searchsorted(fleet.user_site[members], np.arange(len(fleet.flying) + 1))
        if not _hand_over(scene.air, fleet, nearby, members, starts):
            break
        fleet = _centred(scene, fleet)
    return scene.without_idle(fleet)


def _centred(scene: Scene, fleet: Fleet) -> Fleet:
    """A UAV's worst SINR is best at the centre of the smallest circle around its users."""
    served = np.flatnonzero(fleet.user_site != UNSERVED)
    users = served[scene.movable[fleet.user_site[served]]]
    if not len(users):
        return fleet
    users = users[np.argsort(fleet.user_site[users], kind="stable")]
    sites, group = np.unique(fleet.user_site[users], return_inverse=True)
    user_xy_m = scene.air.user_xy_m[users]
    boxes = shapely.bounds(
        shapely.minimum_bounding_circle(shapely.multipoints(user_xy_m, indices=group))
    )
    centres_m = scene.airspace.nearest_open((boxes[:, :2] + boxes[:, 2:]) / 2)

    def furthest_m(from_m: Floats) -> Floats:
        starts = np.searchsorted(group, np.arange(len(sites)))
        return np.maximum.reduceat(np.hypot(*(user_xy_m - from_m[group]).T), starts)

    better = furthest_m(centres_m) < furthest_m(fleet.xy_m[sites]) * (1 - 1e-5)
    xy_m = fleet.xy_m.copy()
    xy_m[sites[better]] = centres_m[better]
    return fleet._replace(xy_m=xy_m)


@kernel
def _hand_over(air: Air, fleet: Fleet, nearby: Labels, members: Labels, starts: Labels) -> int:
    """Move or exchange users where the weaker of the links involved gains. Returns how many."""
    user_site = fleet.user_site
    room_mhz = air.bandwidth_mhz.copy()
    for user in range(len(user_site)):
        if user_site[user] != UNSERVED:
            room_mhz[user_site[user]] -= air.demand_mhz[user]
    changes = 0
    for user in range(len(user_site)):
        for site in nearby[user]:
            own = user_site[user]
            if own == UNSERVED or not _hears_better(air, fleet, user, site):
                continue
            if air.demand_mhz[user] > room_mhz[site]:
                others = members[starts[site] : starts[site + 1]]
                partner = _best_partner(air, fleet, room_mhz, user, site, others)
                if partner < 0:
                    continue
                _move(air, fleet, room_mhz, partner, own)
            _move(air, fleet, room_mhz, user, site)
            changes += 1
    return changes


@inner
def _hears_better(air: Air, fleet: Fleet, user: int, site: int) -> bool:
    own_mw = received_mw(air, fleet.xy_m, fleet.user_site[user], user)
    louder = received_mw(air, fleet.xy_m, site, user) > own_mw * (1 + 1e-6)
    return louder and in_reach(air, fleet.xy_m, site, user)


@inner
def _best_partner(
    air: Air, fleet: Fleet, room_mhz: Floats, user: int, site: int, others: Labels
) -> int:
    """The user of `site` to exchange with `user` for the least sum of 1 / power^2; -1 if none."""
    own = fleet.user_site[user]
    now_mw, then_mw = (
        received_mw(air, fleet.xy_m, own, user),
        received_mw(air, fleet.xy_m, site, user),
    )
    best, most_gain = -1, 0.0
    stride = 1 + len(others) // _MOST_PARTNERS
    for place in range(user % stride, len(others), stride):
        other = others[place]
        extra_mhz = air.demand_mhz[user] - air.demand_mhz[other]
        if fleet.user_site[other] != site or not -room_mhz[own] <= extra_mhz <= room_mhz[site]:
            continue
        other_now_mw = received_mw(air, fleet.xy_m, site, other)
        other_then_mw = received_mw(air, fleet.xy_m, own, other)
        if other_then_mw < min(now_mw, other_now_mw) or not in_reach(air, fleet.xy_m, own, other):
            continue
        gain = now_mw**-2 + other_now_mw**-2 - then_mw**-2 - other_then_mw**-2
        if gain > most_gain:
            best, most_gain = other, gain
    return best


@inner
def _move(air: Air, fleet: Fleet, room_mhz: Floats, user: int, site: int) -> None:
    room_mhz[fleet.user_site[user]] += air.demand_mhz[user]
    room_mhz[site] -= air.demand_mhz[user]
    fleet.user_site[user] = site
