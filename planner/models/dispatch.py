"""These functions ask a plan's own model for its audit, presentation, cells and objective."""

import math

import geopandas as gpd
from shapely import from_wkt, get_parts

from planner.core.errors import InputError
from planner.core.run import OPTIMAL_GAP
from planner.models import get_model
from planner.models.headline import add_caveats, area_of, caveats_of
from planner.models.interface import code_of
from planner.models.planned_cells import PlannedCells
from planner.plan.audit import TOLERANCE, Audit, exceeds
from planner.plan.plan import Plan
from planner.plan.presentation import MapLayer, Presentation


def check(plan: Plan) -> Audit:
    """Recompute every constraint and the objective, and compare with what the plan claims."""
    try:
        audit = code_of(get_model(plan.model), plan.settings).audit(plan)
    except InputError as error:  # An edit has left a radio, or its terrain, that cannot be read.
        return Audit(plan.objective, plan.served_share, [error.message])
    if plan.status != "partial":
        audit.violations += audit.unmet
    if not math.isclose(audit.objective, plan.objective, rel_tol=TOLERANCE):
        audit.violations.append(
            f"The tables give an objective of {audit.objective:.9g}, "
            f"but the plan states {plan.objective:.9g}."
        )
    if not math.isclose(audit.served_share, plan.served_share, abs_tol=TOLERANCE):
        audit.violations.append(
            f"The tables serve {audit.served_share:.4%} of the demand, "
            f"but the plan states {plan.served_share:.4%}."
        )
    if plan.lower_bound is not None and exceeds(plan.lower_bound, plan.objective):
        audit.violations.append("The stated lower bound is above the stated objective.")
    if plan.status == "optimal" and (plan.gap is None or plan.gap > OPTIMAL_GAP):
        audit.violations.append("The plan is called optimal, but its bound does not prove that.")
    return audit


def present(plan: Plan) -> Presentation:
    """Return what the plan's model says about it, with the assumptions that decide it."""
    presentation = code_of(get_model(plan.model), plan.settings).present(plan)
    add_caveats(presentation, caveats_of(plan))
    if area_of(plan):
        presentation.user_noun = "pixel"
    if outline := plan.details.get("keep_out_wkt"):
        areas = gpd.GeoDataFrame(geometry=get_parts(from_wkt(outline)), crs=plan.users.crs)
        presentation.layers.append(MapLayer("Keep-out areas", areas))
    return presentation


def planned_cells(plan: Plan) -> PlannedCells:
    """Return the plan's cells, as its tables now state them."""
    return code_of(get_model(plan.model), plan.settings).cells(plan)


def objective_name(plan: Plan) -> str:
    """Return what a plan's objective measures, under the plan's settings."""
    return get_model(plan.model).objective_under(plan.settings)
