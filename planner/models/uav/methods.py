"""The four ways of choosing which candidates fly."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from planner.cover.evaluate import evaluate
from planner.cover.nearest import busiest_sites, nearest_capable, within_max_sites
from planner.cover.problem import UNSERVED, CoverProblem, CoverSolution
from planner.gis.neighbours import count_within
from planner.inputs import Inputs
from planner.models.covering.frames import warm_start
from planner.models.uav.bounds import bound_anywhere
from planner.models.uav.formulation import positions_of, usable_links
from planner.models.uav.greedy import greedy
from planner.models.uav.hierarchy import Labels
from planner.run import Run
from planner.wording import count

_LINKS_PER_SECOND = 2_000_000
"""About how fast links are listed and the greedy goes through them."""


@dataclass
class Choice:
    solution: CoverSolution
    bound_anywhere: int = 0
    baseline: CoverSolution | None = None
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def choose(
    method: str, inputs: Inputs, problem: CoverProblem, preset_plan: Labels | None, run: Run
) -> Choice:
    """Every user of `inputs` and `problem` must be servable."""
    anywhere = bound_anywhere(problem, stretched=method == "rounding" and inputs.settings["relax"])
    if not problem.user_count:
        choice = Choice(evaluate(problem, np.empty(0, np.int64)))
    elif method == "greedy":
        choice = _greedy(problem, run)
    elif method == "rounding":
        choice = _rounding(problem, inputs.settings, run)
    else:
        choice = _start(inputs, problem, preset_plan, run)
        proved = choice.solution.complete and choice.solution.objective <= anywhere
        if method == "exact" or not proved:
            choice.solution = _optimise(method, problem, choice.solution, run)
    choice.bound_anywhere = anywhere
    if choice.solution.complete:
        whole = math.ceil((choice.solution.lower_bound or 0.0) - 1e-5)
        choice.solution = replace(choice.solution, lower_bound=float(max(whole, anywhere)))
    return choice


def _optimise(method: str, problem: CoverProblem, start: CoverSolution, run: Run) -> CoverSolution:
    if method == "exact":
        from planner.cover.milp import solve_milp

        return solve_milp(problem, run, start)
    from planner.cover.engine import solve_cover

    return solve_cover(problem, run, start)


def _start(inputs: Inputs, problem: CoverProblem, preset_plan: Labels | None, run: Run) -> Choice:
    if preset_plan is not None:
        start = evaluate(problem, preset_plan)
        if problem.max_sites is not None:
            kept = busiest_sites(problem, start)[start.user_site]
            start = evaluate(problem, np.where(kept, start.user_site, UNSERVED))
        ignored = "The warm start was not used, since candidates are preset anew in each run."
        return Choice(start, warnings=[ignored] if run.warm_start else [])
    baseline = None
    if _can_list_links(problem, 0.1 * run.remaining_s):
        baseline = greedy(problem, usable_links(problem), run)[0]
    start = warm_start(inputs, problem, run) or baseline
    return Choice(start or within_max_sites(problem, nearest_capable), baseline=baseline)


def _greedy(problem: CoverProblem, run: Run) -> Choice:
    if not _can_list_links(problem, run.remaining_s):
        warning = (
            "There are too many links for the time limit, so each user simply has the nearest "
            "UAV with room. Raise --time-limit, or use --method auto."
        )
        return Choice(within_max_sites(problem, nearest_capable), warnings=[warning])
    solution, repaired = greedy(problem, usable_links(problem), run)
    note = f"The greedy stranded {count(repaired, 'user')} among full UAVs; a repair served them."
    return Choice(solution, details={"repaired_users": repaired}, notes=[note] if repaired else [])


def _rounding(problem: CoverProblem, settings: dict[str, Any], run: Run) -> Choice:
    from planner.models.uav.rounding.hierarchical import hierarchical_rounding

    rounded = None
    if _can_list_links(problem, 0.1 * run.remaining_s):
        rounded = hierarchical_rounding(problem, usable_links(problem), settings, run)
    if rounded is None:
        choice = _greedy(problem, run)
        choice.warnings.insert(
            0,
            "The rounding's linear program is too large for the time limit, so the greedy made "
            "this plan. Raise --time-limit, or use --method auto.",
        )
        return choice
    steps = rounded.steps
    note = f"The LP flies {steps['lp_uavs']:.2f} UAVs, and rounding selects {steps['selected']:,}."
    if steps["repaired_users"]:
        note += (
            f" To serve users whole and within the limits, a repair placed "
            f"{count(int(steps['repaired_users']), 'user')} and added "
            f"{count(int(steps['added_uavs']), 'UAV')}."
        )
    return Choice(rounded.solution, details={"rounding": steps}, notes=[note])


def _can_list_links(problem: CoverProblem, seconds: float) -> bool:
    links = count_within(positions_of(problem), problem.max_reach).sum()
    return bool(links <= _LINKS_PER_SECOND * np.clip(seconds, 0.1, 15))
