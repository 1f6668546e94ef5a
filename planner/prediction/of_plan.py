"""Turns a plan into what a prediction reads: its cells, its users, its settings and its ground."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Flags
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message, named
from planner.geo.area import Area
from planner.geo.space import Space, coordinates
from planner.models import get_model
from planner.models.dispatch import planned_cells
from planner.models.headline import area_of
from planner.models.planned_cells import PlannedCells
from planner.models.settings import (
    RIVALS,
    chosen_settings,
    dotted,
    resolve_settings,
)
from planner.network.cells import describe_cells
from planner.network.devices import Devices
from planner.network.settings import NetworkSettings
from planner.network.snapshot import Snapshot
from planner.plan.plan import Plan
from planner.prediction import PREDICT
from planner.prediction.plan_ground import kept_parts, outdated_settings
from planner.reading.cell_sheet import as_checked
from planner.reading.options import LOCAL, ReadOptions


class Asked(NamedTuple):
    """`Asked` holds what a prediction is to be made from, before it is read."""

    sites: Any
    users: Any
    settings: dict[str, Any]
    """These are the settings that were given, by dotted key."""
    reading: ReadOptions
    saved: Snapshot | None = None
    of_plan: str = ""
    """This sentence says which plan the cells are of, if they are of one."""
    area: Area | None = None
    """This is the area of a plan that was made without users."""
    warnings: Sequence[str] = ()
    parts_mbps: pd.DataFrame | None = None
    """This is a period's traffic as the plan fixed it, by the users' ids and the layers' names."""


def of_plan(plan: Plan, asked: Asked) -> Asked:
    """Return what was asked, with the plan's cells, users and radio wherever it gives none."""
    planned, resolved = planned_cells(plan), resolve_settings(PREDICT, asked.settings)
    if (radio := planned.settings) is None:
        raise InputError(
            f"A plan of the {plan.model} model has no cells with a link budget to predict from. "
            "Give a table of cells in its place."
        )
    period = resolved["period"] or (planned.periods[0] if len(planned.periods) == 1 else None)
    if not len(cells := _only(planned.table(period))):
        raise InputError("The plan has no site that is on, so there is no signal to predict.")
    own = chosen_settings(PREDICT, {f.name: getattr(radio, f.name) for f in NetworkSettings.fields})
    own |= dotted({"min_sinr_db": planned.min_sinr_db})
    given = {key: resolved[key] for key in asked.settings.keys() & resolved.keys()}
    replaced = (name for pair in RIVALS if given.keys() & pair for name in pair)
    for key in (*outdated_settings(radio, given), *replaced):
        own.pop(key, None)
    warnings: list[str] = []
    saved = kept_parts(plan, given, warnings)
    # A prediction's types have no cost, so they do not take a macro's figures as the plan's do.
    as_read = replace(radio, types=resolve_settings(PREDICT, own)["types"])
    for name, is_filled in _filled_in(cells, as_read, plan.model).items():
        cells[name] = cells[name].mask(is_filled)
        own |= dotted({"sites": {name: radio.sites.get(name)}})
    cells = _only(cells)
    warnings += _overruled(asked, own, cells)
    if "links" in plan.tables:
        warnings.append(
            "The plan was made from a table of links. The prediction takes every path loss from "
            "the positions instead, so the two may differ."
        )
    users, area, parts_mbps = asked.users, None, None
    if users is None and period is not None and planned.traffic_mbps is not None:
        parts = {name: mbps[planned.row_of(period)] for name, mbps in planned.traffic_mbps.items()}
        parts_mbps = pd.DataFrame(parts, plan.users["id"])
    if users is None and parts_mbps is None and (pixels := area_of(plan)):
        space, half_m = Space.of(plan.users), np.full(len(plan.users), pixels.half_diagonal_m)
        area = Area(space.disks(coordinates(plan.users), half_m, 8).union_all(), space, "the plan")
    elif users is None:
        users = _users(planned, parts_mbps)
    reading = replace(asked.reading, columns=as_checked(cells) | dict(asked.reading.columns))
    if plan.users.crs is None and not reading.crs:
        reading = replace(reading, crs=LOCAL)
    note = _which_cells(planned, cells, period)
    settings, parts_mbps = own | asked.settings, None if given.get("layers") else parts_mbps
    return Asked(cells, users, settings, reading, saved, note, area, warnings, parts_mbps)


def _which_cells(planned: PlannedCells, cells: gpd.GeoDataFrame, period: str | None) -> str:
    power = "at their power there" if "power_dbm" in cells else "at full power, as it sets none"
    which, fixes = f"on in a plan of the {planned.plan.model} model, {power}.", []
    if len(planned.periods) > 1 and period is None:
        which = f"ever {which}"
        fixes.append(Fix("For one period", settings={"period": Blank(planned.periods[0])}))
    elif len(planned.periods) > 1 and period is not None:
        which = f"{which} The period is {planned.periods[planned.row_of(period)]}."
    return Message(f"The cells are the {len(cells):,} that are {which}", *fixes, subject="period")


def _users(planned: PlannedCells, parts_mbps: pd.DataFrame | None) -> gpd.GeoDataFrame:
    """Return the plan's users, with the site that it gave each, or their traffic in a period."""
    plan = planned.plan
    given, weight = plan.users, get_model(plan.model).demand_under(plan.settings)
    users = given.filter(["id", weight, *Devices._fields, given.geometry.name])
    users = users.assign(demand=given.get(weight, 1.0))
    if parts_mbps is not None:
        traffic_mbps = parts_mbps.sum(axis=1).to_numpy()
        return users.assign(demand=traffic_mbps, demand_mbps=traffic_mbps)
    has_sectors = len(planned.cells) > len(planned.plan.sites)
    return users if has_sectors else users.assign(planned_site=given["site"])


def _filled_in(cells: gpd.GeoDataFrame, radio: NetworkSettings, model: str) -> dict[str, Flags]:
    """Return, by column, the cells whose figure only repeats what the plan's settings give.

    Left in the table, such a figure would win over a new setting.
    """
    found, chosen = {}, {"power_dbm"} & set(get_model(model).result_columns)
    for name in cells.select_dtypes("number").columns.difference(list(chosen)):
        without = cells.assign(**{name: radio.sites.get(name, np.nan)})
        with suppress(InputError):  # The cell's type has no such figure, so it is the cell's own.
            usual = describe_cells(without, radio, {}).get(name, without[name])
            if (is_filled := np.isclose(cells[name], usual, rtol=1e-12, atol=0)).any():
                found[name] = is_filled
                # Of two figures that follow from each other, as EIRP and power do, one must stay.
                cells = cells.assign(**{name: cells[name].mask(is_filled, without[name])})
    return found


def _overruled(asked: Asked, own: dict[str, Any], cells: gpd.GeoDataFrame) -> list[str]:
    """Return a warning for each new setting that some cells' own figures win over."""
    changed = (
        k for k, v in asked.settings.items() if str(v) != str(own.get(k)) and "sites." not in k
    )
    read = cells.columns.difference([key.rpartition(".")[2] for key in asked.reading.columns])
    forms = defaultdict(tuple, {each.name: each.forms for each in PREDICT.site_columns})
    return [
        Message(
            named(key),
            f" does not change the cells that have their own {names[0]}.",
            Fix("To ignore theirs", columns={f"sites.{each}": "" for each in names}),
        )
        for key in changed
        if (names := [name for name in read if key.rpartition(".")[2] in (name, *forms[name])])
    ]


def _only(cells: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the id, the position, and those of a prediction's columns that have a value."""
    names = (each.name for each in PREDICT.site_columns)
    filled = [name for name in names if name in cells and cells[name].notna().any()]
    return cells[["id", *filled, cells.geometry.name]].copy()
