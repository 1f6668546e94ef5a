"""From inputs to a fleet: candidates, the choice among them, refinement, channels, real SINR."""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.cover.evaluate import evaluate
from planner.cover.problem import UNSERVED, CoverProblem, Flags
from planner.errors import InputError
from planner.inputs import Inputs
from planner.models.covering.frames import add_baseline
from planner.models.uav.candidates import Candidates, candidates_for
from planner.models.uav.channels import assign_channels
from planner.models.uav.fleet import Scene
from planner.models.uav.formulation import formulate, only_for, servable_users
from planner.models.uav.methods import Choice, choose
from planner.models.uav.refine import refine
from planner.models.uav.results import add_allowances, add_bound, outcome_for
from planner.models.uav.shortfalls import explain_shortfalls
from planner.plan.plan import Outcome
from planner.run import Run

_PRESET_SHARE = {"auto": 0.6, "exact": 0.3, "rounding": 0.3, "greedy": 0.6}
_ACTUAL_SHARE = 0.7
"""Of the time limit, for `interference = actual`."""
_SECONDS_PER_USER = 1e-4
_SECONDS_PER_INTERFERER = 5e-8
"""Generous guesses at the work that follows the choice, for each user and each UAV it hears."""


def solve(inputs: Inputs, method: str, run: Run) -> Outcome:
    settings = inputs.settings
    actual = settings["interference"] == "actual"
    relaxed = settings["relax"] and method == "rounding"
    if actual and relaxed:
        raise InputError(
            "relax = true keeps links below the threshold, and interference = actual forbids "
            "them. Set only one of the two."
        )
    candidates = candidates_for(
        inputs, run.stage(_PRESET_SHARE[method] * (1 - actual * _ACTUAL_SHARE) * run.remaining_s)
    )
    problem = formulate(candidates.inputs)
    servable = servable_users(problem)
    finishing_s = min(_finishing_s(problem, settings["channels"]), 0.5 * run.remaining_s)
    kept_back_s = _ACTUAL_SHARE * run.time_limit_s if actual else finishing_s
    choice = _choose_for_servable(
        method,
        candidates,
        problem,
        servable,
        replace(run, time_limit_s=run.time_limit_s - kept_back_s),
    )

    moves = candidates.are_preset if settings["refine"] is None else settings["refine"]
    scene = Scene.of(candidates.inputs, problem, candidates.airspace, moves)
    chosen = scene.fleet_for(_widened(choice.solution.user_site, servable))
    polished = method in ("auto", "exact")
    fleet = refine(scene, chosen, run.stage(0.4 * finishing_s), reassign=polished)
    fleet = assign_channels(scene, fleet, settings["channels"], run.seed)
    iterations: pd.DataFrame | None = None
    if actual:
        from planner.models.uav.actual import close_the_gap

        stage = run.stage(run.remaining_s - 0.6 * finishing_s)
        fleet, iterations = close_the_gap(
            scene, fleet, stage, channels=settings["channels"], servable=servable
        )

    outcome = outcome_for(candidates, scene, fleet, choice)
    outcome.shortfalls = explain_shortfalls(candidates, scene, fleet, choice, servable)
    add_bound(outcome, choice, are_preset=candidates.are_preset)
    if iterations is not None:
        outcome.tables["interference"] = iterations
    elif choice.baseline is not None and not moves:
        baseline = evaluate(problem, _widened(choice.baseline.user_site, servable))
        add_baseline(outcome, "greedy", problem, baseline)
        outcome.sites["baseline_radius_m"] = np.where(baseline.site_on, problem.max_reach, 0.0)
    if relaxed:
        add_allowances(outcome, scene.radio)
    elif settings["relax"]:
        outcome.warnings.append(f"relax is for --method rounding; {method} stretches no link.")
    return outcome


def _choose_for_servable(
    method: str, candidates: Candidates, problem: CoverProblem, servable: Flags, run: Run
) -> Choice:
    """Without those whom nobody can serve, the rest are an ordinary problem with a bound."""
    inputs = replace(candidates.inputs, users=candidates.inputs.users[servable])
    preset_plan = None if candidates.preset_plan is None else candidates.preset_plan[servable]
    return choose(method, inputs, only_for(problem, servable), preset_plan, run)


def _widened(user_site: np.ndarray, servable: Flags) -> np.ndarray:
    everyone = np.full(len(servable), UNSERVED)
    everyone[servable] = user_site
    return everyone


def _finishing_s(problem: CoverProblem, channels: int) -> float:
    """The time to keep back for refinement, channels and the real SINR."""
    uavs = min(problem.site_count / 2, problem.max_sites or np.inf)
    per_user_s = _SECONDS_PER_USER + _SECONDS_PER_INTERFERER * uavs / channels
    return 0.3 + problem.user_count * per_user_s
