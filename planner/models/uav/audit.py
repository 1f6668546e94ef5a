"""Checks a uav plan from its tables. The link budget is worked out afresh here."""

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.geo.space import Space, coordinates
from planner.models.covering.audit import Assignment, numbers
from planner.network.columns import TERRAIN_RADIUS_M
from planner.network.recheck import TOLERANCE_DB, recheck
from planner.network.settings import RadioSettings
from planner.network.snapshot import FILE_NAME, Snapshot
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan
from planner.radio.air_to_ground import ENVIRONMENTS
from planner.radio.units import SPEED_OF_LIGHT_M_S

_TOLERANCE_DB = 1e-5
_BLOCK_USERS = 256
_ALTITUDE_TOLERANCE_M = 0.05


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
    channel = _checked_channels(assignment)
    try:
        saved = _checked_terrain(assignment) if plan.settings["terrain"] else None
    except InputError as error:
        found.violations.append(str(error))
        return found
    with np.errstate(all="ignore"):
        _check_sinr(assignment, channel, saved)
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


def _checked_terrain(assignment: Assignment) -> Snapshot:
    """Also holds each waypoint's altitude to its height above that ground."""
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
    plan, settings, site = assignment.plan, assignment.plan.settings, assignment.site
    power_dbm, height_m = assignment.site_values("power_dbm"), assignment.site_values("height_m")
    assignment.flag_sites(assignment.on & (height_m <= 0), "UAVs whose height_m is not above 0")
    tolerance_db = _TOLERANCE_DB if saved is None else TOLERANCE_DB

    def heard_mw(uav: Rows, user: Rows, ground_m: Floats) -> Floats:
        rise_m, diffraction_db = height_m[uav], np.zeros(len(uav))
        if saved is not None:
            rise_m, diffraction_db = _over_terrain(plan, saved, height_m, uav, user)
            ground_m = np.maximum(ground_m, np.sqrt(np.maximum(1 - rise_m**2, 0)))
        return _heard_mw(plan, power_dbm[uav] - diffraction_db, ground_m, rise_m)

    signal_mw = heard_mw(site, assignment.user, assignment.distance_m)
    noise_mw = 10 ** (settings["noise_dbm"] / 10)

    least_db = settings["min_sinr_db"]
    preset_mw = 10 ** (settings["interference_dbm"] / 10) + noise_mw
    if settings["relax"] and plan.method == "rounding":
        # Rounding promises a limit on the stretch, and the plan an allowance that covers it.
        stretch = 1 + np.sqrt(2) * settings["epsilon"]
        nearer_mw = heard_mw(site, assignment.user, assignment.distance_m / stretch)
        too_far = exceeds(least_db - tolerance_db, 10 * np.log10(nearer_mw / preset_mw))
        assignment.flag_served(too_far, f"Users beyond {stretch:.3g} times their UAV's reach")
        least_db += 10 * np.log10(1 - plan.details.get("sinr_allowance", 0.0))
    sinr_db = 10 * np.log10(signal_mw / preset_mw)
    if saved is not None:
        assignment.flag_served(np.isnan(sinr_db), f"Users whose path is not in {FILE_NAME}")
    fault = f"SINR is below {least_db:.6g} dB"
    assignment.flag_served(exceeds(least_db - tolerance_db, sinr_db), f"Users whose {fault}")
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
        others_mw = heard_mw(flying[column], assignment.user[block][row], ground_m)
        floor_mw[block] += np.bincount(row, others_mw, len(own))
    short = exceeds(least_db - tolerance_db, 10 * np.log10(signal_mw / floor_mw))
    assignment.flag_served(short, f"Users whose real {fault}")


def _over_terrain(
    plan: Plan, saved: Snapshot, height_m: Floats, uav: Rows, user: Rows
) -> tuple[Floats, Floats]:
    """For each pair, how far the UAV is above the user, and the diffraction loss."""
    assert saved.ground is not None
    names = ("terrain", "clutter_height_m", "frequency_ghz", "user_height_m")
    settings, user_xy = {name: plan.settings[name] for name in names}, coordinates(plan.users)[user]
    cells = plan.sites[["id", "geometry"]].assign(antenna_height_m=height_m)
    links = recheck(cells, RadioSettings.of(settings), saved, uav, user_xy)
    rise_m = saved.ground.height_m(coordinates(cells)[uav]) + height_m[uav]
    rise_m -= saved.ground.height_m(user_xy) + settings["user_height_m"]
    slant_km = np.maximum(np.hypot(links.distance_m, rise_m), 1) / 1000
    return rise_m, links.loss_db - 92.4 - 20 * np.log10(settings["frequency_ghz"] * slant_km)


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
