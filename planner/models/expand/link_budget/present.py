"""The pages of a plan by link budget add its radios, and the signal before and after."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.core.wording import number
from planner.geo.space import Space, coordinates
from planner.models.backhaul.present import add_backhaul
from planner.models.covering.audit import numbers
from planner.models.expand.audit import candidate_xy
from planner.models.expand.base import EXISTING, SECTOR_COLUMNS
from planner.models.expand.link_budget import NewRadioSettings
from planner.models.expand.link_budget.cells import planned_cells
from planner.models.expand.present import present_sites
from planner.models.radio_map import add_radio
from planner.network.cells import describe_cells
from planner.network.propagation import Propagation
from planner.network.settings import NetworkSettings
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, MapLayer, Presentation

_SITE_COLUMNS = {
    "upgrade_of": "Upgrade of",
    "antenna_height_m": "Height (m)",
    "power_dbm": "Power (dBm)",
    "frequency_ghz": "Frequency (GHz)",
    "azimuth_deg": "Azimuth (°)",
    "capacity": "Capacity",
    "radius_m": "Furthest served (m)",
}
_SECTOR_LINE_SHARE = 0.1
"""A sector's line is this share of the distance that such sites serve to."""


def present(plan: Plan) -> Presentation:
    """Return what the pages show, with the radios, the candidates and the maps of the signal."""
    settings = NewRadioSettings.of(plan.settings)
    shown, order = present_sites(plan, settings), plan.tables["build_order"]
    shown.site_columns = shown.site_columns | _SITE_COLUMNS
    shown.user_columns = shown.user_columns | {"signal_dbm": "Signal (dBm)", "masts": "Masts"}
    if "backed_share" in plan.details:
        shown.figures.insert(3, Figure("With its backup", f"{plan.details['backed_share']:.2%}"))
    capacity = numbers(plan.sites, "capacity")
    if has_capacities := np.isfinite(capacity).any():
        limit = np.where(np.isfinite(capacity) & (capacity > 0), capacity, np.nan)
        shown.utilisation = pd.Series(numbers(plan.sites, "load") / limit)
    if (added := order["added_demand"].sum()) > 0:
        each = f"{number(order['cost'].sum() / added, 3)} units"
        shown.figures.insert(4, Figure("Cost for each newly covered", each))
        costs = {"Site": order["build_order"], "Cost for each": order["cost_per_added"]}
        data, axes = pd.DataFrame(costs).dropna(), ("Build order", "Cost for each")
        shown.charts.append(Chart("Cost for each newly covered", "line", data, *axes))
    shown.layers += _sectors(plan) + _candidates(plan)
    add_backhaul(shown, plan)
    planned = planned_cells(plan)
    if planned.on.any():
        before = planned.on[0] & (plan.sites["type"] == EXISTING).to_numpy()[planned.site]
        add_radio(shown, planned, before=before if before.any() else None, shown="signal")

    radio = NetworkSettings.of(settings)
    model = Propagation(describe_cells(planned.cells, radio, {}), radio).in_words
    shown.assumptions.insert(
        0,
        "Interference does not limit coverage. A site covers where it gives, in the median, "
        f"at least {settings.cover_in_words}, by {model}.",
    )
    source = "proposed " * (settings.candidates is None)
    shown.assumptions.append(
        f"The bound holds for the {len(plan.tables['candidates']):,} {source}candidates, with the "
        "types and azimuths that were offered. Another position may do better."
    )
    if "upgrade_of" in plan.sites:
        shown.assumptions.append("An upgrade adds its radio to a mast, whose cells stay on.")
    if has_capacities:
        shown.assumptions.append(
            "A site's sectors share its capacity. Nobody changes site along the build order, so a "
            "step may be able to serve more than it says."
        )
    return shown


def _sectors(plan: Plan) -> list[MapLayer]:
    """Return a line for each sector, as the map itself draws only one antenna for each site."""
    azimuths = np.column_stack([numbers(plan.sites, name) for name in SECTOR_COLUMNS])
    site, sector = np.nonzero(np.isfinite(azimuths) & plan.sites[["on"]].to_numpy(bool))
    if not len(site):
        return []
    xy, azimuth_deg = coordinates(plan.sites)[site], azimuths[site, sector]
    length_m = _SECTOR_LINE_SHARE * np.nanmedian(numbers(plan.sites, "radius_m")[site])
    ends = Space.of(plan.users).offset(xy, azimuth_deg, length_m)
    facts = {"Site": plan.sites["id"].to_numpy()[site], "Azimuth (°)": azimuth_deg}
    lines = shapely.linestrings(np.stack([xy, ends], axis=1))
    sectors = gpd.GeoDataFrame(facts, geometry=lines, crs=plan.users.crs)
    return [MapLayer("Sectors of new sites", sectors)]


def _candidates(plan: Plan) -> list[MapLayer]:
    listed, space = plan.tables["candidates"], Space.of(plan.users)
    points = space.points(candidate_xy(listed, space))
    marks = gpd.GeoDataFrame({"Candidate": listed["id"].array}, geometry=points)
    return [MapLayer("Candidates", marks, shown=False)] if len(marks) else []
