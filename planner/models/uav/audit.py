"""Checks a uav plan from its tables. The link budget is worked out afresh here."""

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from planner.core.arrays import Floats
from planner.geo.space import Space, coordinates
from planner.models.covering.audit import Assignment, numbers
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan
from planner.radio.air_to_ground import ENVIRONMENTS
from planner.radio.units import SPEED_OF_LIGHT_M_S

_TOLERANCE_DB = 1e-5
_BLOCK_USERS = 256


def audit(plan: Plan) -> Audit:
    """The SINR and rate columns are results, not decisions: an edit may leave them stale."""
    found = Audit()
    assignment = Assignment.read(plan, found)
    found.objective = float(assignment.on.sum())
    demand_mhz = assignment.user_values("bandwidth_mhz")
    assignment.check_links()
    assignment.check_radii()
    assignment.check_capacity("bandwidth_mhz", demand_mhz)
    assignment.check_coverage(demand_mhz)
    _check_keep_out(assignment)
    with np.errstate(all="ignore"):
        _check_sinr(assignment, _checked_channels(assignment))
    return found


def _check_keep_out(assignment: Assignment) -> None:
    if outline := assignment.plan.details.get("keep_out_wkt"):
        area = shapely.from_wkt(outline, on_invalid="ignore")
        if area is None:
            assignment.audit.violations.append("keep_out_wkt in plan.json is not a valid outline.")
        inside = shapely.contains_xy(area, *coordinates(assignment.plan.sites).T)
        assignment.flag_sites(inside & assignment.on, "UAVs in a keep-out area")


def _checked_channels(assignment: Assignment) -> Floats:
    channel, most = numbers(assignment.plan.sites, "channel"), assignment.plan.settings["channels"]
    valid = (channel >= 1) & (channel <= most) & (channel == np.round(channel))
    assignment.flag_sites(assignment.on & ~valid, f"UAVs whose channel is not one of 1 to {most}")
    return channel


def _check_sinr(assignment: Assignment, channel: Floats) -> None:
    plan, settings, site = assignment.plan, assignment.plan.settings, assignment.site
    power_dbm, height_m = assignment.site_values("power_dbm"), assignment.site_values("height_m")
    assignment.flag_sites(assignment.on & (height_m <= 0), "UAVs whose height_m is not above 0")
    signal_mw = _heard_mw(plan, power_dbm[site], assignment.distance_m, height_m[site])
    noise_mw = 10 ** (settings["noise_dbm"] / 10)

    least_db = settings["min_sinr_db"]
    preset_mw = 10 ** (settings["interference_dbm"] / 10) + noise_mw
    if settings["relax"] and plan.method == "rounding":
        # Rounding promises a limit on the stretch, and the plan an allowance that covers it.
        stretch = 1 + np.sqrt(2) * settings["epsilon"]
        nearer_mw = _heard_mw(
            plan, power_dbm[site], assignment.distance_m / stretch, height_m[site]
        )
        too_far = exceeds(least_db - _TOLERANCE_DB, 10 * np.log10(nearer_mw / preset_mw))
        assignment.flag_served(too_far, f"Users beyond {stretch:.3g} times their UAV's reach")
        least_db += 10 * np.log10(1 - plan.details.get("sinr_allowance", 0.0))
    sinr_db = 10 * np.log10(signal_mw / preset_mw)
    fault = f"SINR is below {least_db:.6g} dB"
    assignment.flag_served(exceeds(least_db - _TOLERANCE_DB, sinr_db), f"Users whose {fault}")
    if settings["interference"] != "actual":
        return

    space, flying = Space.of(plan.users), np.flatnonzero(assignment.on)
    site_m = space.cartesian_m(coordinates(plan.sites))
    user_m = space.cartesian_m(coordinates(plan.users))[assignment.user]
    floor_mw = np.full(len(site), noise_mw)
    for start in range(0, len(site), _BLOCK_USERS):
        block = slice(start, start + _BLOCK_USERS)
        own = site[block, None]
        row, column = np.nonzero((channel[own] == channel[flying]) & (own != flying))
        ground_m = cdist(user_m[block], site_m[flying])[row, column]
        heard_mw = _heard_mw(plan, power_dbm[flying[column]], ground_m, height_m[flying[column]])
        floor_mw[block] += np.bincount(row, heard_mw, len(own))
    short = exceeds(least_db - _TOLERANCE_DB, 10 * np.log10(signal_mw / floor_mw))
    assignment.flag_served(short, f"Users whose real {fault}")


def _heard_mw(plan: Plan, power_dbm: Floats, ground_m: Floats, height_m: Floats) -> Floats:
    settings = plan.settings
    excess_db = settings["los_loss_db"]
    if settings["environment"] in ENVIRONMENTS:
        a, b, los_db, nlos_db = ENVIRONMENTS[settings["environment"]]
        clear = 1 / (1 + a * np.exp(b * (a - np.degrees(np.arctan2(height_m, ground_m)))))
        excess_db = clear * los_db + (1 - clear) * nlos_db
    wavelength_m = SPEED_OF_LIGHT_M_S / (settings["frequency_ghz"] * 1e9)
    free_space = (wavelength_m / (4 * np.pi)) ** 2 / (ground_m**2 + height_m**2)
    return free_space * 10 ** ((power_dbm - excess_db) / 10)
