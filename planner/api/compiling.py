"""Compile every kernel ahead of its use, by solving a small problem of each kind."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from planner.api.generation import EXAMPLE_FOLDER, generate
from planner.api.solve import solve
from planner.core.run import Run
from planner.models import get_model
from planner.network import hops
from planner.solver import params
from planner.solver.compiling import compile_bound, trial_arrays, trial_problem
from planner.solver.engine import solve_cover
from planner.solver.search.annealing import PlanAnnealer
from planner.solver.search.partial_cover import PartialCoverSearcher

_TRIAL_S = 1.0  # Long enough for a search to call each of its kernels. Compiling is off this clock.
_AS_IF_LARGE = params.SolverParams(
    shortlist=params.ShortlistParams(list_all_up_to=0, first_links_per_user=0),
    row_generation=params.RowGenerationParams(least_users=0, least_users_per_site=0),
)


def _model(name: str, *variants: dict[str, Any], **limit: float) -> None:
    """Run every method but the MILP, and then `auto` on each variant of the generated problem."""
    model = get_model(name)
    runs: list[tuple[dict[str, Any], str]] = [
        ({}, each) for each in model.methods if each != "exact"
    ]
    options: dict[str, Any] = limit or {"time_limit": _TRIAL_S}
    for variant, method in runs + [(variant, "auto") for variant in variants]:
        trial = generate(model, variant, 0)
        tables = trial.sites, trial.users
        solve(*tables, name, settings=trial.settings, method=method, threads=1, **options)


def _terrain() -> None:
    hills = EXAMPLE_FOLDER / "hills"
    files = hills / "sites.csv", hills / "users.csv"
    settings = {"energy": "earth", "coverage": 0.5}
    os.environ["PLANNER_CACHE_MB"] = "0"  # Cached losses would need no kernel.
    solve(*files, method="nearest", scenario=hills / "scenario.toml", settings=settings)
    hops.clearance(None, np.ones((1, 1)), np.ones((1, 1)), np.ones(1), 1.0)


def _large_problems() -> None:
    plain = trial_problem()
    tight = replace(plain, capacity=np.full(plain.site_count, 6.0))
    for problem in (plain, tight):
        solve_cover(problem, Run(np.inf, iteration_limit=8, threads=1), None, _AS_IF_LARGE)
    arrays = trial_arrays(replace(plain, coverage=0.9))
    PartialCoverSearcher(arrays, 0).advance(PlanAnnealer(arrays, 0).complete(), 1e4, 1e4)


def _fixed_reach() -> None:
    flat = replace(trial_problem(), reach_cost=None)
    median = replace(flat, link_cost=lambda _, __, level: level)
    cover = replace(flat, max_reach=np.full(flat.site_count, 40.0))
    for problem in (cover, median, replace(median, capacity=np.full(flat.site_count, 20.0))):
        solve_cover(problem, Run(np.inf, iteration_limit=3, threads=1))


STAGES: tuple[dict[str, Callable[[], None]], ...] = (
    {
        "terrain": _terrain,
        "the bound": compile_bound,
        "power": partial(_model, "power", {"coverage": 0.9}),
    },
    {
        "expand": partial(_model, "expand", {"sectors": 3}),
        "uav": partial(_model, "uav", {"interference": "actual"}, {"sites": 0, "clusters": 3}),
        # It goes by rounds, as its bound might not begin within a trial's time.
        "sleep": partial(_model, "sleep", iterations=1),
        "fixed reach": _fixed_reach,
        "large problems": _large_problems,
        "offload": partial(_model, "offload"),
        "edge": partial(_model, "edge"),
        "fog": partial(_model, "fog"),
        "device": partial(_model, "device", {"site_ghz": 40}),
    },
)
"""The trials of a stage share few kernels, and so can run at once. Each needs a spare process."""
