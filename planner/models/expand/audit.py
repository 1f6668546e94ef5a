"""Checks an expand plan from its tables: the goal, and the rules that all new sites keep."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags
from planner.core.wording import number
from planner.geo.space import Space, coordinates
from planner.models.covering.audit import Assignment, texts
from planner.models.expand import EXISTING, has_radii
from planner.models.expand.disks.audit import check_disks
from planner.models.expand.link_budget.audit import check_radios, upgrades
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan


def audit(plan: Plan) -> Audit:
    """`load`, `region`, signals and the build order are results: an edit may leave them stale."""
    found, types = Audit(), plan.settings["types"]
    assignment, names = Assignment.read(plan, found), texts(plan.sites, "type")
    is_existing = (names == EXISTING).to_numpy()
    is_new = assignment.on & ~is_existing
    placed = ~np.isnan(coordinates(plan.sites).sum(axis=1))
    assignment.flag_sites(~placed, "Sites with no position")
    assignment.check_links()
    unknown = is_new & ~names.isin(list(types)).to_numpy()
    assignment.flag_sites(unknown, f"New sites whose type is not one of {', '.join(types)}")
    is_built = is_new & placed
    if has_radii(plan.settings):
        cost = check_disks(assignment, is_new, is_existing)
    else:
        cost = check_radios(assignment, is_built & ~unknown, is_existing & placed)
        is_built &= ~upgrades(plan.sites, is_existing)
    _check_spacing(assignment, is_built, is_built | (is_existing & placed))
    _check_keep_out(assignment, is_built)

    demand, budget = assignment.user_values("demand"), plan.settings["budget"]
    served = np.minimum(np.bincount(assignment.user, assignment.share, len(demand)), 1.0)
    uncovered = float(demand @ np.where(served > 1 - 1e-9, 0.0, 1 - served))
    found.served_share = 1 - uncovered / (float(demand.sum()) or 1.0)
    found.objective = cost if budget is None else uncovered
    if budget is not None and exceeds(cost, budget):
        found.violations.append(
            f"The new sites cost {number(cost)}; the budget is {number(budget)}."
        )
    if budget is None and found.served_share < plan.settings["coverage"] - 1e-9:
        found.unmet.append(
            f"The plan covers {found.served_share:.4%} of the demand, and coverage asks for "
            f"{plan.settings['coverage']:.4%}."
        )
    return found


def _check_spacing(assignment: Assignment, is_new: Flags, stands: Flags) -> None:
    plan = assignment.plan
    space, xy, spacing_m = Space.of(plan.users), coordinates(plan.sites), plan.settings["spacing_m"]
    new, standing = np.flatnonzero(is_new), np.flatnonzero(stands)
    if not len(new) or len(standing) < 2:
        return
    # The nearest is the site itself, or another in the same place.
    tree = KDTree(space.cartesian_m(xy[standing]))
    neighbour = standing[tree.query(space.cartesian_m(xy[new]), [2])[1][:, 0]]
    crowded = np.zeros(len(xy), dtype=bool)
    crowded[new] = space.distance_m(xy[new], xy[neighbour]) <= spacing_m
    assignment.flag_sites(crowded, f"New sites within {number(spacing_m)} m of another site")


def _check_keep_out(assignment: Assignment, is_new: Flags) -> None:
    plan = assignment.plan
    if plan.settings["keep_out"] is None:
        return
    area = shapely.from_wkt(plan.details.get("keep_out_wkt"), on_invalid="ignore")
    if area is None:
        assignment.audit.violations.append("keep_out_wkt in plan.json is not a valid outline.")
    inside = shapely.intersects_xy(area, *coordinates(plan.sites).T)
    assignment.flag_sites(is_new & inside, "New sites in a keep-out area")
