"""The views tell the page about the project's files, sites and changes."""

from dataclasses import asdict, replace
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.app import advice
from planner.app.edits import PEOPLE, SHAPE_NOUNS, TABLE_ROLES
from planner.app.intake import EXAMPLES
from planner.app.project import State
from planner.app.questions import (
    QUESTIONS,
    READING_LABELS,
    control,
    file_settings,
    form,
    label_and_unit,
)
from planner.app.tables import Tables, read_options, reading_model, typical_values
from planner.core.errors import InputError
from planner.core.messages import subject_of
from planner.core.wording import count, number
from planner.geo.space import coordinates
from planner.plan.folder import as_json
from planner.reading.description import describe
from planner.reading.formats import layer_names
from planner.reading.links import LINK_FIELDS
from planner.reading.sources import declared_columns

_MAIN_SITE_COLUMNS = (
    "antenna_height_m",
    "height_m",
    "azimuth_deg",
    "tilt_deg",
    "capacity",
    "radius_m",
    "cpu_gcycles",
)
_POSITIONS = ("lon", "lat", "x", "y", "wkt", "lonlat", "latlon")
_MOST_COLUMNS = 200
_MOST_FORCED = 300
"""The badges of more forced sites than this would hide the map."""


def catalogue() -> dict[str, Any]:
    """Return what never changes on the page: the examples, the questions and the labels."""
    roles = {"area": "Study area"} | {name: label_and_unit(name)[0] for name in file_settings()}
    return {
        "examples": [
            {"name": name, "title": each.title, "about": each.about}
            for name, each in EXAMPLES.items()
        ],
        "questions": [
            {"name": q.name, "title": q.title, "about": q.model.summary, "rare": q.is_rare}
            for q in QUESTIONS.values()
        ],
        "readingLabels": READING_LABELS,
        "otherRoles": {"links": "Links"} | roles,
    }


def project_view(
    state: State, tables: Tables | None, said: list[tuple[str, str]]
) -> dict[str, Any]:
    """Return the project as the page shows it. `said` has the tone and text of more remarks."""
    sources = tables and tables.sources
    frames = {"sites": sources.sites, "users": sources.users} if sources else {}
    remarks = list(said)
    if sources:
        remarks += [("warning", each) for each in sources.warnings]
        remarks += [("note", each) for each in sources.notes]
    full = {
        role: frame.columns[frame.notna().all()] if len(frame) else ()
        for role, frame in frames.items()
    }
    return {
        "files": [{"path": file, "name": PurePosixPath(file).name} for file in state.files],
        "roles": state.roles,
        "reading": state.reading,
        "counts": {role: len(frame) for role, frame in frames.items()},
        "remarks": [
            {"tone": tone, "parts": advice.parts(text), "subject": subject_of(text)}
            for tone, text in remarks
        ],
        "question": state.question,
        "form": state.question and form(QUESTIONS[state.question], state, full),
        "forced": _forced(frames["sites"]) if frames else [],
        "shapes": [_shape_view(shape, state, tables) for shape in state.shapes],
        "siteEdits": [
            {"id": site, "text": _edit_words(edit)} for site, edit in state.sites.items()
        ],
    }


def _forced(sites: gpd.GeoDataFrame) -> list[list[Any]]:
    """Return the status and the position of each site that is forced on or off."""
    if "status" not in sites:
        return []
    forced = sites[sites["status"].isin(["on", "off"]) & sites.geometry.notna()]
    marks = dict.fromkeys(
        zip(forced["status"], map(tuple, coordinates(forced).tolist()), strict=True)
    )
    return [list(mark) for mark in marks] if len(marks) <= _MOST_FORCED else []


def _shape_view(shape: dict[str, Any], state: State, tables: Tables | None) -> dict[str, Any]:
    noun = SHAPE_NOUNS[shape["kind"]].capitalize()
    if shape["kind"] != "crowd":
        return shape | {"title": noun}
    fields = [each for each in reading_model(state).user_columns if each.kind == "number"]
    usual = typical_values(tables.sources.users, (each.name for each in fields)) if tables else {}
    controls = [control(PEOPLE, PEOPLE.name, shape["people"], main=True)] + [
        control(
            replace(each, default=usual.get(each.name, each.default)),
            each.name,
            shape["values"].get(each.name),
            main=True,
        )
        for each in fields
    ]
    return shape | {"title": f"{noun} of {shape['people']:,}", "controls": controls}


def _edit_words(edit: dict[str, Any]) -> str:
    if edit.get("deleted"):
        return "deleted"
    values = edit.get("values", {})
    words = ["added"] if edit.get("added") else ["moved"] if "position" in edit else []
    if values.get("status") in ("on", "off"):
        words.append(f"forced {values['status']}")
    if not edit.get("added"):
        words += [_value_words(name, value) for name, value in values.items() if name != "status"]
    return ", ".join(words) or "left to the plan"


def _value_words(name: str, value: Any) -> str:
    label, unit = label_and_unit(name)
    shown = "cleared" if value is None else f"{_shown(value)} {unit}".replace(" °", "°")
    return f"{label.lower()} {shown}".strip()


def _shown(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value).removeprefix("files/")


def differences(states: list[State]) -> list[list[str]]:
    """Return a row for each input in which two states differ, with its name and its two values."""
    first, second = map(_inputs, states)
    names = (name for name in first | second if first.get(name) != second.get(name))
    return [[name, first.get(name, ""), second.get(name, "")] for name in names]


def _inputs(state: State) -> dict[str, str]:
    question = QUESTIONS[state.question or "power"]
    rows = {"Question": question.title} | {
        r.capitalize(): _shown(f) for r, f in state.roles.items()
    }
    rows |= {key: _shown(value) for key, value in (state.reading | question.given(state)).items()}
    rows |= {f"Site {site}": _edit_words(edit) for site, edit in state.sites.items()}
    for shape in state.shapes:
        drawn = count(shape["people"], "user") if "people" in shape else "drawn"
        rows[f"{SHAPE_NOUNS[shape['kind']].capitalize()} {shape['number']}"] = drawn
    return rows


def site_view(state: State, tables: Tables, site: str) -> dict[str, Any] | None:
    """Return a site's card, or None if it is not in the table, such as one that a plan proposes."""
    sites = tables.sources.sites
    rows = np.flatnonzero(sites["id"] == site)
    if not len(rows):
        return None
    row, xy = sites.iloc[rows[0]], coordinates(sites)
    given = QUESTIONS[state.question].given(state) if state.question else {}
    controls = [
        control(
            replace(each, default=given.get(f"sites.{each.name}", each.default)),
            each.name,
            None if pd.isna(value := row.get(each.name)) else value,
            main=each.name in _MAIN_SITE_COLUMNS or (each.default is None and not each.optional),
        )
        for each in reading_model(state).site_columns
        if each.name != "status" and each.kind != "path"
    ]
    mast = sites["id"][(xy == xy[rows[0]]).all(axis=1)].tolist()
    view = {
        "id": site,
        "position": xy[rows[0]] if mast else None,
        "mast": mast or [site],
        "status": "candidate" if pd.isna(row.get("status")) else row["status"],
        "controls": controls,
    }
    return dict(as_json(view))


def files_view(folder: Path, state: State) -> dict[str, Any]:
    """Return how each table is read, column by column, as far as it can be read."""
    return {role: _file_view(folder, state, role) for role in TABLE_ROLES if role in state.roles}


def _file_view(folder: Path, state: State, role: str) -> dict[str, Any]:
    path, model = folder / state.roles[role], reading_model(state)
    options = replace(read_options(state, model, folder), where=(), skip_bad_rows=True)
    try:
        found = describe(path, role, replace(model, takes_links=True), options)
    except InputError:
        try:
            return {"layers": layer_names(path), "tables": []}
        except InputError:
            return {"layers": [], "tables": []}
    fields = {**declared_columns(model), "links": LINK_FIELDS}
    tables = [
        asdict(replace(table, columns=table.columns[:_MOST_COLUMNS]))
        | {
            "keys": [
                *(("id", *_POSITIONS) if table.role != "links" else ()),
                *(each.name for each in fields[table.role]),
            ]
        }
        for table in found.tables
        if table.role == role or table.role not in state.roles
    ]
    return dict(as_json({"format": found.format, "layers": found.layers, "tables": tables}))
