"""An experiment is a sweep over seeded instances; what it shows is its means over the seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from planner.models import get_model
from planner.plan.plan import Plan
from planner.studies.api import sweep
from planner.studies.grid import Measure

# Runs end by proof or by an iteration limit, long before this, so load cannot change a result.
_TIME_LIMIT_S = 3600.0


def details(plan: Plan) -> dict[str, float]:
    return {name: value for name, value in plan.details.items() if isinstance(value, int | float)}


@dataclass(frozen=True)
class Experiment:
    vary: Mapping[str, Sequence[Any]]
    seeds: int
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Options of the generator, and settings of the model."""
    method: str = "auto"
    rounds: int | None = None
    """The iteration limit of `auto`. The papers' methods always run to their end."""
    measure: Measure = details

    def run(self, model: str, settings: Mapping[str, Any], out: Path | None) -> "Results":
        def study(methods: Sequence[str], rounds: int | None, folder: Path | None) -> pd.DataFrame:
            return sweep(
                model=model,
                vary={**self.vary, "method": methods, "seed": range(self.seeds)},
                settings={**settings, **self.settings},
                measure=self.measure,
                iterations=rounds,
                time_limit=_TIME_LIMIT_S,
                threads=1,
                workers=1,
                out=folder,
            )

        methods = self.vary.get("method", [self.method])
        limited = set(methods) & set(get_model(model).run_options.get("iterations", ()))
        if self.rounds is None or limited == {"auto"}:
            return Results.of(self, study(methods, self.rounds, out))
        # A sweep has one limit for all its methods, so `auto` needs a sweep of its own.
        papers = study([name for name in methods if name != "auto"], None, out)
        auto = study(["auto"], self.rounds, out and out.with_name(f"{out.name}-auto"))
        runs = pd.concat([papers, auto], ignore_index=True)
        return Results.of(self, runs)


@dataclass(frozen=True)
class Results:
    experiment: Experiment
    runs: pd.DataFrame

    @classmethod
    def of(cls, experiment: Experiment, runs: pd.DataFrame) -> "Results":
        """A partial plan looks cheap, so its seed is left out at every point of the sweep.

        With several methods, `ratio` is each run's objective over that of `auto`.
        """
        if (errors := runs["error"].dropna()).size:
            raise RuntimeError(f"{errors.size} runs failed, the first with: {errors.iloc[0]}")
        runs = runs[~runs["seed"].isin(runs["seed"][runs["status"] == "partial"])]
        if runs.empty:
            raise RuntimeError(f"Every seed has a partial plan in the sweep {experiment.vary}.")
        if "method" in experiment.vary:
            instance = [runs[key] for key in (*experiment.vary, "seed") if key != "method"]
            best = runs["objective"].where(runs["method"] == "auto").groupby(instance)
            runs = runs.assign(ratio=runs["objective"] / best.transform("min"))
        return cls(experiment, runs)

    def means(
        self, column: str = "objective", *, average: str = "mean", **fixed: Any
    ) -> pd.DataFrame:
        """A row per value of the first key that is not `fixed`, and a column per value of the next.

        With only one such key, the one column is named `column`.
        """
        runs = self.runs
        for key, value in fixed.items():
            runs = runs[runs[key] == value]
        keys = [key for key in self.experiment.vary if key not in fixed]
        means = runs.groupby(keys)[column].agg(average).astype(float)
        if len(keys) == 1:
            return means.to_frame()
        return means.unstack()[list(self.experiment.vary[keys[1]])]
