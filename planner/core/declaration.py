"""How a model declares its columns, settings and methods.

Validation, `--help` and the reference tables all come from these declarations, so this module
and each model's `__init__` import nothing heavy.
"""

import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from planner.core.units import Unit, unit_of_name

UNLIMITED = math.inf


class Mistake(NamedTuple):
    """What it usually means when a quantity has a value in a certain impossible range."""

    at_least: float
    at_most: float
    cause: str
    """A sentence that names the likely cause, such as a height above the sea."""


@dataclass(frozen=True)
class Field:
    """The one declaration of a quantity, which is a column of some file or a setting.

    It holds the quantity's headers, its unit, which ends its name, and its possible range.
    """

    name: str
    help: str
    default: Any = None
    """None means that a value must be given, unless the field is `optional`."""
    kind: Literal["number", "integer", "text", "flag", "path", "table"] = "number"
    """A `path` in a scenario file is relative to that file, and may be a number if its default is.
    A `table` holds named `entries`."""
    optional: bool = False
    """An optional column is NaN (None for text) where it has no value; a setting is None."""
    fills_blanks: bool = True
    """If False, the default stands in for a missing column, but not for a blank cell."""
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    """Other headers that mean this column, in lower case and without their unit."""
    resembles: str = ""
    """A pattern for the words of headers that may well hold this quantity, but need not.

    Such a column stops the reading if the quantity would otherwise be assumed.
    """
    mistakes: tuple[Mistake, ...] = ()
    no_reading: tuple[float, ...] = ()
    """Values by which files say that they have none. They are read as blanks, with a note."""
    entries: tuple["Field", ...] = ()
    labelled: bool = False
    """Each column `<name>_LABEL` is read too, by the same rules, and may have no blank."""
    takes_list: bool = False
    """A `path` may also be a list of numbers, which is kept as text with commas."""

    @property
    def unit(self) -> Unit | None:
        """The unit that the name ends in. A file may use any other of the same dimension."""
        return unit_of_name(self.name)


SITE_STATUS = Field(
    "status",
    "`candidate`, `on` (must stay on) or `off` (out of service)",
    default="candidate",
    kind="text",
    choices=("candidate", "on", "off"),
)

SPLIT = Field(
    "split", "Let the sites that reach a user share its demand", default=False, kind="flag"
)
BACKUP = Field(
    "backup",
    "Sites on different masts that must reach each user",
    default=1,
    kind="integer",
    at_least=1,
    at_most=100,
)
USER_BACKUP = replace(
    BACKUP, help="Masts that must reach this user [the setting]", default=None, optional=True
)

SEARCH_OPTIONS: dict[str, tuple[str, ...]] = {
    "warm_start": ("auto",),
    "iterations": ("auto",),
    "threads": ("auto", "exact"),
    "solver": ("exact",),
    "export": ("exact",),
}
"""The `run_options` of a model whose `auto` is a search and whose `exact` is a MILP."""


@dataclass(frozen=True)
class Model:
    """A planning model. Its code is in `planner.models.<name>`, in four modules:

    - `solve.solve(inputs, method, run) -> Outcome`
    - `audit.audit(plan) -> Audit`, which shares no code with a solver
    - `present.present(plan) -> Presentation`
    - `generate.generate(options, seed) -> Instance`, with `options` as `generator` declares
    """

    name: str
    summary: str
    objective: str
    """What the objective measures, with its unit, such as `energy (J)`."""
    methods: dict[str, str]
    """Each method's name and a line about it, `auto` first."""
    site_columns: tuple[Field, ...]
    user_columns: tuple[Field, ...]
    settings: tuple[Field, ...]
    generator: tuple[Field, ...]
    result_columns: tuple[str, ...] = ()
    """Columns that the model writes. Input columns of these names are kept as `input_<name>`."""
    demand_column: str | None = None
    """The user column that `served_share` weighs by; with None each user counts once."""
    lone_file: Literal["sites", "users"] | None = None
    """What one file with no `role` holds. Lone sites get a grid of demand; None refuses."""
    takes_links: bool = False
    run_options: dict[str, tuple[str, ...]] = field(default_factory=lambda: SEARCH_OPTIONS)
    """Which methods use each of `SEARCH_OPTIONS`, `from_plan` and `scheduler`.

    The others warn or refuse. A method that takes a `scheduler` hands its jobs to `Run.map`, and
    has a thread for each core by default.
    """
    other_objective: Callable[[Mapping[str, Any]], str | None] = lambda _: None
    """What the objective measures under settings that change that."""

    other_site_columns: Callable[[Mapping[str, Any]], tuple[Field, ...] | None] = lambda _: None
    """The only site columns that are read, under settings that have no use for the rest."""

    implied_settings: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda _: {}
    """Defaults that follow from the settings that are given."""

    def under(self, settings: Mapping[str, Any]) -> "Model":
        """The model whose columns to read under the settings that are given."""
        return replace(self, site_columns=self.other_site_columns(settings) or self.site_columns)

    def objective_under(self, settings: Mapping[str, Any]) -> str:
        return self.other_objective(settings) or self.objective

    def part(self, name: Literal["solve", "audit", "present", "generate"]) -> Any:
        """One of the model's four functions, imported on first use."""
        return getattr(importlib.import_module(f"planner.models.{self.name}.{name}"), name)
