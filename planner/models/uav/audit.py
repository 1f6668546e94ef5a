"""This audit checks a `uav` plan from its tables, with a link budget of its own."""

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import InputError
from planner.geo.space import Space, coordinates
from planner.models.backhaul.audit import check_hops
from planner.models.covering.audit import Assignment, numbers
from planner.models.uav import UavSettings
from planner.network.columns import TERRAIN_RADIUS_M
from planner.network.recheck import TOLERANCE_DB, Recheck
from planner.network.settings import RadioSettings
from planner.network.snapshot import FILE_NAME, Snapshot
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan

_TOLERANCE_DB = 1e-5
_BLOCK_USERS = 256
_ALTITUDE_TOLERANCE_M, _TOLERANCE_MIN = 0.05, 0.01
_ENVIRONMENTS = {  # These are a, b, and the mean excess loss in dB with and without line of sight.
    "suburban": (4.88, 0.43, 0.1, 21),
    "urban": (9.61, 0.16, 1, 20),
    "dense-urban": (12.08, 0.11, 1.6, 23),
    "high-rise": (27.23, 0.08, 2.3, 34),
}


def audit(plan: Plan) -> Audit:
    """Check the decisions. The columns of SINR and rate are results, which an edit may outdate."""
    found, settings = Audit(), UavSettings.of(plan.settings)
    assignment = Assignment(plan, found)
    found.objective = float(assignment.on.sum())
    demand_mhz = assignment.user_values("bandwidth_mhz")
    is_weighed = settings.weigh_by in ("people", "demand")
    assignment.check_links()
    assignment.check_radii()
    assignment.check_capacity("bandwidth_mhz", demand_mhz)
    assignment.check_coverage(assignment.user_values("demand") if is_weighed else demand_mhz)
    if plan.details.get("keep_out_wkt"):
        assignment.check_keep_out(assignment.on, "UAVs", shapely.contains_xy)
    is_relay = (numbers(plan.sites, "relay") == 1) & bool(settings.hubs)
    assignment.flag_served(is_relay[assignment.site], "Users whose UAV is a relay")
    channel = _checked_channels(assignment, assignment.on & ~is_relay, settings.channels)
    saved = _checked_terrain(assignment) if settings.terrain else None
    with np.errstate(all="ignore"):
        _check_sinr(assignment, channel, saved)
        check_hops(assignment, assignment.on, np.zeros(len(channel), bool), "height_m")
        if settings.endurance_min:
            _check_batteries(assignment, settings, settings.endurance_min)
    return found


def _check_batteries(assignment: Assignment, settings: UavSettings, endurance_min: float) -> None:
    """Fly to each UAV from its nearest hub, and count the aircraft that its place takes."""
    plan, on, space = assignment.plan, assignment.on, Space.of(assignment.plan.users)
    xy, away_m = coordinates(plan.sites), np.full(len(on), np.inf)
    hubs = plan.tables.get("hubs", plan.sites[:0])
    for hub in np.column_stack([numbers(hubs, axis) for axis in space.axes]):
        away_m[on] = np.fmin(away_m[on], space.distance_m(xy[on], np.tile(hub, (on.sum(), 1))))
    one_way_s = away_m / settings.speed_m_s + numbers(plan.sites, "height_m") / settings.climb_m_s
    stay_min = (1 - settings.reserve) * endurance_min - one_way_s / 30
    assignment.flag_sites(on & ~(stay_min > 0), "UAVs too far from a hub for their battery")
    turns = (stay_min + one_way_s / 30 + settings.turnaround_min) / stay_min
    aircraft = numbers(plan.sites, "aircraft")
    is_right = (np.ceil(turns * (1 - 1e-6)) <= aircraft) & (aircraft <= np.ceil(turns * (1 + 1e-6)))
    is_right &= np.abs(numbers(plan.sites, "stay_min") - stay_min) < _TOLERANCE_MIN
    is_right &= np.abs(numbers(plan.sites, "flight_min") - one_way_s / 60) < _TOLERANCE_MIN
    assignment.flag_sites(on & ~is_right, "UAVs whose flight_min, stay_min or aircraft is wrong")
    if np.nansum(aircraft[on]) != plan.details.get("aircraft"):
        assignment.audit.violations.append("The plan's aircraft are not the sum of its UAVs'.")


def _checked_channels(assignment: Assignment, sends: Flags, most: int) -> Floats:
    """Return each UAV's channel, or NaN for one that sends nothing."""
    channel = numbers(assignment.plan.sites, "channel")
    valid = (channel >= 1) & (channel <= most) & (channel == np.round(channel))
    assignment.flag_sites(sends & ~valid, f"UAVs whose channel is not one of 1 to {most}")
    return np.where(sends, channel, np.nan)


def _checked_terrain(assignment: Assignment) -> Snapshot:
    """Return the plan's terrain, and hold each waypoint's altitude to its height above that."""
    plan = assignment.plan
    saved, site_xy = Snapshot.from_archives(plan.archives), coordinates(plan.sites)
    if saved.ground is None:
        raise InputError(f"The plan has lost its terrain, {FILE_NAME}. Solve it again.")
    if np.isnan(assignment.distance_m).any() or np.isnan(site_xy[assignment.on]).any():
        raise InputError("A link over terrain needs the positions of its UAV and its user.")
    altitude_m = saved.ground.height_m(site_xy) + numbers(plan.sites, "height_m")
    off_m = np.abs(np.nan_to_num(numbers(plan.sites, "altitude_m"), nan=np.inf) - altitude_m)
    fault = "UAVs whose altitude_m is not the ground's height plus height_m"
    assignment.flag_sites(assignment.on & (off_m > _ALTITUDE_TOLERANCE_M), fault)
    far = exceeds(assignment.distance_m, TERRAIN_RADIUS_M)
    assignment.flag_served(far, f"Users over {TERRAIN_RADIUS_M:,.0f} m from their UAV")
    return saved


def _check_sinr(assignment: Assignment, channel: Floats, saved: Snapshot | None) -> None:
    plan, site = assignment.plan, assignment.site
    settings, user_xy, radio = UavSettings.of(plan.settings), coordinates(plan.users), None
    power_dbm, height_m = assignment.site_values("power_dbm"), assignment.site_values("height_m")
    assignment.flag_sites(assignment.on & (height_m <= 0), "UAVs whose height_m is not above 0")
    tolerance_db = _TOLERANCE_DB if saved is None else TOLERANCE_DB
    if saved is not None:
        cells = plan.sites[["id", "geometry"]].assign(antenna_height_m=height_m)
        radio = Recheck(
            cells,
            replace(RadioSettings.of(settings), environment=None, propagation=None),
            saved,
            plan.format_version,
        )

    def heard_mw(uav: Rows, user: Rows, ground_m: Floats) -> Floats:
        rise_m, diffraction_db = height_m[uav], np.zeros(len(uav))
        if radio is not None:
            _, rise_m, diffraction_db, *_ = radio.links(uav, user_xy[user])
            ground_m = np.maximum(ground_m, np.sqrt(np.maximum(1 - rise_m**2, 0)))
        return _heard_mw(settings, power_dbm[uav] - diffraction_db, ground_m, rise_m)

    signal_mw = heard_mw(site, assignment.user, assignment.distance_m)
    noise_mw = 10 ** (settings.noise_dbm / 10)

    least_db = settings.min_sinr_db
    preset_dbm = -np.inf if settings.interference_dbm is None else settings.interference_dbm
    preset_mw = 10 ** (preset_dbm / 10) + noise_mw
    if settings.relax and plan.method == "rounding":
        # Rounding promises a limit on the stretch, and the plan an allowance that covers it.
        stretch = 1 + np.sqrt(2) * settings.epsilon
        nearer_mw = heard_mw(site, assignment.user, assignment.distance_m / stretch)
        too_far = exceeds(least_db - tolerance_db, 10 * np.log10(nearer_mw / preset_mw))
        assignment.flag_served(too_far, f"Users beyond {stretch:.3g} times their UAV's reach")
        least_db += 10 * np.log10(1 - plan.details.get("sinr_allowance", 0.0))
    sinr_db = 10 * np.log10(signal_mw / preset_mw)
    if saved is not None:
        assignment.flag_served(np.isnan(sinr_db), f"Users whose path is not in {FILE_NAME}")
    fault = f"SINR is below {least_db:.6g} dB"
    assignment.flag_served(exceeds(least_db - tolerance_db, sinr_db), f"Users whose {fault}")
    if settings.interference != "actual":
        return

    space, flying = Space.of(plan.users), np.flatnonzero(assignment.on)
    site_m = space.cartesian_m(coordinates(plan.sites))
    user_m = space.cartesian_m(user_xy)[assignment.user]
    floor_mw = np.full(len(site), noise_mw)
    for start in range(0, len(site), _BLOCK_USERS):
        block = slice(start, start + _BLOCK_USERS)
        own = site[block, None]
        row, column = np.nonzero((channel[own] == channel[flying]) & (own != flying))
        ground_m = cdist(user_m[block], site_m[flying])[row, column]
        others_mw = heard_mw(flying[column], assignment.user[block][row], ground_m)
        floor_mw[block] += np.bincount(row, others_mw, len(own))
    short = exceeds(least_db - tolerance_db, 10 * np.log10(signal_mw / floor_mw))
    assignment.flag_served(short, f"Users whose real {fault}")


def _heard_mw(
    settings: UavSettings, power_dbm: Floats, ground_m: Floats, height_m: Floats
) -> Floats:
    excess_db: Floats | float = settings.los_loss_db
    if settings.environment in _ENVIRONMENTS:
        a, b, los_db, nlos_db = _ENVIRONMENTS[settings.environment]
        clear = 1 / (1 + a * np.exp(b * (a - np.degrees(np.arctan2(height_m, ground_m)))))
        excess_db = clear * los_db + (1 - clear) * nlos_db
    wavelength_m = 0.299792458 / settings.frequency_ghz
    free_space = (wavelength_m / (4 * np.pi)) ** 2 / (ground_m**2 + height_m**2)
    return free_space * 10 ** ((power_dbm - excess_db) / 10)
