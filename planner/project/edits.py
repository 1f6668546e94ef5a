"""Each edit that can be asked for is checked, made to a copy of the state, and labelled."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from planner.core.declaration import SITE_STATUS
from planner.core.errors import InputError, unknown_name
from planner.core.fields import Field
from planner.core.wording import name_some
from planner.geo.space import coordinates
from planner.models.settings import checked_value, names_file
from planner.network.cells import mast_numbers
from planner.plan.folder import as_json
from planner.project.jobs import CUT_OFF, WITHOUT_SITES
from planner.project.labels import label_and_unit, value_words
from planner.project.questions import (
    NETWORK_MODEL,
    OUTAGE,
    QUESTIONS,
    SIDE_ROLES,
    question_named,
    question_of,
)
from planner.project.reader import read_options, reading_model
from planner.project.roles import give_role
from planner.project.shapes import KINDS, PEOPLE, SITES_OFF, fields_of, polygon_of
from planner.project.state import DAMAGE, Edit, Position, Row, RowEdit, Shape, State, Value
from planner.project.tables import Tables

_FILE = "(sites|users|links|measurements)"
_READING_KEY = re.compile(
    rf"column\.{_FILE}\.\w+|(crs|layer|encoding|decimal|swap_xy)(\.{_FILE})?"
    rf"|merge|where|clip|cell_m|skip_bad_rows|{WITHOUT_SITES}|{CUT_OFF}|{SITES_OFF.name}"
)
_COORDINATE = Field("position", "in degrees, or in metres on a local plane")
_CELL_M = Field("cell_m", "the spacing of the demand grid", above=0)
_COST = Field("cost", "what the proposed site costs", at_least=0)
OPERATIONS = (
    *("ask", "set", "read", "follow", "use_file", "remove_file", "change_sites", "move_sites"),
    *("delete_sites", "add_sites", "draw", "change_shape", "take_back"),
)


def checked(declared: Field, value: Any) -> Value:
    """Return a field's value, checked and as JSON, or None for an empty one."""
    if value is None or value == "":
        return None
    value = checked_value(declared, value, label_and_unit(declared.name)[0])
    return as_json(value, spell_infinity=True)


class Editor:
    """An `Editor` changes a copy of a state. Each of `OPERATIONS` returns the step's label.

    Args:
        folder: The project's folder.
        state: The state before the edit.
        tables: That state's tables, if its files can be read.
    """

    def __init__(self, folder: Path, state: State, tables: Tables | None) -> None:
        self.folder, self.state, self._tables = folder, state.copy(), tables
        self.number = 1 + max((each.number for each in state.edits), default=0)
        """This is the number of the edit that is being made."""

    def apply(self, op: object, details: Mapping[str, Any]) -> str:
        """Make the edit of this name, and return its label."""
        if op not in OPERATIONS:
            raise unknown_name("edit", str(op), OPERATIONS)
        try:
            return str(getattr(self, str(op))(**details))
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"The edit '{op}' is incomplete or malformed.") from None

    @property
    def tables(self) -> Tables:
        """These are the tables before the edit."""
        if self._tables is None:
            raise InputError("Add a file that can be read first, so that there is a map to edit.")
        return self._tables

    def ask(self, question: str, read: Mapping[str, Any] | None = None) -> str:
        """Ask another question of the same network, with any options for reading under it."""
        asked = question_named(question)
        self.state.question = asked.name
        self.state.settings.setdefault(asked.name, asked.start(self.state.roles))
        if read:
            self.read(read)
        return f"Ask “{asked.title}”"

    def set(self, values: Mapping[str, Any]) -> str:
        """Give settings by their dotted keys. None returns one to its default."""
        question, settings = question_of(self.state), self.state.settings
        for key, given in values.items():
            if (declared := question.field(key)) is None:
                raise InputError(f"This question has no setting {key}.")
            home, value = question.home_of(key), checked(declared, given)
            if value is not None and names_file(declared, value):
                label = label_and_unit(declared.name)[0]
                raise InputError(f"{label}: add the file to the project, and then choose it.")
            # A project of an earlier format may hold a value of the network's for one question.
            for name in (home, *(n for n, each in QUESTIONS.items() if each.home_of(key) == home)):
                settings.get(name, {}).pop(key, None)
            settings.setdefault(home, {}).update({} if value is None else {key: value})
            self.state.roles.pop(key, None)
        names = (label_and_unit(key.rpartition(".")[2])[0].lower() for key in values)
        return f"Set {name_some(names, 2)}"

    def read(self, values: Mapping[str, Any]) -> str:
        """Change the options for reading, such as `crs.sites` or `column.users.demand`."""
        state = self.state
        for key, value in values.items():
            if not _READING_KEY.fullmatch(key):
                raise InputError(f"There is no option {key} for reading.")
            own = f"{key}@{state.question}"
            if state.reading.pop(own, None) is None:
                state.reading.pop(key, None)
            is_merged = key == "merge" and value == "position" and state.question
            if is_merged or key in (WITHOUT_SITES, CUT_OFF):
                key = own
            if key == "cell_m" and value:
                state.reading[key] = checked_value(_CELL_M, value, "The grid spacing")
            # An empty header says that the file has no such column.
            elif value or (value == "" and key.startswith("column.")):
                state.reading[key] = True if value is True else str(value).strip()
        read_options(state, reading_model(state)).for_file("sites")
        return "Change how the files are read"

    def follow(self, read: dict[str, Any], set: dict[str, Any], ask: str | None = None) -> str:
        """Make the changes of a message's fix. As on the command line, a filter adds to others."""
        state, read = self.state, dict(read)
        if read.get("where") and "where" in state.reading:
            read["where"] = f"{state.reading['where']};{read['where']}"
        if "clip" in read:
            state.edits = [each for each in state.edits if each not in state.shapes("study_area")]
            state.roles.pop("area", None)
        # An option that is cleared for every file is cleared for each of them too.
        read |= {
            key: None for key in state.own_reading() if read.get(key.split(".")[0], "") is None
        }
        labels = [self.read(read), set and self.set(set)]
        if ask:
            self.ask(ask)
        return str(labels[-1] or labels[0])

    def use_file(self, roles: Mapping[str, str | None]) -> str:
        """Give each of these roles to one of the project's files, or to none."""
        in_use = set(self.state.roles.values())
        for role, file in roles.items():
            if role not in ("sites", "users", *SIDE_ROLES):
                raise InputError(f"No file can serve as {role}.")
            if file and file not in self.state.files:
                raise InputError(f"The project has no file {file}.")
            if file in in_use and file != self.state.roles.get(role):
                give_role(self.folder, self.state, role, None)
            give_role(self.folder, self.state, role, file)
        return f"Choose the file for {name_some(label_and_unit(r)[0].lower() for r in roles)}"

    def remove_file(self, file: str) -> str:
        """Take a file out of the project. Its copy stays on the disk, for undo."""
        self.use_file({role: None for role, used in self.state.roles.items() if used == file})
        self.state.doubts.pop(file, None)
        del self.state.files[file]
        return f"Remove {Path(file).name}"

    def change_sites(self, ids: Sequence[str], values: Mapping[str, Any]) -> str:
        """Give these sites the same values. None returns a column to the file's value."""
        given, edits = self._site_values(values), self.state.edits
        new = self.row_edit(dict.fromkeys(self._known(ids), Row(given)))
        # Changes to the same sites, one after another, are one edit.
        if edits and isinstance(last := edits[-1], RowEdit) and last.rows:
            earlier = next(iter(last.rows.values())).values
            if last == replace(new, number=last.number, rows=dict.fromkeys(ids, Row(earlier))):
                given = {k: v for k, v in earlier.items() if k not in given} | given
                self.number = edits.pop().number
        set_before = {
            k for each in edits for row in getattr(each, "rows", {}).values() for k in row.values
        }
        given = {name: v for name, v in given.items() if v is not None or name in set_before}
        edits += [self.row_edit(dict.fromkeys(ids, Row(given)))] if given else []
        if values.get("status") in ("on", "off"):
            return f"Force {name_some(ids, 3)} {values['status']}"
        return f"Change {name_some(ids, 3)}"

    def move_sites(self, ids: Sequence[str], position: Sequence[float]) -> str:
        """Move the first of these sites to a position. The others and their masts go along."""
        cells, masts = self.tables.cells, mast_numbers(self.tables.cells)
        xy, first = coordinates(cells), cells["id"].tolist().index(self._known(ids)[0])
        offsets = np.nan_to_num(xy - xy[first])
        moved = np.flatnonzero(np.isin(masts, masts[cells["id"].isin(ids)]))
        to = self._position(position)
        rows = {cells["id"][at]: Row(position=self._position(offsets[at] + to)) for at in moved}
        self.state.edits.append(replace(self.row_edit(rows), moves_masts=True))
        return f"Move {name_some(rows, 3)}"

    def delete_sites(self, ids: Sequence[str]) -> str:
        """Delete sites. One that was added goes with all its edits."""
        of_file = set(self.tables.files.sources.sites["id"])
        self._forget(set(self._known(ids)) - of_file)
        if rows := {name: Row(deleted=True) for name in ids if name in of_file}:
            self.state.edits.append(self.row_edit(rows))
        return f"Delete {name_some(ids, 3)}"

    def add_sites(self, sites: Sequence[Mapping[str, Any]], cost: float = 0.0) -> str:
        """Add sites, each with a `position` and any `values`. A budget pays their `cost`."""
        rows = [
            Row(self._site_values(each.get("values", {})), self._position(each["position"]), True)
            for each in sites
        ]
        earlier = [each for each in self.state.edits if isinstance(each, RowEdit)]
        if not rows or any(list(each.rows.values()) == rows for each in earlier):
            raise InputError("That site has been added already.")
        taken = {*self.tables.files.sources.sites["id"], *(n for e in earlier for n in e.rows)}
        names = (f"added-{number}" for number in range(1, len(taken) + len(rows) + 1))
        added = dict(zip((name for name in names if name not in taken), rows, strict=False))
        paid = checked_value(_COST, cost, "The cost")
        self.state.edits.append(replace(self.row_edit(added), cost=paid))
        return f"Add {name_some(added, 3)}"

    def draw(self, kind: str, ring: Sequence[Sequence[float]]) -> str:
        """Draw an area of one of `shapes.KINDS`. A new study area replaces the one before.

        The first damage asks who is cut off, unless the question is for those users already.
        """
        noun, corners = KINDS[kind].noun, [self._position(each) for each in ring]
        if geographic := self.tables.files.space.geographic:
            # Over the antimeridian, longitudes run past 180.
            corners = [(x - 360 * round((x - corners[0][0]) / 360), y) for x, y in corners]
        if len(corners) < 3 or not polygon_of(corners).area:
            raise InputError(f"A {noun} needs three corners or more, and not all on one line.")
        shape = Shape(self.number, kind, corners, not geographic)  # type: ignore[arg-type]
        # A question that places nothing can mean only that the sites inside are off.
        if SITES_OFF in KINDS[kind].fields and not question_of(self.state).field("keep_out"):
            shape.values[SITES_OFF.name] = True
        if kind == DAMAGE and not (self.state.shapes(kind) or CUT_OFF in self.state.own_reading()):
            self.ask(OUTAGE.name)
        replaced = self.state.shapes(kind) if kind == "study_area" else []
        self.state.edits = [*(each for each in self.state.edits if each not in replaced), shape]
        return f"Draw a {noun}"

    def change_shape(self, number: int, values: Mapping[str, Any]) -> str:
        """Give a drawn area values, such as a crowd's `people` and `demand`."""
        at = self._place_of(number)
        shape: Any = self.state.edits[at]
        columns = reading_model(self.state).user_columns
        fields = {f.name: f for f in fields_of(shape, columns, self.tables.files.sources.users)}
        given = shape.values | {key: checked(fields[key], value) for key, value in values.items()}
        self.state.edits[at] = replace(
            shape, values={k: v for k, v in given.items() if v is not None}
        )
        return f"Change a {KINDS[shape.kind].noun}"

    def take_back(self, number: int) -> str:
        """Take one edit out of the list, wherever it stands."""
        gone = self.state.edits.pop(self._place_of(number))
        if isinstance(gone, Shape):
            return f"Remove a {KINDS[gone.kind].noun}"
        self._forget({name for name, row in gone.rows.items() if row.added})
        return f"Take back the change to {name_some(gone.rows, 3)}"

    def row_edit(self, rows: dict[str, Row], table: Any = "sites") -> RowEdit:
        """Return an edit of these rows, with all that is needed to find them again."""
        files, question = self.tables.files, question_of(self.state)
        own = question.name if question.own_sites and table == "sites" else None
        register = files.saved_register(table)
        return RowEdit(self.number, rows, table, register, not files.space.geographic, own)

    def _place_of(self, number: int) -> int:
        self.number = number
        return [each.number for each in self.state.edits].index(number)

    def _forget(self, added: Collection[str]) -> None:
        edits: list[Edit] = []
        for edit in self.state.edits:
            if isinstance(edit, RowEdit) and edit.table == "sites" and edit.rows.keys() & added:
                edit = replace(
                    edit, rows={n: row for n, row in edit.rows.items() if n not in added}
                )
            edits += [edit] if isinstance(edit, Shape) or edit.rows else []
        self.state.edits = edits

    def _site_values(self, given: Mapping[str, Any]) -> dict[str, Value]:
        models = NETWORK_MODEL, question_of(self.state).model
        fields = {each.name: each for model in models for each in model.site_columns}
        return {name: checked(fields[name], value) for name, value in given.items()}

    def _known(self, ids: Sequence[str]) -> Sequence[str]:
        if missing := sorted(set(ids) - set(self.tables.cells["id"])):
            raise InputError(f"The project has no site {name_some(missing)}.")
        return ids

    def _position(self, given: Any) -> Position:
        x, y = (checked_value(_COORDINATE, each, "A coordinate") for each in given)
        if not self.tables.files.space.geographic:
            return round(x, 4), round(y, 4)
        if abs(y) > 90:
            raise InputError(f"A latitude lies between -90 and 90, unlike {y:g}.")
        return round(x if abs(x) <= 180 else (x + 180) % 360 - 180, 10), round(y, 10)


def described(edit: Edit, ids: Sequence[str] = (), *, in_full: bool = False) -> tuple[str, str]:
    """Return what an edit is about and what it does. `ids` are those that its rows now have.

    `in_full` adds all that can tell it from a like edit, such as the positions.
    """
    if isinstance(edit, Shape):
        title, values = KINDS[edit.kind].noun.capitalize(), dict(edit.values)
        if PEOPLE in KINDS[edit.kind].fields:
            title += f" of {values.pop(PEOPLE.name, PEOPLE.default):,}"
        where = f"{len(edit.ring)} corners around {_place(np.mean(edit.ring, axis=0), edit)}"
        return title, ", ".join([*[where] * in_full, *_value_words(values)])
    said = dict.fromkeys(_row_words(row, edit, in_full) for row in edit.rows.values())
    cost = f", at a cost of {value_words('cost', edit.cost)}" if edit.cost else ""
    return name_some(ids or edit.rows, 3), name_some(said, len(said) if in_full else 2) + cost


def _row_words(row: Row, edit: RowEdit, in_full: bool) -> str:
    words = ["deleted"] if row.deleted else []
    if row.position:
        where = f" {'at' if row.added else 'to'} {_place(row.position, edit)}" * in_full
        words.append(("added" if row.added else "moved") + where)
    return ", ".join([*words, *(_value_words(row.values) if in_full or not row.added else ())])


def _place(xy: Any, edit: Edit) -> str:
    return "({:.{n}f}, {:.{n}f})".format(*xy, n=1 if edit.is_local else 6)


def _value_words(values: Mapping[str, Value]) -> list[str]:
    words = []
    for name, value in values.items():
        label = re.sub(r"^.(?=[a-z])", lambda first: first[0].lower(), label_and_unit(name)[0])
        if name == SITE_STATUS.name and value:
            words.append("left to the plan" if value == SITE_STATUS.default else f"forced {value}")
        elif isinstance(value, bool):
            words += [label] * value
        else:
            special = {None: "as in the file", "": "cleared"}.get(value)  # type: ignore[arg-type]
            words.append(f"{label} {special or value_words(name, value)}")
    return words
