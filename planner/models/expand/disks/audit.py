"""This audit checks a plan of disks from its tables, on geodesics and bearings of its own."""

import numpy as np
import pyproj
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats
from planner.core.wording import number
from planner.geo.space import GEOD, WGS84, Space, coordinates
from planner.models.covering.audit import Assignment, numbers, texts
from planner.models.expand.audit import candidate_xy, check_goal, read_sites
from planner.models.expand.base import AZIMUTH_COLUMNS
from planner.models.expand.disks import DiskSettings
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan

_ROUNDING_DEG = 1e-4


def audit(plan: Plan) -> Audit:
    """Check the new sites against their types and allowed positions, and who is in their reach."""
    assignment, is_new, is_existing = read_sites(plan)
    settings, names = DiskSettings.of(plan.settings), texts(plan.sites, "type")
    for column in ("radius_m", "cost"):
        stated = names.map(settings.by_type(column)).to_numpy(float)
        differs = ~np.isclose(numbers(plan.sites, column), stated, rtol=1e-6, atol=0)
        assignment.flag_sites(is_new & differs, f"Sites whose {column} is not their type's")
    # A plane may be in any unit, so there the tolerance follows the radii.
    least_m = min(filter(None, settings.by_type("radius_m").values()))
    same_m = 0.01 if Space.of(plan.users).geographic else 1e-3 * least_m
    _check_reach(assignment, settings, is_new, same_m)
    _check_positions(assignment, settings, is_new, is_existing, same_m)
    cost = float(names[is_new].map(settings.by_type("cost")).astype(float).sum())
    return check_goal(assignment, cost, is_new, is_existing)


def _check_reach(
    assignment: Assignment, settings: DiskSettings, is_new: Flags, same_m: float
) -> None:
    plan, site, distance_m = assignment.plan, assignment.site, assignment.distance_m
    radius_m = numbers(plan.sites, "radius_m")[site]
    outside = exceeds(distance_m / same_m, radius_m / same_m + 1e-4)
    assignment.flag_served(outside, "Users outside their site's radius_m")
    if settings.sectors != 3:
        return
    azimuths = np.column_stack([numbers(plan.sites, name) for name in AZIMUTH_COLUMNS])
    aimed = np.isfinite(azimuths.sum(axis=1))
    assignment.flag_sites(is_new & ~aimed, "New sites without three azimuths")
    least_deg = settings.azimuth_separation_deg
    close = (_angle_between(azimuths, np.roll(azimuths, 1, axis=1)) < least_deg - 1e-9).any(axis=1)
    fault = f"Sites with azimuths less than {least_deg} degrees apart"
    assignment.flag_sites(is_new & close, fault)

    start, end = coordinates(plan.sites)[site], coordinates(plan.users)[assignment.user]
    if Space.of(plan.users).geographic:
        bearing = np.asarray(GEOD.inv(*start.T, *end.T)[0])
    else:
        bearing = np.degrees(np.arctan2(*(end - start).T))
    off_deg = _angle_between(azimuths[site], bearing[:, None]).min(axis=1) - _ROUNDING_DEG
    to_edge = off_deg / settings.sector_edge_deg
    fall = 1 - settings.sector_edge_reach
    reach_m = np.where(to_edge <= 1, radius_m * (1 - fall * to_edge), 0.0)
    missed = exceeds(distance_m / same_m, reach_m / same_m + 1e-4) & is_new[site] & aimed[site]
    assignment.flag_served(missed & ~outside, "Users outside their site's sectors")


def _angle_between(one_deg: Floats, other_deg: Floats) -> Floats:
    return np.abs((one_deg - other_deg + 180) % 360 - 180)


def _check_positions(
    assignment: Assignment, settings: DiskSettings, is_new: Flags, is_existing: Flags, same_m: float
) -> None:
    plan = assignment.plan
    space, xy = Space.of(plan.users), coordinates(plan.sites)

    def flag(broken: Flags, fault: str) -> None:
        assignment.audit.flag(broken, texts(plan.sites, "id")[is_new], f"New sites {fault}")

    if "candidates" in plan.tables:
        listed = candidate_xy(plan.tables["candidates"], space)
        tree = KDTree(space.cartesian_m(listed[np.isfinite(listed).all(axis=1)]))
        flag(tree.query(space.cartesian_m(xy[is_new]))[0] > same_m, "at no candidate")
        return
    inputs = np.concatenate([xy[is_existing], coordinates(plan.users)])
    inputs = inputs[np.isfinite(inputs).all(axis=1)]
    match plan.details.get("grid"):
        case {"step_m": float() | int() as step_m, "crs": crs, "box": box} if len(inputs):
            step_m = settings.grid_m or step_m
            map_m, margin_m = _on_map(xy[is_new], crs), min(same_m, step_m / 10)
            off_m = np.abs(map_m - np.round(map_m / step_m) * step_m).max(axis=1)
            flag(~(off_m <= margin_m), f"off the grid of {number(step_m)} m")
            if box == "degrees":
                outside = _beyond(*_unwrapped(xy[is_new], inputs), 1e-7)
            else:
                outside = _beyond(map_m, _on_map(inputs, crs), same_m)
            flag(outside, "outside the inputs' bounding box")
        case _:
            assignment.audit.violations.append("plan.json has neither a grid nor candidates.")


def _on_map(xy: Floats, crs: str | None) -> Floats:
    if crs is None:
        return xy
    return np.column_stack(pyproj.Transformer.from_crs(WGS84, crs, always_xy=True).transform(*xy.T))


def _unwrapped(xy: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """Return both with longitudes from 0 to 360, if the inputs lie across the antimeridian."""
    if np.ptp(inputs[:, 0] % 360) >= np.ptp(inputs[:, 0]):
        return xy, inputs
    return (xy + np.array([0, 90])) % 360, (inputs + np.array([0, 90])) % 360


def _beyond(points: Floats, inputs: Floats, margin: float) -> Flags:
    outside = (points < inputs.min(axis=0) - margin) | (points > inputs.max(axis=0) + margin)
    return np.asarray(outside.any(axis=1))
