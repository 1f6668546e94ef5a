"""Both audits of an `expand` plan check the goal, and the rules that all new sites keep, here."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats
from planner.core.wording import number
from planner.geo.space import Space, coordinates
from planner.models.covering.audit import Assignment, numbers, texts
from planner.models.expand.base import EXISTING, BuildSettings
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan


def read_sites(plan: Plan) -> tuple[Assignment, Flags, Flags]:
    """Start an audit, and return which sites are new and which are existing ones.

    A site with no position, or of an unknown type, is reported and is neither.
    """
    assignment, names = Assignment(plan, Audit()), texts(plan.sites, "type").to_numpy()
    types = list(BuildSettings.of(plan.settings).types)
    placed = ~np.isnan(coordinates(plan.sites).sum(axis=1))
    assignment.flag_sites(~placed, "Sites with no position")
    assignment.check_links()
    unknown = assignment.on & ~np.isin(names, [EXISTING, *types])
    assignment.flag_sites(unknown, f"New sites whose type is not one of {', '.join(types)}")
    return assignment, assignment.on & placed & np.isin(names, types), placed & (names == EXISTING)


def candidate_xy(candidates: pd.DataFrame, space: Space) -> Floats:
    """Return the positions in a plan's table of candidates, with NaN where it has none."""
    return np.column_stack([numbers(candidates, axis) for axis in space.axes])


def check_goal(assignment: Assignment, cost: float, is_built: Flags, is_existing: Flags) -> Audit:
    """End an audit with the spacing and the keep-out areas of the new masts, and with the goal.

    `load`, `region`, signals and the build order are results, which an edit may leave stale.
    """
    found, settings = assignment.audit, BuildSettings.of(assignment.plan.settings)
    _check_spacing(assignment, settings.spacing_m, is_built, is_built | is_existing)
    if settings.keep_out is not None:
        # Before format 4, a mast in a keep-out area could still be upgraded.
        is_new = is_built if assignment.plan.format_version < 4 else assignment.on & ~is_existing
        assignment.check_keep_out(is_new, "New sites", shapely.intersects_xy)
    demand, budget = assignment.user_values("demand"), settings.budget
    served = np.minimum(np.bincount(assignment.user, assignment.share, len(demand)), 1.0)
    uncovered = float(demand @ np.where(served > 1 - 1e-9, 0.0, 1 - served))
    found.served_share = 1 - uncovered / (float(demand.sum()) or 1.0)
    found.objective = cost if budget is None else uncovered
    if budget is not None and exceeds(cost, budget):
        found.violations.append(
            f"The new sites cost {number(cost)}; the budget is {number(budget)}."
        )
    if budget is None and found.served_share < settings.coverage - 1e-9:
        found.unmet.append(
            f"The plan covers {found.served_share:.4%} of the demand, and coverage asks for "
            f"{settings.coverage:.4%}."
        )
    return found


def _check_spacing(assignment: Assignment, spacing_m: float, is_new: Flags, stands: Flags) -> None:
    space, xy = Space.of(assignment.plan.users), coordinates(assignment.plan.sites)
    new, standing = np.flatnonzero(is_new), np.flatnonzero(stands)
    if not len(new) or len(standing) < 2:
        return
    # The nearest is the site itself, or another in the same place.
    tree = KDTree(space.cartesian_m(xy[standing]))
    neighbour = standing[tree.query(space.cartesian_m(xy[new]), [2])[1][:, 0]]
    crowded = np.zeros(len(xy), dtype=bool)
    crowded[new] = space.distance_m(xy[new], xy[neighbour]) <= spacing_m
    assignment.flag_sites(crowded, f"New sites within {number(spacing_m)} m of another site")
