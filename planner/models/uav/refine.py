"""This module raises the worst SINR with a fixed number of UAVs: a capacitated p-centre problem.

It alternates location and allocation, as in Cooper, "Heuristic methods for location-allocation
problems", and repacks the users into smaller disks to leave a local optimum. No step lowers the
worst SINR. Over terrain a UAV is located by compass search, and there are no disks to repack.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import InputError
from planner.core.jit import inner, kernel
from planner.core.run import Run
from planner.models.uav.fleet import ChannelData, Fleet, Mission, in_reach, received_mw
from planner.models.uav.packing import Clusters, DiskCover, smaller_disks
from planner.models.uav.terrain import TerrainLinks
from planner.solver.problem import UNSERVED

# Rounds, the UAVs that a user may move to, and the users of each tried for an exchange. More of
# any gain little, and take time in proportion.
_MOST_ROUNDS, _NEARBY_UAVS, _MOST_PARTNERS = 25, 8, 64
# Steps of the compass search, as shares of a UAV's furthest user. Each walks 6 paths a user.
_STEP_SHARES, _COMPASS = (0.4, 0.15, 0.05), np.exp(2j * np.pi * np.arange(6) / 6)
_TERRAIN_ROUNDS, _LEAST_GAIN_DB = 4, 0.01  # More rounds, or smaller gains, are not worth the paths.


def refine(mission: Mission, fleet: Fleet, run: Run, *, reassign: bool) -> Fleet:
    """Move the UAVs that may move; with `reassign`, users may change UAV too."""
    if not reassign:
        return _located(mission, fleet, run)
    if not mission.is_flat:
        return _settled(mission, fleet, run)
    fleet = _settled(mission, fleet, run.stage(0.3 * run.remaining_s))
    return _settled(mission, _repacked(mission, fleet, run.stage(0.7 * run.remaining_s)), run)


def _repacked(mission: Mission, fleet: Fleet, run: Run) -> Fleet:
    """Pack the users of the UAVs that may move into smaller disks, unless those UAVs differ."""
    data, flying = mission.data, np.flatnonzero(fleet.flying & mission.movable)
    kinds = np.column_stack([data.power_mw, data.height_m, data.bandwidth_mhz])[flying]
    if len(flying) < 2 or (kinds != kinds[0]).any():
        return fleet
    served = np.flatnonzero(np.isin(fleet.user_site, flying))
    bandwidth_mhz = float(mission.problem.capacity[flying[0]])
    cover = DiskCover(data.user_xy_m, data.demand_mhz, np.inf, bandwidth_mhz).among(served)
    start = Clusters(np.searchsorted(flying, fleet.user_site[served]), fleet.xy_m[flying])
    least_m = 0.01 * data.height_m[flying[0]]  # Any nearer, and only the height counts.
    clusters = smaller_disks(cover, start, mission.airspace, least_m=least_m, run=run)
    if not mission.allows(flying, clusters.centres_m).all():
        return fleet
    user_site, site_xy_m = fleet.user_site.copy(), fleet.xy_m.copy()
    user_site[served], site_xy_m[flying] = flying[clusters.of_user], clusters.centres_m
    return mission.without_idle(fleet._replace(user_site=user_site, xy_m=site_xy_m))


def _settled(mission: Mission, fleet: Fleet, run: Run) -> Fleet:
    """Centre each movable UAV over its users and hand users to better UAVs, in turns."""
    fleet = _located(mission, fleet, run)
    flying = np.flatnonzero(fleet.flying)
    for _ in range(_MOST_ROUNDS if mission.is_flat else _TERRAIN_ROUNDS):
        if run.expired or len(flying) < 2:
            break
        ranks = range(1, min(_NEARBY_UAVS, len(flying)) + 1)
        nearby = flying[KDTree(fleet.xy_m[flying]).query(mission.data.user_xy_m, ranks)[1]]
        fleet = fleet._replace(user_site=fleet.user_site.copy())
        members = np.argsort(fleet.user_site, kind="stable")
        starts = np.searchsorted(fleet.user_site[members], np.arange(len(fleet.flying) + 1))
        served = np.flatnonzero(fleet.user_site != UNSERVED)
        heard = np.column_stack([nearby, fleet.user_site])[served]
        if not _hand_over(
            mission.data_for(fleet, heard, served[:, None]), fleet, nearby, members, starts
        ):
            break
        fleet = _located(mission, fleet, run)
    return mission.without_idle(fleet)


def _located(mission: Mission, fleet: Fleet, run: Run) -> Fleet:
    """Move each UAV over its users: on flat ground, to the centre of their smallest circle."""
    served = np.flatnonzero(fleet.user_site != UNSERVED)
    users = served[mission.movable[fleet.user_site[served]]]
    if not len(users):
        return fleet
    users = users[np.argsort(fleet.user_site[users], kind="stable")]
    sites, cluster = np.unique(fleet.user_site[users], return_inverse=True)
    user_xy_m = mission.data.user_xy_m[users]
    boxes = shapely.bounds(
        shapely.minimum_bounding_circle(shapely.multipoints(user_xy_m, indices=cluster))
    )
    centres_m = mission.airspace.nearest_open((boxes[:, :2] + boxes[:, 2:]) / 2)

    starts = np.searchsorted(cluster, np.arange(len(sites)))

    def furthest_m(from_m: Floats) -> Floats:
        return np.maximum.reduceat(np.hypot(*(user_xy_m - from_m[cluster]).T), starts)

    def moved_to(xy_m: Floats, which: Flags) -> Fleet:
        all_xy_m, rows = fleet.xy_m.copy(), np.flatnonzero(which)
        rows = rows[mission.allows(sites[rows], xy_m[rows])]
        all_xy_m[sites[rows]] = xy_m[rows]
        return fleet._replace(xy_m=all_xy_m)

    def worst_loss_db(trial: Fleet) -> Floats:
        loss_db = mission.network_of(trial).links(sites[cluster], users).loss_db
        return np.maximum.reduceat(loss_db, starts)

    if not isinstance(links := mission.problem.links, TerrainLinks):
        return moved_to(
            centres_m, furthest_m(centres_m) < furthest_m(fleet.xy_m[sites]) * (1 - 1e-5)
        )
    least_db = worst_loss_db(fleet)
    for step in (0.0, *np.outer(_STEP_SHARES, _COMPASS).ravel()):
        if run.expired:
            break
        here_m = fleet.xy_m[sites]
        step_m = np.outer(furthest_m(here_m), [step.real, step.imag])
        xy_m = mission.airspace.nearest_open(here_m + step_m) if step else centres_m
        allowed = np.isfinite(links.ground_m(mission.airspace.plane.from_metres(xy_m)))
        allowed &= furthest_m(xy_m) <= mission.data.reach_m[sites] * (1 - 1e-3)
        try:
            loss_db = worst_loss_db(moved_to(xy_m, allowed))
        except InputError:  # A path from there crosses missing terrain.
            continue
        is_better = loss_db < least_db - _LEAST_GAIN_DB
        fleet, least_db = moved_to(xy_m, is_better), np.where(is_better, loss_db, least_db)
    return fleet


@kernel
def _hand_over(data: ChannelData, fleet: Fleet, nearby: Rows, members: Rows, starts: Rows) -> int:
    """Move or exchange users where the weaker of the links involved gains. Returns how many."""
    user_site = fleet.user_site
    room_mhz = data.bandwidth_mhz.copy()
    for user in range(len(user_site)):
        if user_site[user] != UNSERVED:
            room_mhz[user_site[user]] -= data.demand_mhz[user]
    changes = 0
    for user in range(len(user_site)):
        for site in nearby[user]:
            own = user_site[user]
            if own == UNSERVED or not _hears_better(data, fleet, user, site):
                continue
            if data.demand_mhz[user] > room_mhz[site]:
                others = members[starts[site] : starts[site + 1]]
                partner = _best_partner(data, fleet, room_mhz, user, site, others)
                if partner < 0:
                    continue
                _move(data, fleet, room_mhz, partner, own)
            _move(data, fleet, room_mhz, user, site)
            changes += 1
    return changes


@inner
def _hears_better(data: ChannelData, fleet: Fleet, user: int, site: int) -> bool:
    own_mw = received_mw(data, fleet.xy_m, fleet.user_site[user], user)
    louder = received_mw(data, fleet.xy_m, site, user) > own_mw * (1 + 1e-6)
    return louder and in_reach(data, fleet.xy_m, site, user)


@inner
def _best_partner(
    data: ChannelData, fleet: Fleet, room_mhz: Floats, user: int, site: int, others: Rows
) -> int:
    """Return the user of `site` to exchange with `user` for the least sum of 1 / power^2, or -1."""
    own = fleet.user_site[user]
    now_mw = received_mw(data, fleet.xy_m, own, user)
    then_mw = received_mw(data, fleet.xy_m, site, user)
    best, most_gain = -1, 0.0
    stride = 1 + len(others) // _MOST_PARTNERS
    for place in range(user % stride, len(others), stride):
        other = others[place]
        extra_mhz = data.demand_mhz[user] - data.demand_mhz[other]
        if fleet.user_site[other] != site or not -room_mhz[own] <= extra_mhz <= room_mhz[site]:
            continue
        other_now_mw = received_mw(data, fleet.xy_m, site, other)
        other_then_mw = received_mw(data, fleet.xy_m, own, other)
        if other_then_mw < min(now_mw, other_now_mw) or not in_reach(data, fleet.xy_m, own, other):
            continue
        gain = now_mw**-2 + other_now_mw**-2 - then_mw**-2 - other_then_mw**-2
        if gain > most_gain:
            best, most_gain = other, gain
    return best


@inner
def _move(data: ChannelData, fleet: Fleet, room_mhz: Floats, user: int, site: int) -> None:
    room_mhz[fleet.user_site[user]] += data.demand_mhz[user]
    room_mhz[site] -= data.demand_mhz[user]
    fleet.user_site[user] = site
