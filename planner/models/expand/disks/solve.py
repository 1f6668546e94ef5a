"""Run one of the methods for disks, and say why if the coverage is not reached."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from planner.core.run import EarlierPlan, Run
from planner.core.wording import number
from planner.geo.space import Space, coordinates
from planner.models.expand import AZIMUTH_COLUMNS
from planner.models.expand.disks.bound import ColumnGeneration
from planner.models.expand.disks.formulation import CandidateBuilder, PosedProblem
from planner.models.expand.disks.greedy import add_greedily, repair
from planner.models.expand.disks.layout import SiteLayout
from planner.models.expand.disks.milp import solve_exactly
from planner.models.expand.disks.problem import Sites, as_disks, no_sites
from planner.models.expand.disks.results import outcome_for
from planner.models.expand.disks.search import search
from planner.models.expand.disks.state import ExpandState
from planner.models.expand.results import announcer, share_text
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs

log = logging.getLogger(__name__)

_THINNED_BOUND_SHARE = 0.3
"""Of the time, for the bound of a thinned grid: a tighter bound, against a better plan."""
_SECONDS_PER_USER = 5e-6
"""A generous guess at the time that the tables take."""


def solve(inputs: Inputs, method: str, run: Run) -> Outcome:
    builder = CandidateBuilder(inputs)
    mended = _mended(builder, run) if method == "auto" else None
    if mended is not None and run.on_plan:
        run.on_plan(mended)
    bound, lost = None, None
    if builder.stride > 1 and method != "greedy":
        bound, lost = _bound_between_lines(
            builder, run.stage(_THINNED_BOUND_SHARE * run.remaining_s)
        )
    run.abandon_at.check()
    started_s = run.elapsed_s
    posed = builder.build()
    log.info("%d positions, %d users to cover", len(posed.position_xy), builder.pending.sum())
    state = ExpandState(posed.problem, posed.goal, run, shows_bound=builder.stride == 1)
    if method == "auto" and run.on_plan:
        state.on_better = _announcing(builder, posed, state, run)
    layout = SiteLayout.of(posed.problem, no_sites())
    # Setting up cannot be cut short, and is wasted unless the greedy gets about as long again.
    overtime = replace(run, time_limit_s=max(run.time_limit_s, 3 * (run.elapsed_s - started_s)))
    price = add_greedily(posed.problem, posed.goal, layout, overtime)
    state.offer(layout.sites())
    log.info("Greedy: %d sites, objective %.6g", len(state.best.sites), state.objective)
    if posed.goal.budget < builder.rules.cost.min():
        state.raise_bound(state.objective)
    elif state.is_proved:
        state.raise_bound(posed.goal.objective(0.0, 0.0))
    greedy = {
        "cost": state.best.cost,
        "uncovered": state.best.uncovered + posed.goal.lost,
        "met": bool(state.is_met) and not overtime.expired,  # One cut short is no fair baseline.
    }
    if method == "auto" and run.warm_start is not None:
        state.offer(
            repair(posed.problem, posed.goal, _earlier(builder, posed, run.warm_start), run)
        )
    tables_s = min(_SECONDS_PER_USER * len(inputs.users), run.remaining_s / 10)
    if method == "exact":
        solve_exactly(state, run.stage(run.remaining_s - tables_s))
    elif method == "auto" and not state.is_proved and not run.expired:
        search(state, price, run.stage(run.remaining_s - tables_s))

    run.abandon_at.check()
    outcome = outcome_for(builder, posed, state.best.sites)
    if builder.stride == 1:
        bound, lost = state.bound, posed.goal.lost
    outcome.lower_bound = bound
    if method != "greedy":
        outcome.details["greedy"] = greedy
    outcome.notes += _notes(builder)
    outcome.warnings += _warnings(builder)
    if lost is not None:
        outcome.details["reachable_share"] = max(0.0, 1 - lost / float(builder.weight.sum()))
    if not posed.goal.has_budget:
        outcome.shortfalls = _shortfalls(builder, outcome, state, in_time=not run.expired)
    return outcome


def _mended(builder: CandidateBuilder, run: Run) -> Outcome | None:
    """For whoever watches: the earlier plan made valid, while a large grid is yet to be set up."""
    earlier = run.warm_start
    if not run.on_plan or earlier is None or Space.of(earlier.users) != builder.frame.space:
        return None
    if (posed := builder.build_sketch(coordinates(earlier.sites))) is None:
        return None
    unhurried = replace(run, time_limit_s=math.inf)
    sites = repair(posed.problem, posed.goal, _earlier(builder, posed, earlier), unhurried)
    outcome = outcome_for(builder, posed, sites)
    return outcome if posed.goal.has_budget or _is_covered(builder, outcome) else None


def _missed_share(builder: CandidateBuilder, outcome: Outcome) -> float:
    return float(builder.weight[outcome.users["site"].isna()].sum() / builder.weight.sum())


def _is_covered(builder: CandidateBuilder, outcome: Outcome) -> bool:
    return bool(_missed_share(builder, outcome) <= (1 - builder.settings["coverage"]) * (1 + 1e-9))


def _announcing(
    builder: CandidateBuilder, posed: PosedProblem, state: ExpandState, run: Run
) -> Callable[[], None]:
    def outcome() -> Outcome:
        found = outcome_for(builder, posed, state.best.sites)
        found.lower_bound = state.bound if builder.stride == 1 else None
        if not posed.goal.has_budget:
            found.shortfalls = _shortfalls(builder, found, state, in_time=False)
        return found

    announce = announcer(run)
    return lambda: announce(outcome)


def _bound_between_lines(builder: CandidateBuilder, run: Run) -> tuple[float, float]:
    """When the search sees only part of a grid: a bound for all of it, and what none reaches."""
    posed = builder.build_relaxed()
    problem = as_disks(posed.problem)
    layout = SiteLayout.of(problem, no_sites())
    price = add_greedily(problem, posed.goal, layout, run)
    if not layout.size[0]:
        return posed.goal.objective(0.0, 0.0), posed.goal.lost
    relaxation = ColumnGeneration(problem, posed.goal, layout.sites(), price)
    while not (relaxation.has_converged or run.expired):
        relaxation.improve(run)
    return relaxation.bound, posed.goal.lost


def _earlier(builder: CandidateBuilder, posed: PosedProblem, plan: EarlierPlan) -> Sites:
    """The new sites of an earlier plan whose types and positions are still allowed."""
    if plan.model != "expand" or Space.of(plan.users) != builder.frame.space:
        return no_sites()
    new = plan.sites[plan.sites["type"].isin(builder.type_names) & plan.sites.geometry.notna()]
    if new.empty or not len(posed.position_xy):
        return no_sites()
    positions_m = posed.problem.blocks.balls_m[: len(posed.position_xy), :3]
    away_m, which = KDTree(builder.frame.points_m(coordinates(new))).query(
        positions_m, distance_upper_bound=1000 * builder.same_place_m
    )
    position = np.flatnonzero(np.isfinite(away_m))
    new = new.iloc[which[position]]
    azimuths = np.sort(new.reindex(columns=AZIMUTH_COLUMNS).to_numpy(float).round() % 360)
    gaps = np.diff(azimuths, append=azimuths[:, :1] + 360)
    azimuths[~(gaps >= builder.rules.law.separation_deg).all(axis=1)] = 0, 120, 240
    kind = [builder.type_names.index(name) for name in new["type"]]
    return np.column_stack([position, kind, azimuths]).astype(np.int64)


def _notes(builder: CandidateBuilder) -> list[str]:
    if builder.candidates is None and builder.settings["grid_m"] is None:
        return [f"New sites stand on a grid of {number(builder.grid.step_m)} m (grid_m)."]
    return []


def _warnings(builder: CandidateBuilder) -> list[str]:
    warnings = []
    if builder.candidates is not None and builder.settings["grid_m"] is not None:
        warnings.append("grid_m has no effect: new sites stand at the candidates.")
    if builder.candidates is not None and "cost" in builder.candidates:
        warnings.append("The candidates' cost has no effect on types with a radius_m.")
    if builder.stride > 1:
        warnings.append(
            f"The grid has too many points, so only those about "
            f"{number(builder.stride * builder.grid.step_m)} m apart were tried. A lower bound "
            "still holds for all of them."
        )
    return warnings


def _shortfalls(
    builder: CandidateBuilder, outcome: Outcome, state: ExpandState, *, in_time: bool
) -> list[str]:
    if _is_covered(builder, outcome):
        return []
    wanted, missed = builder.settings["coverage"], _missed_share(builder, outcome)
    stated = f"The plan covers {share_text(1 - missed)} of the demand, and coverage asks for "
    reasons = [f"{stated}{share_text(wanted)}."]
    reachable = outcome.details.get("reachable_share", 1.0)
    if reachable < wanted:
        reasons.append(
            f"At most {share_text(reachable)} can be covered: no allowed position reaches the "
            "rest. Add candidates or a type that reaches further, or ease grid_m, spacing_m or "
            "keep_out."
        )
    if state.is_most_possible and builder.stride == 1:
        reasons.append("No plan covers more while its new sites keep spacing_m, one to a position.")
    elif not state.is_met and not in_time:
        reasons.append("The time ran out; a longer --time-limit may cover more.")
    elif not state.is_met or reachable >= wanted:
        reasons.append(
            "No better plan was found. The sites that would cover more have no room: "
            "try a smaller spacing_m, more positions, or --method auto with more time."
        )
    return [" ".join(reasons)]
