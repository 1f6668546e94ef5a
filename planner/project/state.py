"""These are the records of project.json. Reading that file checks it against their types."""

from copy import deepcopy
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from planner.core.errors import InputError

MANIFEST = "project.json"
FILES, REGISTERS, RESULTS = "files", "registers", "results"
LAST_PLAN, VARIANTS, EXPORT = "last-plan", "variants", "export"
NETWORK = "network"
"""Under this key, `State.settings` keeps the settings that hold for every question."""
DAMAGE = "damage"
"""This is a kind of shape, and also the role of a file of such areas."""

Value = str | int | float | bool | None
Position = tuple[float, float]
Name = Annotated[str, Meta(pattern=r"^[0-9a-f]+-[0-9a-f]+$")]
"""The project names its own files and folders like this, so that none can lie elsewhere."""


class Record(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A `Record` is stored without the fields that are at their defaults."""


class Row(Record):
    """A `Row` says what one edit does to one site or user."""

    values: dict[str, Value] = {}
    """None stands for the file's value, and an empty text for a blank."""
    position: Position | None = None
    added: bool = False
    deleted: bool = False


class RowEdit(Record, tag="rows"):
    """A `RowEdit` is one change to the sites or the users, such as the move of a whole mast."""

    number: int
    rows: dict[str, Row]
    """The rows go by the ids that they had when the edit was made."""
    table: Literal["sites", "users"] = "sites"
    register: Name | None = None
    """This names the register of the file as it then was, by which the rows are found again."""
    is_local: bool = False
    """The positions were on a plane, and not in degrees."""
    question: str | None = None
    """The edit holds under this question alone, whose sites are not the network's cells."""
    moves_masts: bool = False
    cost: float = 0.0
    """A plan proposed the added sites at this cost, which a budget still pays for."""


class Shape(Record, tag="shape"):
    """A `Shape` is an area that was drawn. `shapes.KINDS` declares the kinds and their values."""

    number: int
    kind: Literal["keep_out", "study_area", "crowd", "damage"]
    ring: Annotated[list[Position], Meta(min_length=3)]
    is_local: bool = False
    values: dict[str, Value] = {}


Edit = RowEdit | Shape


class State(Record):
    """A `State` holds all that the user has chosen. Each step makes a new one."""

    files: dict[str, str] = {}
    """This says when each copy of a user's file was added, by its path in the project."""
    roles: dict[str, str] = {}
    """This gives the file for the `sites`, the `users`, a setting such as `terrain`, and so on."""
    doubts: dict[str, list[str]] = {}
    """The user has yet to choose among these roles for each of these files."""
    reading: dict[str, str | int | float | bool] = {}
    """These are the options for reading, such as `crs.sites`. `KEY@QUESTION` is one question's."""
    question: str | None = None
    settings: dict[str, dict[str, Value]] = {}
    """The settings go by question, or `NETWORK`, and then by dotted key."""
    edits: list[Edit] = []
    """They are applied in this order. States share them, so an edit is replaced, never changed."""

    def copy(self) -> "State":
        """Return a state that can be changed without changing this one."""
        return replace(deepcopy(replace(self, edits=[])), edits=list(self.edits))

    def within(self, folder: Path) -> "State":
        """Return a stored state, or refuse it if it names a file outside its project's copies."""
        for name in (*self.files, *self.roles.values()):
            is_plain = PurePosixPath(name).parts[:1] == (FILES,)
            is_plain &= ".." not in PureWindowsPath(name).parts
            if not (is_plain and (folder / name).resolve().is_relative_to(folder.resolve())):
                raise InputError(f"{folder / MANIFEST} names {name}, outside the project.")
        return self

    def shapes(self, kind: str) -> list[Shape]:
        """Return the drawn areas of one kind."""
        return [each for each in self.edits if isinstance(each, Shape) and each.kind == kind]

    def own_reading(self) -> dict[str, str | int | float | bool]:
        """Return the options for reading that hold under the present question."""
        own = f"@{self.question}"
        keys = sorted((k for k in self.reading if "@" not in k or k.endswith(own)), key=len)
        return {key.removesuffix(own): self.reading[key] for key in keys}


class ResultRecord(Record):
    """A `ResultRecord` says which result was shown for a state, and what it was made from."""

    id: Name
    """The id begins with the result's number, and is the name of its folder."""
    job: str
    """This is the digest of the tables and the settings that were solved."""
    files: str
    """This is the digest of the project's files. Should they change, the result is out of date."""
    is_final: bool = False
    """The search was not cut short by another edit."""
    time_limit_s: float | None = None


class Step(Record):
    """A `Step` is a state with its result. A variant is a step that is kept, under its `label`."""

    label: str
    state: State
    result: ResultRecord | None = None
    edits: list[int] = []
    """On the disk, the state's edits are these places in the manifest's list."""


class Manifest(Record):
    """The `Manifest` is the whole of project.json."""

    format_version: int
    steps: Annotated[list[Step], Meta(min_length=1)]
    at: int = 0
    """This is the present step. The later ones have been undone."""
    variants: dict[int, Step] = {}
    edits: list[Edit] = []
    results_made: int = 0
    written: dict[str, list[str]] = {}
    """These are the digests that each table may have, unless somebody else has edited it."""
