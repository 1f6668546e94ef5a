"""Each question is declared here once. Its form, tables, map, cards and export follow from that."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

from planner.api.request import TIME_LIMIT
from planner.calibration import CALIBRATE
from planner.core.declaration import Model
from planner.core.errors import unknown_name
from planner.core.fields import Field
from planner.models import NAMES, get_model
from planner.models.settings import DEFAULT_MODEL, entry_of, setting_fields
from planner.network.settings import LayerSettings, PriceSettings, RadioSettings, TrafficSettings
from planner.prediction import PREDICT
from planner.project.results import FitResult, OutageResult, PlanResult, PredictionResult, Result
from planner.project.state import DAMAGE, NETWORK, State
from planner.reading.options import MEASUREMENTS

_TIME_LIMIT = replace(TIME_LIMIT, help="How long to search after each change", default=10.0)
_SHARED = (RadioSettings, LayerSettings, TrafficSettings, PriceSettings)
NETWORK_MODEL = replace(
    PREDICT,
    name=NETWORK,
    site_columns=(
        *PREDICT.site_columns,
        *(f for f in get_model(DEFAULT_MODEL).site_columns if f.name in ("capacity", "fixed_cost")),
    ),
    user_columns=tuple(replace(f, labelled=f.name == "demand") for f in PREDICT.user_columns),
    settings=tuple(field for each in _SHARED for field in each.fields),
    takes_links=True,
)
"""These columns and settings hold under every question. They are read until one is asked."""

Starter = Callable[[Collection[str]], dict[str, Any]]
"""A starter gives settings from what is at hand: the roles that have a file, and the columns."""


@dataclass(frozen=True)
class Question:
    """A `Question` is a model or a command, under the title that the page gives it."""

    model: Model
    title: str
    main: str = ""
    """The form shows these keys unfolded, beside those that are required or set."""
    result: type[Result] = PlanResult
    """This class computes the answer, and presents, explains and stores it."""
    start: Starter = lambda _: {}
    """These settings are filled in when the question is first asked."""
    implied: Starter = lambda _: {}
    """These settings hold unless the user gives others."""
    own: tuple[str, ...] = ()
    """Keys that begin like this are the question's own, although the network has them too."""
    own_sites: str = ""
    """If the question's sites are not the network's cells, this sentence says what they are."""
    needs: str | None = None
    """The question needs a file in this role, and adding such a file asks it."""
    is_rare: bool = False

    @property
    def name(self) -> str:
        """This is the name of the model or the command."""
        return self.model.name

    @property
    def search_fields(self) -> dict[str, Field]:
        """These are the fields that `planner.solve` takes as keywords, and not as settings."""
        methods = self.model.methods
        about = ". ".join(f"`{name}`: {text.rstrip('.')}" for name, text in methods.items())
        method = Field("method", about, default="auto", kind="text", choices=tuple(methods))
        return {"time_limit": _TIME_LIMIT, "method": method} if methods else {}

    def field(self, key: str) -> Field | None:
        """Return the declaration of a dotted key, or None if the question has no such key."""
        return (setting_fields(self.model, entry_of(key)) | self.search_fields).get(key)

    def home_of(self, key: str) -> str:
        """Return the part of `State.settings` in which a key is kept."""
        own, shared = self.field(key), setting_fields(NETWORK_MODEL, entry_of(key)).get(key)
        is_shared = own and shared and own.choices == shared.choices
        return NETWORK if is_shared and not key.startswith(self.own) else self.name

    def given(self, state: State) -> dict[str, Any]:
        """Return the settings that the user has given, by dotted key, without files."""
        shared = state.settings.get(NETWORK, {})
        own = state.settings.get(self.name, {})
        return {key: value for key, value in shared.items() if self.home_of(key) == NETWORK} | own

    def files(self, state: State) -> dict[str, str]:
        """Return the project's file for each setting that takes one."""
        paths = (each.name for each in self.model.settings if each.kind == "path")
        return {name: state.roles[name] for name in paths if name in state.roles}


def _one_type(at_hand: Collection[str]) -> dict[str, Any]:
    """It is not named `macro`, since that type also describes the existing cells that have none."""
    height = {"types.tower.antenna_height_m": 35.0} if "terrain" in at_hand else {}
    return {"types.tower.cost": 1.0, **height}


def _a_day(at_hand: Collection[str]) -> dict[str, Any]:
    has_periods = any(name.lower().startswith(("demand_", "counters")) for name in at_hand)
    return {} if has_periods else {"profile": "earth"}


LINK_BUDGET = "technology frequency_ghz threshold_dbm threshold_rsrp_dbm margin_db indoor"
OUTAGE = Question(
    replace(PREDICT, name="outage", summary="Find who loses cover when masts fail."),
    "Who is cut off if masts fail?",
    f"{LINK_BUDGET} mbps_per_person",
    OutageResult,
)
_WORDED = (
    Question(
        PREDICT,
        "Where is there signal?",
        f"{LINK_BUDGET} uplink_threshold_dbm sites.antenna_height_m",
        PredictionResult,
    ),
    OUTAGE,
    Question(
        get_model("expand"),
        "Where should we build?",
        "coverage budget spacing_m max_hops types.radius_m types.cost types.antenna_height_m "
        + LINK_BUDGET,
        start=_one_type,
        own=("types.",),
    ),
    Question(
        get_model("sleep"),
        "What can sleep?",
        f"profile sleep_hours keep_layer max_load users.demand mbps_per_person {LINK_BUDGET}",
        implied=_a_day,
    ),
    Question(
        get_model("uav"),
        "Where should UAVs fly?",
        "max_sites channels max_hops endurance_min sites.height_m mbps_per_person "
        "users.bandwidth_mhz",
        implied=lambda at_hand: {"anywhere": "sites" not in at_hand},
        own=("sites.", "margin_db", "propagation", "fit_"),
        own_sites="UAVs may hover only over your sites.",
    ),
    Question(
        get_model("power"), "What is the least power?", "coverage max_sites sites.capacity energy"
    ),
    Question(
        get_model("edge"),
        "Where should tasks run?",
        "workload max_servers budget coverage users.deadline_s sites.server_ghz cloud_ms",
    ),
    Question(
        get_model("offload"),
        "Which sites serve tasks for the least energy?",
        "coverage max_sites max_servers sites.cpu_gcycles physics",
        is_rare=True,
    ),
    Question(
        get_model("device"),
        "Should each device run its own task?",
        "bandwidth_mhz physics",
        is_rare=True,
    ),
    Question(
        get_model("fog"),
        "How should sites share the tasks?",
        "backhaul bandwidth_mhz physics",
        is_rare=True,
    ),
    Question(
        replace(CALIBRATE, user_columns=()),
        "Does the signal match a drive test?",
        "frequency_ghz reliability sites.antenna_height_m",
        FitResult,
        needs=MEASUREMENTS,
        is_rare=True,
    ),
)
QUESTIONS = {each.name: each for each in _WORDED}
QUESTIONS |= {n: Question(get_model(n), f"Plan with {n}") for n in NAMES if n not in QUESTIONS}
_NONE_YET = Question(NETWORK_MODEL, "No question", result=PredictionResult)
SIDE_ROLES = {
    *(f.name for each in QUESTIONS.values() for f in each.model.settings if f.kind == "path"),
    *(each.needs for each in QUESTIONS.values() if each.needs),
    *("links", "area", DAMAGE),
}
"""A file may have any of these roles, besides those of the sites and the users."""


def question_named(name: object) -> Question:
    """Return the question of this name, or refuse the name."""
    if not isinstance(name, str) or name not in QUESTIONS:
        raise unknown_name("question", str(name), QUESTIONS)
    return QUESTIONS[name]


def question_of(state: State) -> Question:
    """Return a state's question, or one for the network alone if none has been asked."""
    return _NONE_YET if state.question is None else question_named(state.question)
