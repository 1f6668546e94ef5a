"""Each kind of result says here how it is computed, presented, explained and stored."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from secrets import token_hex
from typing import Any, ClassVar, Generic, Self, TypeVar

import geopandas as gpd

from planner.api.explain import explain_signal, explain_user
from planner.api.folder import Plan, load, write_folder
from planner.api.solve import split_options
from planner.api.what_if import solve_watched
from planner.calibration import report as fit_report
from planner.calibration.api import Calibration, calibrate
from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.messages import sentences, subject_of
from planner.core.run import Run
from planner.models.dispatch import planned_cells, present
from planner.models.expand.link_budget.cells import is_relay
from planner.models.headline import Caveat, caveats_of
from planner.plan.folder import MANIFEST
from planner.plan.presentation import Presentation
from planner.plan.seal import is_edited
from planner.prediction import PREDICT, report
from planner.prediction.api import Prediction, predict
from planner.project.jobs import ASSUMED, CUT_OFF, WITHOUT_SITES, Job
from planner.project.state import LAST_PLAN, RESULTS
from planner.reading.cell_sheet import as_checked
from planner.render.facts import attention, can_be_mapped, objective_label, quality
from planner.render.maps.plan_scene import plan_scene
from planner.render.maps.scene import Scene

V = TypeVar("V", Plan, Prediction, Calibration)
_FIRST_PIXELS = 8_000
"""After an edit, a prediction is first made with about this many pixels."""


@dataclass
class Watch:
    """A `Watch` says where a computation starts from, and whom it tells of its progress."""

    earlier: "Result[Any] | None" = None
    is_same_job: bool = False
    """The earlier result answers this very job, so that the new one must be no worse."""
    stop: threading.Event = field(default_factory=threading.Event)
    on_run: Callable[[Run], None] = lambda _: None
    on_better: Callable[["Result[Any]"], None] = lambda _: None


@dataclass
class Result(Generic[V]):
    """A `Result` wraps what a command returns, so that the workbench treats all kinds alike."""

    value: V
    noun: ClassVar[str]
    verb: ClassVar[str]
    """This is the command that computes the same."""
    is_repeatable: ClassVar[bool] = True
    """Computing it again gives the very same, so it is not stored."""

    @classmethod
    def compute(cls, job: Job, watch: Watch) -> Self:
        """Return the result of a job."""
        raise NotImplementedError

    @classmethod
    def named(cls, name: str) -> str:
        """Return what the page calls the result of an id, such as `Plan 7`."""
        return f"{cls.noun} {name.partition('-')[0]}"

    def present(self) -> Presentation:
        """Return the verdict, the figures and what needs attention."""
        raise NotImplementedError

    def scene(self, presentation: Presentation, quick: bool, deadline: Deadline) -> Scene | None:
        """Return the map. A `quick` one may lack what the presentation's `signal_map` gives."""
        raise NotImplementedError

    def explain(self, user: str, period: str | None) -> list[str]:
        """Return a few sentences on who serves a user, or why nobody does."""
        return []

    def tables(self) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame] | None:
        """Return the sites and the users that they serve, to set beside another result's."""
        return None

    def caveats(self) -> list[Caveat]:
        """Return the assumptions that decide the answer."""
        return []

    def assumed(self) -> list[str]:
        """Return a sentence on each assumption, with the way to replace it."""
        own: list[str] = [each for each in self.value.notes if subject_of(each) == ASSUMED]
        return [*own, *(sentences(each) for each in self.caveats())]

    def offers(self) -> list[tuple[str, dict[str, Any], str]]:
        """Return each edit that the result proposes, between its label and a sentence about it."""
        return []

    def standing(self) -> dict[str, Any]:
        """Return the `objective`, the `gap` and the `quality` of a result that is optimised."""
        return dict.fromkeys(("objective", "gap", "quality"))

    def proposal(self, site: str) -> tuple[gpd.GeoDataFrame, float] | None:
        """Return the cells and the cost of a site that the result placed, if it has that site."""
        return None

    def store(self, folder: Path) -> None:
        """Save what cannot be computed again."""


class PlanResult(Result[Plan]):
    """A `PlanResult` is the audited plan of any model."""

    noun, verb, is_repeatable = "Plan", "solve", False

    @classmethod
    def compute(cls, job: Job, watch: Watch) -> Self:
        earlier = watch.earlier and watch.earlier.value
        start = earlier if isinstance(earlier, Plan) and earlier.model == job.question else None
        request = split_options(scenario=job.scenario, warm_start=start, **job.keywords)[0]
        plan = solve_watched(
            request.checked(),
            job.sources(),
            watch.stop,
            lambda better: watch.on_better(cls(better)),
            watch.on_run,
            start if watch.is_same_job else None,
        )
        return cls(plan)

    @classmethod
    def stored(cls, folder: Path) -> Self | None:
        """Return the plan in a folder, unless it cannot be read or has been edited."""
        try:
            return None if is_edited(plan := load(folder)) else cls(plan)
        except InputError:
            return None

    def store(self, folder: Path) -> None:
        write_folder(self.value, folder, tables_only=True)

    def present(self) -> Presentation:
        presentation = present(self.value)
        presentation.attention = attention(self.value, presentation)
        return presentation

    def scene(self, presentation: Presentation, quick: bool, deadline: Deadline) -> Scene | None:
        if not can_be_mapped(self.value):
            return None
        return plan_scene(self.value, presentation, quick=quick, deadline=deadline)

    def explain(self, user: str, period: str | None) -> list[str]:
        return explain_user(self.value, user, period)

    def tables(self) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
        return self.value.sites, self.value.users

    def caveats(self) -> list[Caveat]:
        return caveats_of(self.value)

    def standing(self) -> dict[str, Any]:
        objective = {"label": objective_label(self.value), "value": self.value.objective}
        return {
            "objective": objective,
            "gap": self.value.gap,
            "quality": quality(self.value)._asdict(),
        }

    def proposal(self, site: str) -> tuple[gpd.GeoDataFrame, float] | None:
        planned, sites = planned_cells(self.value), self.value.sites
        if not (is_it := (sites["id"] == site).to_numpy()).any():
            return None
        cells = planned.cells[is_it[planned.site]] if planned.has_link_budget else sites[is_it]
        # By link budget, a site's radius is only that of its furthest user.
        cells = cells.drop(columns=["radius_m"] * planned.has_link_budget, errors="ignore")
        if "build_order" in sites and is_relay(cells).any():
            raise InputError(f"{site} is a relay. It follows from the sites that it carries.")
        return cells, float(sites.reindex(columns=["cost"])["cost"][is_it].sum())


@dataclass
class PredictionResult(Result[Prediction]):
    """A `PredictionResult` is the signal of the network as it stands."""

    coarse_m: float = 0.0
    """The next prediction is first made with pixels of this side, unless it is 0."""
    noun, verb = "Prediction", PREDICT.name

    @classmethod
    def compute(cls, job: Job, watch: Watch) -> Self:
        def at(pixel_m: float | None) -> Prediction:
            given: Any = job.keywords | {"settings": {"pixel_m": pixel_m}, "stop": watch.stop}
            given["threads"] = 1 if pixel_m else None  # On few pixels, threads only take turns.
            return predict(job.sources(), scenario=job.scenario, **given)

        try:
            # The users' figures do not depend on the pixels, so coarse ones are shown first.
            if isinstance(last := watch.earlier, cls) and last.coarse_m and not watch.is_same_job:
                with suppress(InputError):
                    watch.on_better(cls(at(last.coarse_m), last.coarse_m))
            pixels = (found := at(None)).pixels
            coarser = math.sqrt(pixels.grid.values.size / _FIRST_PIXELS) if pixels else 0
            return cls(
                found, round(coarser * pixels.grid.transform[0], 2) if pixels and coarser > 2 else 0
            )
        except InterruptedError:
            raise InputError("The prediction was stopped before it had ended.") from None

    def present(self) -> Presentation:
        return report.present(self.value)

    def scene(self, presentation: Presentation, quick: bool, deadline: Deadline) -> Scene | None:
        return report.prediction_scene(self.value, presentation)

    def explain(self, user: str, period: str | None) -> list[str]:
        return explain_signal(self.value.users, self.value.network, user)

    def tables(self) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
        return self.value.sites, self.value.users

    def caveats(self) -> list[Caveat]:
        return self.value.caveats


class OutageResult(PredictionResult):
    """An `OutageResult` says whom the damage cuts off, or else who depends on each mast."""

    noun, verb = "Outage", "outage"

    def offers(self) -> list[tuple[str, dict[str, Any], str]]:
        fly = {"op": "ask", "question": "uav", "read": {CUT_OFF: True, WITHOUT_SITES: True}}
        offer = "Fly UAVs for them", fly, "They may fly anywhere, and link to the masts that stand."
        return [offer] if self.value.outage and self.value.outage.inputs else []


class FitResult(Result[Calibration]):
    """A `FitResult` is a path loss that was fitted to a drive test."""

    noun, verb = "Fit", "calibrate"

    @classmethod
    def compute(cls, job: Job, watch: Watch) -> Self:
        keywords = dict(job.keywords)
        columns = keywords.pop("columns", {}) | as_checked(job.sites.sites)
        return cls(calibrate(*job.inputs, scenario=job.scenario, columns=columns, **keywords))

    def present(self) -> Presentation:
        return fit_report.present(self.value)

    def scene(self, presentation: Presentation, quick: bool, deadline: Deadline) -> Scene | None:
        return fit_report.fit_scene(self.value, presentation)

    def offers(self) -> list[tuple[str, dict[str, Any], str]]:
        """The fit replaces every weight of an earlier one. The files are the project's already."""
        settings = dict.fromkeys(each.name for each in PREDICT.settings if "fit_" in each.name)
        settings |= {k: v for k, v in self.value.settings.items() if not Path(str(v)).is_absolute()}
        edit = {"op": "follow", "read": {}, "set": settings, "ask": PREDICT.name}
        return [("Apply the fit", edit, "Every question then uses this path loss.")]


def new_id(number: int) -> str:
    """Return an id for a result. The plans of one search have the same number, but not the id."""
    return f"{number}-{token_hex(3)}"


def keep(result: Result[Any], name: str, home: Path, *, as_last: bool = True) -> None:
    """Store a result in the project at `home` under its id, and perhaps as the last plan too."""
    if not (home / RESULTS / name / MANIFEST).exists():
        result.store(home / RESULTS / name)
    if as_last:
        result.store(home / LAST_PLAN)
