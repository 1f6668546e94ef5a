"""These views show the project's sites: one on its card, a path between two, or all in a table."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from planner.app.advice import PAGE
from planner.app.forms import control
from planner.app.view import Cells, Control, LinkCard, SiteCard
from planner.core.declaration import OUTSIDE_AREA, SITE_STATUS
from planner.core.errors import InputError
from planner.core.fields import Field
from planner.core.messages import worded
from planner.geo.space import coordinates
from planner.network.cells import mast_numbers
from planner.plan.folder import as_json
from planner.plan.presentation import lead_and_rest
from planner.project.project import Project
from planner.project.questions import Question, question_of
from planner.project.reader import reading_model
from planner.project.state import State
from planner.project.tables import Tables
from planner.single_link import LINK, EndSettings, report
from planner.single_link.compute import examine
from planner.single_link.ends import find_end

_MAIN = (
    "antenna_height_m",
    "height_m",
    "azimuth_deg",
    "tilt_deg",
    "capacity",
    "radius_m",
    "cpu_gcycles",
    *("server_status", "server_ghz", "server_cost"),
)
_PLANNED = {"candidate": "Plan decides", "on": "Force on", "off": "Force off"}
_SWITCHED = {"candidate": "On", "off": "Leave out"}


def _statuses(state: State) -> dict[str, str]:
    model = question_of(state).model
    switches_cells = model.methods and model.outage_columns[0] == "on"
    return _PLANNED if switches_cells or not state.question else _SWITCHED


def _controls(state: State, tables: Tables, row: pd.Series) -> list[Control]:
    """Return a control for each column that can be edited. The main ones are in use, or needed."""

    def is_main(field: Field) -> bool:
        return field.name in _MAIN or (field.default is None and not field.optional)

    return [
        control(
            replace(each, default=tables.settings.get(f"sites.{each.name}", each.default)),
            each.name,
            None if pd.isna(value := row.get(each.name)) else value,
            main=is_main(each),
        )
        for each in reading_model(state).site_columns
        if each.name not in (SITE_STATUS.name, OUTSIDE_AREA.name)
    ]


def site_card(state: State, tables: Tables, site: str) -> SiteCard | None:
    """Return a site's card, or None if it is not in the table, such as one that a plan proposes."""
    cells = tables.cells
    if not len(rows := np.flatnonzero(cells["id"] == site)):
        return None
    row, masts, xy = cells.iloc[rows[0]], mast_numbers(cells), coordinates(cells)[rows[0]]
    statuses, status, remark = _statuses(state), str(row.get("status")), None
    if area := tables.in_closed_area.get(site):
        remark = f"It is in a {area}, but stays on because you forced it on."
        if status == "off":
            remark = f"It is out of service because it is in a {area}, unless you force it on."
        statuses = {"on": "Force on", "off": "Off"}
    return {
        "id": site,
        "position": xy.tolist() if np.isfinite(xy).all() else None,
        "mast": cells["id"][masts == masts[rows[0]]].tolist(),
        "status": status if status in statuses else SITE_STATUS.default,
        "statuses": statuses,
        "remark": remark,
        "controls": _controls(state, tables, row),
    }


def link_card(project: Project, asked: dict[str, Any]) -> LinkCard:
    """Return the path between the ends `a` and `b`, under any `EndSettings` beside them."""
    if (tables := project.tables) is None:
        raise InputError("The project's files cannot be read yet.")
    question, own = Question(LINK, ""), tables.settings | asked
    given = question.given(project.state)
    given |= {key: project.folder / file for key, file in question.files(project.state).items()}
    given |= {each.name: own[each.name] for each in EndSettings.fields if each.name in own}
    sources = replace(tables.sources, sites=tables.cells, notes=[], warnings=[])
    a, b = (find_end(str(asked[end]), sources, None) for end in "ab")
    shown = report.present(link := examine(a, b, sources, given))
    values = link.settings.as_dict() | link.ends["height_m"].rename("height_{}_m".format).to_dict()
    return {
        "ids": link.ends["id"].tolist(),
        "verdict": shown.verdict,
        "figures": [(label, lead_and_rest(value)) for label, value in shown.figures],
        "profile": report.profile_svg(link, 440),
        "budget": report.budget_rows(link),
        "remarks": [worded(each, PAGE) for each in (*link.warnings, *link.notes)],
        "controls": [control(f, f.name, values[f.name]) for f in EndSettings.fields],
    }


def cell_table(state: State, tables: Tables | None) -> Cells:
    """Return the table of the sites, with the columns that are in use and the main ones."""
    if tables is None:
        return {"ids": [], "positions": [], "columns": [], "rows": [], "statuses": {}}
    cells, blank = tables.cells, pd.Series()
    wanted = (c for c in _controls(state, tables, blank) if c["main"] or c["key"] in cells)
    columns = [control(SITE_STATUS, SITE_STATUS.name, None), *wanted]
    table = pd.DataFrame(cells).reindex(columns=[each["key"] for each in columns]).astype(object)
    table = table.where(table.notna(), None).replace(np.inf, "inf")
    positions = [None if np.isnan(x) else [x, y] for x, y in coordinates(cells).tolist()]
    rows, ids = as_json(table.to_numpy().tolist()), cells["id"].tolist()
    found = {"ids": ids, "positions": positions, "columns": columns, "rows": rows}
    return cast(Cells, found | {"statuses": _PLANNED | _statuses(state)})
