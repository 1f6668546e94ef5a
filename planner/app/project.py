"""A project's folder. project.json holds what the user chose; the tables follow from that.

Each choice makes a new `State`, so undo and variants only have to keep earlier ones.
"""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

from planner.core.errors import InputError
from planner.plan.atomic import BusyError, holding

FORMAT_VERSION = 2
"""Format 1 was made when rows with no column of ids were always numbered."""
MANIFEST = "project.json"
FILES, LAST_PLAN, VARIANTS, EXPORT = "files", "last-plan", "variants", "export"
_MOST_UNDONE = 100
"""Steps that can be undone. Each is a whole state, and all are written after every edit."""


@dataclass
class State:
    files: list[str] = field(default_factory=list)
    """Copies of the user's files, by their path in the project."""
    roles: dict[str, str] = field(default_factory=dict)
    """The file for `sites`, `users`, `links`, the study `area`, or a setting such as `terrain`."""
    reading: dict[str, Any] = field(default_factory=dict)
    """The options for reading, such as `crs.sites` or `column.users.demand`."""
    question: str | None = None
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By question and dotted key. Those under `radio` hold for every question."""
    sites: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What was done to a site, by id: any of `values`, `position`, `added` and `deleted`."""
    shapes: list[dict[str, Any]] = field(default_factory=list)
    """Drawn areas: a `kind` and a `ring`, and for a crowd its `people` and their `values`."""


class Step(NamedTuple):
    label: str
    state: State


class Variant(NamedTuple):
    number: int
    name: str
    state: State


class Project:
    """It keeps other workbenches out of its folder, which goes again if nothing is saved."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.state = State()
        self.undone: list[Step] = []
        self.done: list[Step] = []
        """Each step's label, and the state before it."""
        self.variants: list[Variant] = []
        self.written: dict[str, list[str]] = {}
        """The digests that each table may have, unless somebody else has edited it."""
        self.stored_version = FORMAT_VERSION
        with ExitStack() as stack:
            try:
                is_busy = stack.enter_context(holding(self.folder))
            except BusyError:
                is_busy = True
            if is_busy:
                raise BusyError(
                    f"{folder} is open in another `planner app`. Use that one, or stop it first."
                )
            if (self.folder / MANIFEST).exists():
                self._read()
            self.close = stack.pop_all().close

    def commit(self, label: str, state: State) -> None:
        done = [*self.done, Step(label, self.state)][-_MOST_UNDONE:]
        self.save(state=state, done=done, undone=[])

    def undo(self) -> None:
        if self.done:
            *done, (label, state) = self.done
            self.save(state=state, done=done, undone=[*self.undone, Step(label, self.state)])

    def redo(self) -> None:
        if self.undone:
            *undone, (label, state) = self.undone
            self.save(state=state, done=[*self.done, Step(label, self.state)], undone=undone)

    def variant(self, number: object) -> Variant:
        for variant in self.variants:
            if variant.number == number:
                return variant
        raise InputError("That variant is gone.")

    def variant_folder(self, number: int) -> Path:
        return self.folder / VARIANTS / str(number)

    def save(self, **changes: Any) -> None:
        """The changes take effect only once they are on the disk."""
        now = vars(self) | changes
        manifest = {
            "format_version": FORMAT_VERSION,
            "state": asdict(now["state"]),
            **{
                name: [each._asdict() | {"state": asdict(each.state)} for each in now[name]]
                for name in ("variants", "done", "undone")
            },
            "written": now["written"],
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        draft = self.folder / f".{MANIFEST}.draft"
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(manifest, allow_nan=False) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.folder / MANIFEST)
        vars(self).update(changes)

    def _read(self) -> None:
        path = self.folder / MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            if (version := manifest["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this planner reads versions up to "
                    f"{FORMAT_VERSION}. Upgrade planner to open it."
                )
            self.stored_version, self.state = version, self._state(manifest["state"])
            self.done, self.undone = (
                [Step(str(step["label"]), self._state(step["state"])) for step in manifest[name]]
                for name in ("done", "undone")
            )
            self.variants = [
                Variant(int(each["number"]), str(each["name"]), self._state(each["state"]))
                for each in manifest["variants"]
            ]
            self.written = dict(manifest["written"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). To start again from its tables, give "
                "`planner app` the folder's sites.csv, users.csv and scenario.toml."
            ) from None

    def _state(self, stored: dict[str, Any]) -> State:
        state = State(**stored)
        for name, empty in vars(State()).items():
            if not isinstance(getattr(state, name), str | None if empty is None else type(empty)):
                raise TypeError(name)
        for name, is_sound in _ENTRY_CHECKS.items():
            entries = getattr(state, name)
            if not all(map(is_sound, entries.values() if isinstance(entries, dict) else entries)):
                raise TypeError(name)
        for name in (*state.files, *state.roles.values()):
            parts = PurePosixPath(name).parts
            is_plain = parts[:1] == (FILES,) and ".." not in PureWindowsPath(name).parts
            if not (
                is_plain and (self.folder / name).resolve().is_relative_to(self.folder.resolve())
            ):
                raise InputError(f"{self.folder / MANIFEST} names {name}, outside the project.")
        return state


def short_path(path: Path) -> str:
    """Return a path as seen from where the workbench was started."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _is_position(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and {*map(type, value)} <= {int, float}


def _are_values(values: Any) -> bool:
    is_plain = (isinstance(each, str | int | float | None) for each in dict(values).values())
    return isinstance(values, dict) and all(is_plain)


def _is_site_edit(edit: Any) -> bool:
    return (
        isinstance(edit, dict)
        and _are_values(edit.get("values", {}))
        and _is_position(edit.get("position", None if edit.get("added") else [0, 0]))
    )


def _is_shape(shape: Any) -> bool:
    match shape:
        case {"kind": "crowd", "people": int(people), "values": values} if people > 0:
            is_whole = _are_values(values)
        case _:
            is_whole = shape["kind"] in ("keep_out", "study_area")
    has_ring = len(shape["ring"]) >= 3 and all(map(_is_position, shape["ring"]))
    return is_whole and has_ring and isinstance(shape["number"], int)


_ENTRY_CHECKS: dict[str, Callable[[Any], bool]] = {
    "reading": lambda choice: isinstance(choice, str | int | float),
    "settings": _are_values,
    "sites": _is_site_edit,
    "shapes": _is_shape,
}
