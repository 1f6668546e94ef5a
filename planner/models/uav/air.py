"""Received power for the kernels that move UAVs and users, on a flat map."""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner
from planner.radio.air_to_ground import AirToGround
from planner.radio.units import db_to_ratio

_GAIN_STEPS = 4096


class Air(NamedTuple):
    """Users and candidates, with the path loss tabulated."""

    user_xy_m: Floats
    demand_mhz: Floats
    bandwidth_mhz: Floats
    power_mw: Floats
    height_m: Floats
    reach_m: Floats
    gain: Floats
    """From `gain_table`."""


def gain_table(path: AirToGround) -> Floats:
    """The gain at one metre, in even steps of tan(elevation / 2); one entry if it never varies."""
    steps = np.arange(_GAIN_STEPS + 2 if path.environment.a else 1)
    elevation_deg = np.degrees(2 * np.arctan(steps / _GAIN_STEPS))
    return db_to_ratio(-path.first_metre_db - path.environment.excess_loss_db(elevation_deg))


@inner
def ground_m2(air: Air, site_xy_m: Floats, site: int, user: int) -> float:
    east_m = air.user_xy_m[user, 0] - site_xy_m[site, 0]
    north_m = air.user_xy_m[user, 1] - site_xy_m[site, 1]
    return east_m * east_m + north_m * north_m


@inner
def in_reach(air: Air, site_xy_m: Floats, site: int, user: int) -> bool:
    reach_m = air.reach_m[site]
    return reach_m >= 0 and ground_m2(air, site_xy_m, site, user) <= reach_m * reach_m


@inner
def received_mw(air: Air, site_xy_m: Floats, site: int, user: int) -> float:
    squared_m2 = ground_m2(air, site_xy_m, site, user)
    slant_m2 = squared_m2 + air.height_m[site] ** 2
    gain = air.gain[0]
    if len(air.gain) > 1:
        step = _GAIN_STEPS * air.height_m[site] / (math.sqrt(slant_m2) + math.sqrt(squared_m2))
        below = int(step)
        gain = air.gain[below] + (step - below) * (air.gain[below + 1] - air.gain[below])
    return air.power_mw[site] * gain / slant_m2
