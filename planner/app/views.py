"""The views tell the page about the project's files, edits, question and variants."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import PurePosixPath
from typing import Any

import geopandas as gpd

from planner.app import advice, recent
from planner.app.forms import control, form
from planner.app.view import Button, Catalogue, Change, Parts, ProjectView, Remark, Variant
from planner.calibration import CALIBRATE
from planner.core.errors import InputError
from planner.core.messages import subject_of
from planner.core.private_paths import short_path
from planner.geo.space import coordinates
from planner.plan.folder import as_json
from planner.project.edits import described
from planner.project.intake import EXAMPLES, PLAN
from planner.project.jobs import CUT_OFF, WITHOUT_SITES
from planner.project.labels import READING_LABELS, key_label, label_and_unit, value_words
from planner.project.project import Project
from planner.project.questions import QUESTIONS, SIDE_ROLES, question_of
from planner.project.reader import reading_model
from planner.project.roles import described_file
from planner.project.rows import usual_values
from planner.project.shapes import KINDS, SITES_OFF, fields_of
from planner.project.state import MANIFEST, Edit, Shape, State
from planner.project.tables import Tables
from planner.reading.formats import layer_names
from planner.reading.links import LINK_FIELDS
from planner.reading.options import MEASUREMENTS
from planner.reading.sources import declared_columns

_POSITIONS = ("lon", "lat", "x", "y", "wkt", "lonlat", "latlon")
_MOST_COLUMNS = 200
_MOST_FORCED = 300
"""The badges of more forced sites than this would hide the map."""


def catalogue() -> Catalogue:
    """Return what never changes on the page: the examples, the questions and the labels."""
    return {
        "examples": [{"name": n, "title": e.title, "about": e.about} for n, e in EXAMPLES.items()],
        "questions": [
            {"name": n, "title": q.title, "about": q.model.summary} for n, q in QUESTIONS.items()
        ],
        "rareQuestions": [name for name, each in QUESTIONS.items() if each.is_rare],
        "shapes": [{"name": n, "title": k.tool, "about": k.colour} for n, k in KINDS.items()],
        "readingLabels": READING_LABELS,
        "otherRoles": {role: label_and_unit(role)[0] for role in sorted(SIDE_ROLES)},
    }


def project_view(project: Project, spell: Callable[..., str], warnings: list[Any]) -> ProjectView:
    """Return the project as the page shows it. `spell` writes a command for the terminal."""
    state, tables, steps, at = (
        project.state,
        project.tables,
        project.manifest.steps,
        project.manifest.at,
    )
    frames = {"sites": tables.cells, "users": tables.sources.users} if tables else {}
    full = {role: f.columns[f.notna().all()] if len(f) else () for role, f in frames.items()}
    question, implied = question_of(state), tables.implied if tables else {}
    return {
        "folder": short_path(project.folder),
        "reopen": spell("app", short_path(project.folder)),
        "isSaved": (project.folder / MANIFEST).exists(),
        "undo": steps[at].label if at else None,
        "redo": steps[at + 1].label if at + 1 < len(steps) else None,
        "files": [
            {"name": file, "title": PurePosixPath(file).name, "about": added}
            for file, added in state.files.items()
        ],
        "roles": state.roles,
        "reading": dict(state.own_reading()),
        "readingKey": project.reading_key or "",
        "isEditable": tables is not None,
        "counts": {role: len(frame) for role, frame in frames.items()},
        "remarks": list(_remarks(project, warnings)),
        "question": state.question,
        "form": form(question, state, full, implied) if state.question else None,
        "hints": list(_hints(state)),
        "forced": _forced(frames["sites"]) if frames else [],
        "edits": [_change(edit, state, tables) for edit in state.edits],
        "variants": variants(project),
        "recent": [] if state.files else recent.entries(project.folder),
        "command": project.job.command(spell) if project.job else None,
    }


def variants(project: Project) -> list[Variant]:
    """Return the variants. The current one has the state and the very result that are shown."""

    def shown(step: Any) -> object:
        is_stored = not question_of(step.state).result.is_repeatable
        return step.state, is_stored and step.result and step.result.id

    return [
        {
            "number": number,
            "name": step.label,
            "question": question_of(step.state).title,
            "isCurrent": shown(step) == shown(project.step),
        }
        for number, step in project.manifest.variants.items()
    ]


def _button(label: str, op: str, **details: Any) -> Button:
    return {"label": label, "edit": {"op": op, **details}}


def _remarks(project: Project, warnings: list[Any]) -> Iterator[Remark]:
    state, tables = project.state, project.tables
    said: dict[Any, list[str]] = {
        "fault": [],
        "news": project.news,
        "warning": [*project.warnings, *warnings],
    }
    if project.fault:
        said["fault"].append(advice.failure(project.fault))
    elif state.files and not tables:
        said["fault"].append("Add a file of sites. A file of users alone can be planned for too.")
    if tables:
        said["warning"] += tables.sources.warnings
        said["note"] = tables.sources.notes
        for edit in (each for each in state.edits if each.number in tables.doubts):
            if getattr(edit, "question", None) in (None, state.question):
                said["warning"].append(
                    f"{': '.join(described(edit))}. {tables.doubts[edit.number]}"
                )
    for file, roles in state.doubts.items():
        choices = [_button(label_and_unit(r)[0], "use_file", roles={r: file}) for r in roles]
        asked = f"What is {PurePosixPath(file).name} for?"
        if roles == [PLAN]:
            asked = "Those files are a plan. This project stays as it is."
            choices = [_button("Open the plan as a new project", "open_plan", name=file)]
        choices.append(_button("Remove it", "remove_file", file=file))
        parts: Parts = [asked, *(part for choice in choices for part in (" ", choice))]
        yield {"tone": "warning", "parts": parts, "subject": None}
    for tone, texts in said.items():
        for text in filter(None, texts):
            yield {"tone": tone, "parts": advice.parts(text), "subject": subject_of(text)}


def _hints(state: State) -> Iterator[Parts]:
    """Yield a sentence on each choice that holds under this question alone, and the way out."""
    question, reading = question_of(state), state.own_reading()

    def offer(said: str, label: str, key: str, value: object) -> Parts:
        return [f"{said} ", _button(label, "read", values={key: value})]

    if reading.get(CUT_OFF):
        said = "This is only for those who are cut off, with the masts that stand as hubs."
        yield offer(said, "Plan for everyone", CUT_OFF, None)
    elif reading.get(WITHOUT_SITES):
        yield offer("Your sites play no part in this question.", "Use them", WITHOUT_SITES, None)
    elif question.own_sites and {"sites", "users"} <= state.roles.keys():
        yield offer(question.own_sites, "Plan without them", WITHOUT_SITES, True)
    if f"merge@{state.question}" in state.reading:
        yield offer(
            "For this question, the sites at one position are one.", "Part them", "merge", None
        )
    if "keep_out" in state.roles and not question.field("keep_out"):
        is_off = reading.get(SITES_OFF.name)
        said = f"The sites within the keep-out file are {'out of' if is_off else 'in'} service."
        yield offer(said, f"Switch them {'on' if is_off else 'off'}", SITES_OFF.name, not is_off)


def _forced(sites: gpd.GeoDataFrame) -> list[tuple[str, list[float]]]:
    """Return the status and the position of each site that is forced on or off."""
    if "status" not in sites:
        return []
    forced = sites[sites["status"].isin(["on", "off"]) & sites.geometry.notna()]
    marks = dict.fromkeys(zip(forced["status"], *coordinates(forced).T.tolist(), strict=True))
    return [(status, [x, y]) for status, x, y in marks] if len(marks) <= _MOST_FORCED else []


def _change(edit: Edit, state: State, tables: Tables | None) -> Change:
    ids = tables.ids.get(edit.number, []) if tables else []
    title, about = described(edit, ids)
    doubt = tables.doubts.get(edit.number) if tables else None
    change: Change = {"number": edit.number, "title": title, "about": about, "doubt": doubt}
    if not isinstance(edit, Shape):
        is_there = ids and edit.table == "sites" and not all(r.deleted for r in edit.rows.values())
        return change | {"site": ids[0]} if is_there else change
    placed, controls = tables.shapes.get(edit.number) if tables else edit, []
    if tables:
        users = tables.files.sources.users
        fields = fields_of(edit, reading_model(state).user_columns, users)
        usual = usual_values(users, (each.name for each in fields))
        for each in fields:
            default = usual.get(each.name, tables.settings.get(f"users.{each.name}", each.default))
            controls.append(
                control(
                    replace(each, default=default), each.name, edit.values.get(each.name), main=True
                )
            )
    if placed:
        ring, meaning = [list(each) for each in placed.ring], KINDS[edit.kind].meaning
        change["shape"] = {
            "kind": edit.kind,
            "ring": ring,
            "meaning": meaning,
            "controls": controls,
        }
    return change


def differences(states: list[State]) -> list[list[str]]:
    """Return a row for each input in which two states differ, with its label and its two values."""
    first, second = map(_inputs, states)
    labels = (label for label in first | second if first.get(label) != second.get(label))
    return [[label, first.get(label, ""), second.get(label, "")] for label in labels]


def _inputs(state: State) -> dict[str, str]:
    question = question_of(state)
    rows = {"Question": question.title}
    for role, file in state.roles.items():
        rows[key_label(role)] = f"{file.partition('/')[2]} {state.files.get(file, '')}".strip()
    for key, value in state.own_reading().items():
        name, *rest = key.split(".")
        rows[" ".join([READING_LABELS.get(name) or key_label(name), *rest[::-1]])] = str(value)
    for key, value in question.given(state).items():
        rows[key_label(key)] = value_words(key.rpartition(".")[2], value)
    for edit in state.edits:
        if getattr(edit, "question", None) in (None, state.question):
            title, about = described(edit, in_full=True)
            rows[title] = f"{rows[title]}; {about}" if title in rows else about
    return rows


def files_view(project: Project) -> dict[str, Any]:
    """Return how each table is read, column by column, as far as it can be read."""
    roles = (r for r in ("sites", "users", "links", MEASUREMENTS) if r in project.state.roles)
    return {role: _file_view(project, role) for role in roles}


def _file_view(project: Project, role: str) -> dict[str, Any]:
    state, path = project.state, project.folder / project.state.roles[role]
    try:
        found = described_file(path, state, role)
    except InputError:
        try:
            return {"layers": layer_names(path), "tables": []}
        except InputError:
            return {"layers": [], "tables": []}
    fields = {**declared_columns(reading_model(state)), "links": LINK_FIELDS}
    tables = []
    for table in found.tables:
        own = CALIBRATE.user_columns if role == MEASUREMENTS else fields[table.role]
        keys = [*(("id", *_POSITIONS) if table.role != "links" else ()), *(f.name for f in own)]
        table = replace(table, role=role if role == MEASUREMENTS else table.role)
        if table.role == role or table.role not in state.roles:
            tables.append(
                asdict(replace(table, columns=table.columns[:_MOST_COLUMNS])) | {"keys": keys}
            )
    return dict(as_json({"format": found.format, "layers": found.layers, "tables": tables}))
