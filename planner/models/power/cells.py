"""The cells of a `power` plan are its sites, at the power that it gives them."""

from planner.models.planned_cells import PlannedCells
from planner.models.power import PowerSettings
from planner.network.settings import NetworkSettings
from planner.plan.plan import Plan


def planned_cells(plan: Plan) -> PlannedCells:
    """Return the plan's cells. It serves by their signal if it is in watts, with no given links."""
    settings = PowerSettings.of(plan.settings)
    by_signal = settings.energy == "earth" and "links" not in plan.tables
    return PlannedCells.of_sites(plan, NetworkSettings.of(settings), has_link_budget=by_signal)
