"""How a model declares its columns, settings and methods.

Validation, `--help` and the reference tables all come from these declarations, so this module
and each model's `__init__` import nothing heavy.
"""

import importlib
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple

from planner.core.units import Unit, unit_of_name
from planner.core.wording import number

UNLIMITED = math.inf


class Mistake(NamedTuple):
    """What it usually means when a quantity has a value in a certain impossible range."""

    at_least: float
    at_most: float
    cause: str
    """A sentence that names the likely cause, such as a height above the sea."""


class Relative(NamedTuple):
    """A kind of column that bears on a quantity, but cannot be read as it."""

    pattern: str
    """A pattern for the words of its header."""
    meaning: str
    """What such a column is, and how the quantity follows from it."""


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
    below: float | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    """Other headers that mean this column, in lower case.

    One that ends in a unit, as the name does, fits a header that states any unit of that
    dimension. Any other also fits a header with no unit, which is then taken to be the name's.
    """
    other_units: tuple[str, ...] = ()
    """The units that a message suggests when a file does not state one, or states a wrong one."""
    resembles: str = ""
    """A pattern for the words of headers that may well hold this quantity, but need not.

    Such a column stops the reading if the quantity would otherwise be assumed.
    """
    relatives: tuple[Relative, ...] = ()
    """Columns that stop the reading likewise, although they cannot be read as this quantity."""
    also_given_by: tuple[str, ...] = ()
    """Other columns that give this quantity, so that it is not assumed if one of them is read."""
    is_set: bool = field(default=False, compare=False)
    """Whether a setting gives this column a value, so that no default is assumed."""
    synonyms: tuple[tuple[str, str], ...] = ()
    """Each of the `choices`, with a pattern for the other words that mean it."""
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

    def limits(self) -> Iterator[tuple[Callable[[Any], Any], str]]:
        """Yield a test of whether a number or an array breaks each limit, and its words."""
        for limit, is_beyond, words in (
            (self.at_least, operator.lt, "at least"),
            (self.above, operator.le, "above"),
            (self.at_most, operator.gt, "at most"),
            (self.below, operator.ge, "below"),
        ):
            if limit is not None:
                yield partial(self._breaks, is_beyond, limit), f"{words} {number(limit)}"

    def _breaks(self, is_beyond: Callable[[Any, float], Any], limit: float, values: Any) -> Any:
        # An unlimited default stays possible beside an upper limit.
        return is_beyond(values, limit) & (values != self.default)

    def likely_causes(self, value: float) -> list[str]:
        """Return sentences on what an impossible value usually means."""
        return [each.cause for each in self.mistakes if each.at_least <= value <= each.at_most]


SITE_STATUS = Field(
    "status",
    "`candidate`, `on` (must stay on) or `off` (out of service)",
    default="candidate",
    kind="text",
    choices=("candidate", "on", "off"),
    aliases=(
        *("operational_status", "operational_state", "op_status", "admin_state", "admin_status"),
        *("administrative_state", "in_service", "on_air", "active", "is_active", "enabled"),
        *("statut", "stato", "situacao", "状态", "运行状态", "小区状态", "статус"),
    ),
    resembles=r"\b(status|state|estado|etat|zustand|condition)\b",
    # A register's word for a working site does not say that a plan must keep it on.
    synonyms=(
        (
            "off",
            r"(powered|switched|turned|shut) ?(off|down)|off ?(air|line)|down|dead|faulty|failed"
            r"|out of (service|order)|not? (in service|on air|active|operational)|oos|locked"
            r"|(in|de)a[ck]tiv\w*|inacti?f|decommissioned|dismantled|disabled|removed|retired"
            r"|closed|destroyed|expired|cancell?ed|revoked|terminated|halted|false|no|n|0"
            r"|au(ss|ß)er betrieb|hors service|apagad[oa]|fuera de servicio|inativ[oa]"
            r"|退服|退网|关闭|停用",
        ),
        (
            "candidate",
            r"(powered|switched|turned) on|on ?(air|line)|in (service|operation|use|betrieb)|up|ok"
            r"|a[ck]?tiv[eoa]?|activated|actif|installed|live|operational|operating|working|running"
            r"|enabled|unlocked|existing|built|constructed|commissioned|granted|licensed|valid"
            r"|true|yes|y|1|en servic(e|io)|在网|现网|正常|开通|激活",
        ),
    ),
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
    joins_on_ids: bool = False
    """Whether another table names the sites, so that two rows of like figures are two cells."""
    run_options: dict[str, tuple[str, ...]] = field(default_factory=lambda: SEARCH_OPTIONS)
    """Which methods use each of `SEARCH_OPTIONS`, `from_plan` and `scheduler`.

    The others warn or refuse. A method that takes a `scheduler` hands its jobs to `Run.map`.
    """
    other_objective: Callable[[Mapping[str, Any]], str | None] = lambda _: None
    """What the objective measures under settings that change that."""

    other_site_columns: Callable[[Mapping[str, Any]], tuple[Field, ...] | None] = lambda _: None
    """The only site columns that are read, under settings that have no use for the rest."""

    implied_settings: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda _: {}
    """Defaults that follow from the settings that are given."""

    reach_m: Callable[[Any, Mapping[str, Any]], Any] = lambda _sites, _settings: UNLIMITED
    """How far each of the sites can serve under the settings, whatever its `max_radius_m`."""

    def under(self, settings: Mapping[str, Any]) -> "Model":
        """The model whose columns to read under the settings that are given."""
        given = {key for key, value in settings.items() if value is not None}
        # A figure of the default type stands in for a column of the sites.
        given |= {key.replace("types.macro.", "sites.") for key in given}
        shared = {each.name for each in self.settings} & given

        def marked(role: str, columns: tuple[Field, ...]) -> tuple[Field, ...]:
            names = {key.removeprefix(f"{role}.") for key in given if key.startswith(f"{role}.")}
            return tuple(replace(each, is_set=each.name in names | shared) for each in columns)

        return replace(
            self,
            site_columns=marked("sites", self.other_site_columns(settings) or self.site_columns),
            user_columns=marked("users", self.user_columns),
            joins_on_ids=self.joins_on_ids or "counters" in given,
        )

    def with_generator(self) -> "Model":
        """The model with the generator's options among its settings, since both may name files."""
        return replace(self, settings=self.settings + self.generator)

    def objective_under(self, settings: Mapping[str, Any]) -> str:
        return self.other_objective(settings) or self.objective

    def part(self, name: Literal["solve", "audit", "present", "generate"]) -> Any:
        """One of the model's four functions, imported on first use."""
        return getattr(importlib.import_module(f"planner.models.{self.name}.{name}"), name)
