"""This module defines the choices that a user can make about how files are read. It imports nothing
heavy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from planner.core.errors import InputError, unknown_name
from planner.core.messages import Message, Option

MEASUREMENTS = "measurements"
"""A drive test's rows stand where the users do, so an option may call them by either name."""
COUNTERS = "counters"
ROLES = ("sites", "users", "links", MEASUREMENTS, COUNTERS)
LOCAL = "local"

PerFile = str | Sequence[str] | Mapping[str, str] | None
"""A value is for every file, as `"gbk"` is, or for one: `["sites=gbk"]` or `{"sites": "gbk"}`."""


@dataclass(frozen=True)
class FileOptions:
    """`FileOptions` holds the choices that bear on one file."""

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
    other_is_swapped: bool = False
    """The user has swapped the coordinates of the other file, of the sites or of the users."""
    is_side_file: bool = True
    """A side file, such as one that a setting names, is out of reach of the user's options."""

    @property
    def on_local_plane(self) -> bool:
        """Return whether the user has put the file on a plane of metres."""
        return (self.crs or "").lower() == LOCAL


@dataclass(frozen=True)
class ReadOptions:
    """`ReadOptions` says how to read the input. Each field is a keyword of `planner.solve`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """An entry such as `{"users.demand": "POP2000"}` names a header. An empty one means none."""
    crs: PerFile = None
    links: Any = None
    """The links are a path or a DataFrame."""
    clip: Any = None
    """The area is a box (west, south, east, north), a file of polygons, or a shapely polygon."""
    where: str | Sequence[str] | Mapping[str, Any] = ()
    layer: PerFile = None
    encoding: PerFile = None
    decimal: PerFile = None
    swap_xy: Literal["sites", "users", "measurements", "both"] | None = None
    merge: Literal["position", "id"] | None = None
    cell_m: float | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        _check_choice("swap_xy", "choice", self.swap_xy, ("sites", "users", MEASUREMENTS, "both"))
        _check_choice("merge", "choice", self.merge, ("position", "id"))
        if self.cell_m is not None and not 1e-9 < self.cell_m <= 1e7:
            rule = f" must be above 0 and at most 10,000 km, not {self.cell_m}."
            raise InputError(Option("cell_m"), rule)
        for key in self.columns:
            _check_choice("columns", "prefix", key.rpartition(".")[0] or None, ROLES)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ReadOptions":
        """Return the options in a function's keyword arguments, where None means not given."""
        known = [each.name for each in fields(cls)]
        for name in given.keys() - known:
            raise unknown_name("option", name, known)
        return cls(**{name: value for name, value in given.items() if value is not None})

    def for_file(self, role: str) -> FileOptions:
        """Return the options that bear on the file with this role."""
        if role == MEASUREMENTS:
            return replace(self.for_file("users"), role=role)
        crs, layer, encoding, decimal = map(self._by_role, ("crs", "layer", "encoding", "decimal"))
        mark = decimal.get(role, decimal.get(""))
        mark = {"point": ".", "comma": ","}.get(mark or "", mark)
        if mark not in (None, ".", ","):
            rule = f" must be 'point' or 'comma', not '{mark}'."
            raise InputError(Option("decimal"), rule)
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
            other_is_swapped=usual_role(self.swap_xy or role) != role,
            is_side_file=False,
        )

    def _by_role(self, option: str) -> dict[str, str]:
        """Return an option's value for each role. The value for every file has the key ""."""
        given = getattr(self, option)
        if isinstance(given, Mapping):
            for role in given:
                _check_choice(option, "file role", role, ROLES)
            return {usual_role(role): str(value) for role, value in given.items()}
        values: dict[str, str] = {}
        for entry in filter(None, given if isinstance(given, list | tuple) else [given]):
            role, _, value = str(entry).partition("=")
            values |= {usual_role(role): value} if role in ROLES and value else {"": str(entry)}
        return values

    def _columns_of(self, role: str) -> dict[str, str]:
        shared = {key: header for key, header in self.columns.items() if "." not in key}
        prefixed = ((*key.rpartition("."), header) for key, header in self.columns.items())
        own = {key: header for prefix, _, key, header in prefixed if usual_role(prefix) == role}
        return own if role in ("links", COUNTERS) else shared | own


def usual_role(role: str) -> str:
    """Return the role under which a file's options are kept: measurements count as users."""
    return "users" if role == MEASUREMENTS else role


def _check_choice(option: str, noun: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise unknown_name(Message(Option(option), f" {noun}"), value, choices)
