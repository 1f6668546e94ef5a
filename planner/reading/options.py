"""The choices that a user can make about how files are read. Imports nothing heavy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from planner.core.errors import InputError, unknown_name

MEASUREMENTS = "measurements"
"""A drive test's rows stand where the users do, so an option may call them by either name."""
COUNTERS = "counters"
ROLES = ("sites", "users", "links", MEASUREMENTS, COUNTERS)
LOCAL = "local"

PerFile = str | Sequence[str] | Mapping[str, str] | None
"""A value for every file, or for one: `"gbk"`, `["sites=gbk"]` or `{"sites": "gbk"}`."""


@dataclass(frozen=True)
class FileOptions:
    """The choices that bear on one file."""

    role: str = "sites"
    columns: Mapping[str, str] = field(default_factory=dict)
    crs: str | None = None
    crs_overrides: bool = False
    """The CRS was given for this very file, so it wins over what the file states."""
    layer: str | None = None
    layer_is_own: bool = False
    """The layer was named for this very file, so it must be there."""
    encoding: str | None = None
    decimal: str | None = None
    swap_xy: bool = False

    @property
    def on_local_plane(self) -> bool:
        return (self.crs or "").lower() == LOCAL


@dataclass(frozen=True)
class ReadOptions:
    """How to read the input. Each field is the command-line flag of the same name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """`{"users.demand": "POP2000"}`. An empty header says that the file has no such column."""
    crs: PerFile = None
    links: Any = None
    """A path or a DataFrame."""
    clip: Any = None
    """West, south, east, north (as numbers or as text), a polygon file, or a shapely polygon."""
    where: str | Sequence[str] | Mapping[str, Any] = ()
    layer: PerFile = None
    encoding: PerFile = None
    decimal: PerFile = None
    swap_xy: Literal["sites", "users", "measurements", "both"] | None = None
    merge: Literal["position", "id"] | None = None
    cell_m: float | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        _check_choice("--swap-xy choice", self.swap_xy, ("sites", "users", MEASUREMENTS, "both"))
        _check_choice("--merge choice", self.merge, ("position", "id"))
        if self.cell_m is not None and not 1e-9 < self.cell_m <= 1e7:
            raise InputError(f"--cell-m must be above 0 and at most 10,000 km, not {self.cell_m}.")
        for key in self.columns:
            _check_choice("--column prefix", key.rpartition(".")[0] or None, ROLES)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ReadOptions":
        """From a function's keyword arguments. None means not given."""
        known = [each.name for each in fields(cls)]
        for name in given.keys() - known:
            raise unknown_name("option", name, known)
        return cls(**{name: value for name, value in given.items() if value is not None})

    def for_file(self, role: str) -> FileOptions:
        if role == MEASUREMENTS:
            return replace(self.for_file("users"), role=role)
        crs, layer, encoding, decimal = (
            _by_role(value) for value in (self.crs, self.layer, self.encoding, self.decimal)
        )
        mark = decimal.get(role, decimal.get(""))
        mark = {"point": ".", "comma": ","}.get(mark or "", mark)
        if mark not in (None, ".", ","):
            raise InputError(f"--decimal must be 'point' or 'comma', not '{mark}'.")
        return FileOptions(
            role=role,
            columns=self._columns_of(role),
            crs=crs.get(role, crs.get("")),
            crs_overrides=role in crs,
            layer=layer.get(role, layer.get("")),
            layer_is_own=role in layer,
            encoding=encoding.get(role, encoding.get("")),
            decimal=mark,
            swap_xy=usual_role(self.swap_xy or "") in (role, "both"),
        )

    def _columns_of(self, role: str) -> dict[str, str]:
        shared = {key: header for key, header in self.columns.items() if "." not in key}
        prefixed = ((*key.rpartition("."), header) for key, header in self.columns.items())
        own = {key: header for prefix, _, key, header in prefixed if usual_role(prefix) == role}
        return own if role in ("links", COUNTERS) else shared | own


def usual_role(role: str) -> str:
    return "users" if role == MEASUREMENTS else role


def _by_role(given: PerFile) -> dict[str, str]:
    """Values by the role of their file; under "" the one for every file."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        for role in given:
            _check_choice("file role", role, ROLES)
        return {usual_role(role): str(value) for role, value in given.items()}
    values: dict[str, str] = {}
    for entry in given if isinstance(given, list | tuple) else [given]:
        role, _, value = str(entry).partition("=")
        values |= {usual_role(role): value} if role in ROLES and value else {"": str(entry)}
    return values


def _check_choice(what: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise unknown_name(what, value, choices)
