"""Each edit that the page can ask for is checked, made to a copy of the state, and labelled."""

import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from itertools import count as numbers
from typing import Any

import shapely

from planner.app.project import State
from planner.app.questions import file_settings, label_and_unit, question_named
from planner.app.tables import read_options, reading_model, typical_values
from planner.core.declaration import SITE_STATUS
from planner.core.errors import InputError, unknown_name
from planner.core.fields import Field
from planner.core.wording import name_some
from planner.models.settings import checked_value, names_file
from planner.plan.folder import as_json
from planner.reading.sources import Sources

Edit = Mapping[str, Any]
TABLE_ROLES = ("sites", "users", "links")
SHAPE_NOUNS = {"keep_out": "keep-out area", "study_area": "study area", "crowd": "crowd"}
PEOPLE = Field("people", "How many users it holds", 50, kind="integer", at_least=1, at_most=100_000)

_READING_KEY = re.compile(
    r"column\.(sites|users|links)\.\w+|(crs|layer|encoding|decimal|swap_xy)(\.(sites|users|links))?"
    r"|merge|where|clip|cell_m|skip_bad_rows"
)
_COORDINATE = Field("position", "in degrees, or in metres on a local plane")
_CELL_M = Field("cell_m", "the spacing of the demand grid", above=0)
# A new site takes its neighbours' equipment, but nothing that belongs to one mast.
_NOT_INHERITED = ("mast", "status", "azimuth_deg", "beamwidth_deg", "pattern")


def apply(state: State, edit: Edit, tables: Sources | None) -> tuple[str, State]:
    """Return an edit's label and the state after it. `tables` are those before the edit."""
    if str(edit.get("op")) not in _EDITS:
        raise unknown_name("edit", str(edit.get("op")), _EDITS)
    state = deepcopy(state)
    try:
        return _EDITS[edit["op"]](state, edit, tables), state
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        raise InputError(f"The edit '{edit['op']}' is incomplete or malformed.") from None


def _ask(state: State, edit: Edit, tables: Sources | None) -> str:
    question = question_named(edit["question"])
    start = question.start([*state.roles, *(tables.users if tables else ())])
    state.question = question.name
    state.settings.setdefault(question.name, start)
    return f"Ask “{question.title}”"


def _set(state: State, edit: Edit, _: object) -> str:
    question = question_named(state.question)
    for key, value in edit["values"].items():
        if (declared := question.field(key)) is None:
            raise InputError(f"This question has no setting {key}.")
        home = state.settings.setdefault(question.home_of(key), {})
        if value in (None, ""):
            home.pop(key, None)
        else:
            home[key] = checked(declared, value)
        if declared.kind == "path":
            state.roles.pop(key, None)
    names = (label_and_unit(key.rpartition(".")[2])[0].lower() for key in edit["values"])
    return f"Set {name_some(names, 2)}"


def checked(declared: Field, value: Any) -> Any:
    """Return a field's value, checked and as JSON. A file's path is refused."""
    label = label_and_unit(declared.name)[0]
    value = checked_value(declared, value, label)
    if names_file(declared, value):
        raise InputError(f"{label}: add the file to the project, and then choose it.")
    return as_json(value, spell_infinity=True)


def _read(state: State, edit: Edit, _: object) -> str:
    for key, value in edit["values"].items():
        if not _READING_KEY.fullmatch(key):
            raise InputError(f"There is no option {key} for reading.")
        # An empty header says that the file has no such column.
        if value in (None, False) or (value == "" and not key.startswith("column.")):
            state.reading.pop(key, None)
        elif key == "cell_m":
            state.reading[key] = checked_value(_CELL_M, value, "The grid spacing")
        else:
            state.reading[key] = True if value is True else str(value).strip()
    read_options(state, reading_model(state)).for_file("sites")
    return "Change how the files are read"


def _follow(state: State, edit: Edit, _: object) -> str:
    """Make the changes of a message's fix. As on the command line, a filter adds to the others."""
    reading = dict(edit["read"])
    if reading.get("where") and "where" in state.reading:
        reading["where"] = f"{state.reading['where']};{reading['where']}"
    # An option that is cleared for every file is cleared for each of them too.
    reading |= {key: None for key in state.reading if reading.get(key.split(".")[0], "") is None}
    label = _read(state, {"values": reading}, None)
    return _set(state, {"values": edit["set"]}, None) if edit["set"] else label


def _use_file(state: State, edit: Edit, _: object) -> str:
    for role, file in edit["roles"].items():
        if role not in (*TABLE_ROLES, "area", *file_settings()):
            raise InputError(f"No file can serve as {role}.")
        if file and file not in state.files:
            raise InputError(f"The project has no file {file}.")
        give_role(state, role, file)
    return f"Choose the file for {name_some(edit['roles'])}"


def give_role(state: State, role: str, file: str | None) -> None:
    """Use a file in a role, and forget the reading options of the file that it replaces."""
    if state.roles.pop(role, None) != file:
        state.reading = {k: v for k, v in state.reading.items() if role not in k.split(".")[1:2]}
    if file:
        state.roles[role] = file


def _site_values(state: State, given: Mapping[str, Any]) -> dict[str, Any]:
    fields = {each.name: each for each in (SITE_STATUS, *reading_model(state).site_columns)}
    return {k: None if v in (None, "") else checked(fields[k], v) for k, v in given.items()}


def _known(ids: list[str], tables: Sources | None) -> list[str]:
    known = set() if tables is None else set(tables.sites["id"])
    if missing := [each for each in ids if each not in known]:
        raise InputError(f"The project has no site {name_some(missing)}.")
    return ids


def _position(given: Any, tables: Sources | None) -> list[float]:
    x, y = (checked_value(_COORDINATE, each, "A coordinate") for each in given)
    if tables is None:
        raise InputError("Add a file first, so that there is a map to draw on.")
    if tables.sites.crs is None:
        return [round(x, 2), round(y, 2)]
    if abs(y) > 90:
        raise InputError(f"A latitude lies between -90 and 90, unlike {y:g}.")
    return [round((x + 180) % 360 - 180, 7), round(y, 7)]


def _change_sites(state: State, edit: Edit, tables: Sources | None) -> str:
    values = _site_values(state, edit["values"])
    for site in _known(edit["ids"], tables):
        state.sites.setdefault(site, {}).setdefault("values", {}).update(values)
    if values.get("status") in ("on", "off"):
        return f"Force {name_some(edit['ids'], 3)} {values['status']}"
    return f"Change {name_some(edit['ids'], 3)}"


def _move_sites(state: State, edit: Edit, tables: Sources | None) -> str:
    for site in _known(edit["ids"], tables):
        state.sites.setdefault(site, {})["position"] = _position(edit["position"], tables)
    return f"Move {name_some(edit['ids'], 3)}"


def _delete_sites(state: State, edit: Edit, tables: Sources | None) -> str:
    for site in _known(edit["ids"], tables):
        if not state.sites.pop(site, {}).get("added"):
            state.sites[site] = {"deleted": True}
    return f"Delete {name_some(edit['ids'], 3)}"


def _add_sites(state: State, edit: Edit, tables: Sources | None) -> str:
    positions = [_position(each["position"], tables) for each in edit["sites"]]
    assert tables is not None
    sites = tables.sites
    columns = [each.name for each in reading_model(state).site_columns]
    usual = typical_values(sites, [name for name in columns if name not in _NOT_INHERITED])
    taken = {*sites["id"], *state.sites}
    free = (name for number in numbers(1) if (name := f"added-{number}") not in taken)
    added = {
        next(free): {
            "added": True,
            "position": position,
            "values": usual | _site_values(state, each.get("values", {})),
        }
        for each, position in zip(edit["sites"], positions, strict=True)
    }
    state.sites |= added
    return f"Add {name_some(added, 3)}"


def _restore_site(state: State, edit: Edit, _: object) -> str:
    del state.sites[edit["id"]]
    return f"Take back the changes to {edit['id']}"


def _draw(state: State, edit: Edit, tables: Sources | None) -> str:
    noun, ring = SHAPE_NOUNS[edit["kind"]], [_position(each, tables) for each in edit["ring"]]
    if tables is not None and tables.sites.crs is not None:
        # Over the antimeridian, longitudes run past 180.
        ring = [[x - 360 * round((x - ring[0][0]) / 360), y] for x, y in ring]
    if len(ring) < 3 or not shapely.make_valid(shapely.Polygon(ring)).area:
        raise InputError(f"A {noun} needs three corners or more, and not all on one line.")
    shape: dict[str, Any] = {"kind": edit["kind"], "ring": ring}
    if edit["kind"] == "crowd":
        shape |= {"people": PEOPLE.default, "values": {}}
    if edit["kind"] == "study_area":
        state.shapes = [each for each in state.shapes if each["kind"] != "study_area"]
    shape["number"] = 1 + max((each["number"] for each in state.shapes), default=0)
    state.shapes.append(shape)
    return f"Draw a {noun}"


def _shape(state: State, edit: Edit) -> dict[str, Any]:
    return {each["number"]: each for each in state.shapes}[edit["number"]]


def _change_crowd(state: State, edit: Edit, _: object) -> str:
    crowd = _shape(state, edit)
    fields = {each.name: each for each in reading_model(state).user_columns}
    for key, value in edit["values"].items():
        if key == PEOPLE.name:
            crowd[key] = checked(PEOPLE, value or PEOPLE.default)
        elif value in (None, ""):
            crowd["values"].pop(key, None)
        else:
            crowd["values"][key] = checked(fields[key], value)
    return "Change a crowd"


def _erase(state: State, edit: Edit, _: object) -> str:
    shape = _shape(state, edit)
    state.shapes.remove(shape)
    return f"Remove a {SHAPE_NOUNS[shape['kind']]}"


def _start_over(state: State, *_: object) -> str:
    vars(state).update(vars(State()))
    return "Start over"


_EDITS: dict[str, Callable[[State, Edit, Any], str]] = {
    "ask": _ask,
    "set": _set,
    "read": _read,
    "follow": _follow,
    "use_file": _use_file,
    "change_sites": _change_sites,
    "move_sites": _move_sites,
    "delete_sites": _delete_sites,
    "add_sites": _add_sites,
    "restore_site": _restore_site,
    "draw": _draw,
    "change_crowd": _change_crowd,
    "erase": _erase,
    "start_over": _start_over,
}
