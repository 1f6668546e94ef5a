"""Centre-of-gravity presetting: split the users until each group suits one UAV."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.models.uav.airspace import Airspace
from planner.models.uav.formulation import FIT

Labels = NDArray[np.int64]


class Crowd(NamedTuple):
    """Users on a flat map, each of whom some UAV could serve, and the one kind of UAV to use."""

    xy_m: Floats
    demand_mhz: Floats
    reach_m: float
    bandwidth_mhz: float


class Groups(NamedTuple):
    """Users in groups, each within the reach and the bandwidth of a UAV at its centre."""

    of_user: Labels
    centres_m: Floats


def split_hierarchically(crowd: Crowd, airspace: Airspace) -> tuple[Groups, Floats]:
    """The groups at the foot of the hierarchy, and the centres of gravity of every level."""
    of_user = np.empty(len(crowd.xy_m), np.int64)
    leaves_m, levels_m = np.empty((0, 2)), [np.empty((0, 2))]
    users, group = np.arange(len(of_user)), np.zeros(len(of_user), np.int64)
    while len(users):
        level = crowd._replace(xy_m=crowd.xy_m[users], demand_mhz=crowd.demand_mhz[users])
        centres_m = airspace.nearest_open(_centroids(level.xy_m, group))
        levels_m.append(centres_m)
        suits = _suits_one_uav(level, Groups(group, centres_m))
        done = suits[group]
        of_user[users[done]] = len(leaves_m) + (np.cumsum(suits) - 1)[group[done]]
        leaves_m = np.vstack([leaves_m, centres_m[suits]])
        halves = 2 * group + _in_second_half(level, group)
        users, group = users[~done], np.unique(halves[~done], return_inverse=True)[1]
    return Groups(of_user, leaves_m), np.vstack(levels_m)


def _centroids(xy_m: Floats, group: Labels) -> Floats:
    sums = np.column_stack([np.bincount(group, axis_m) for axis_m in xy_m.T])
    return sums / np.bincount(group)[:, None]


def _suits_one_uav(crowd: Crowd, groups: Groups) -> NDArray[np.bool_]:
    too_far = np.hypot(*(crowd.xy_m - groups.centres_m[groups.of_user]).T) > crowd.reach_m
    fits = np.bincount(groups.of_user, crowd.demand_mhz) <= crowd.bandwidth_mhz * FIT
    alone = np.bincount(groups.of_user) == 1
    return alone | (fits & (np.bincount(groups.of_user, too_far) == 0))


def _in_second_half(crowd: Crowd, group: Labels) -> NDArray[np.bool_]:
    """Cut each group across its longest axis.

    A group with the demand of five UAVs is cut two to three, not in half, so that the groups
    at the foot come out nearly full. One that is merely too wide is cut at its centre of gravity.
    """
    along_m = _along_longest_axis(crowd.xy_m, group)
    order = np.lexsort((along_m, group))
    size, total_mhz = np.bincount(group), np.bincount(group, crowd.demand_mhz)
    sorted_group, sorted_mhz = group[order], crowd.demand_mhz[order]
    before_mhz = np.cumsum(sorted_mhz) - (np.cumsum(total_mhz) - total_mhz)[sorted_group]

    # Whole users leave part of a UAV's bandwidth unused, about half a user's worth.
    usable_mhz = np.maximum(crowd.bandwidth_mhz - 0.6 * total_mhz / size, 1e-300)
    uavs = np.maximum(np.ceil(total_mhz / usable_mhz), 2)
    first_half_mhz = total_mhz * (uavs // 2) / uavs
    by_demand = before_mhz - sorted_mhz / 2 < first_half_mhz[sorted_group]
    overfull = (total_mhz > crowd.bandwidth_mhz * FIT)[sorted_group]
    first_size = np.bincount(sorted_group, np.where(overfull, by_demand, along_m[order] < 0))

    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - (np.cumsum(size) - size)[sorted_group]
    return rank >= np.clip(first_size, 1, size - 1)[group]


def _along_longest_axis(xy_m: Floats, group: Labels) -> Floats:
    east_m, north_m = (xy_m - _centroids(xy_m, group)[group]).T
    skew = np.bincount(group, 2 * east_m * north_m)
    angle = np.arctan2(skew, np.bincount(group, east_m**2 - north_m**2))[group] / 2
    return east_m * np.cos(angle) + north_m * np.sin(angle)
