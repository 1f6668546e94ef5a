"""Raising the worst SINR of a fleet of like UAVs, by packing its users into smaller disks."""

import numpy as np

from planner.core.run import Run
from planner.models.uav.ejection import HOMELESS, house_everyone
from planner.models.uav.fleet import Fleet, Scene
from planner.models.uav.hierarchy import Crowd, Groups
from planner.solver.problem import UNSERVED

_FIRST_CUT, _LAST_CUT = 0.04, 0.002
"""Shares of the longest link. A cut is halved when the users no longer fit."""
_MOST_CUTS = 60
_STEPS, _STEPS_PER_HOMELESS, _MOST_STEPS = 5_000, 200, 60_000


def tighten(scene: Scene, fleet: Fleet, run: Run) -> Fleet:
    """Shorten the longest link, cut by cut. UAVs that differ, or may not move, are left alone."""
    air, flying = scene.air, np.flatnonzero(fleet.flying)
    kinds = np.column_stack([air.power_mw, air.height_m, air.bandwidth_mhz])[flying]
    if len(flying) < 2 or (kinds != kinds[0]).any() or not scene.movable[flying].all():
        return fleet
    served = np.flatnonzero(fleet.user_site != UNSERVED)
    xy_m, demand_mhz = air.user_xy_m[served], air.demand_mhz[served]
    bandwidth_mhz = float(scene.problem.capacity[flying[0]])
    groups = Groups(np.searchsorted(flying, fleet.user_site[served]), fleet.xy_m[flying])
    rng, cut = np.random.default_rng(run.seed), _FIRST_CUT
    for _ in range(_MOST_CUTS):
        ground_m = np.hypot(*(xy_m - groups.centres_m[groups.of_user]).T)
        reach_m = float((1 - cut) * ground_m.max())
        if cut < _LAST_CUT or reach_m < 0.01 * air.height_m[flying[0]] or run.expired:
            break
        beyond = ground_m > reach_m
        trial = Groups(np.where(beyond, HOMELESS, groups.of_user), groups.centres_m.copy())
        steps = min(_STEPS + _STEPS_PER_HOMELESS * int(beyond.sum()), _MOST_STEPS)
        crowd = Crowd(xy_m, demand_mhz, reach_m, bandwidth_mhz)
        if house_everyone(crowd, trial, scene.airspace.leeway_m(trial.centres_m), steps, rng):
            groups = trial
        else:
            cut /= 2
    user_site, site_xy_m = fleet.user_site.copy(), fleet.xy_m.copy()
    user_site[served], site_xy_m[flying] = flying[groups.of_user], groups.centres_m
    return scene.without_idle(fleet._replace(user_site=user_site, xy_m=site_xy_m))
