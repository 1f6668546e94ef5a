"""Run one of the methods for disks, and say why if the coverage is not reached."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from planner.core.errors import InputError
from planner.core.messages import Fix, Message, Option, no_use, sentences
from planner.core.run import Run
from planner.core.wording import count, name_some, number
from planner.geo.space import Space, coordinates
from planner.models.expand import solving
from planner.models.expand.base import AZIMUTH_COLUMNS
from planner.models.expand.disks import DiskSettings, SectorSettings
from planner.models.expand.disks.bound import ColumnGeneration
from planner.models.expand.disks.formulation import CandidateBuilder, PosedProblem
from planner.models.expand.disks.greedy import add_greedily, repair
from planner.models.expand.disks.layout import SiteLayout
from planner.models.expand.disks.milp import solve_exactly
from planner.models.expand.disks.problem import Sites, as_disks, no_sites
from planner.models.expand.disks.results import outcome_for
from planner.models.expand.disks.search import search
from planner.models.expand.disks.state import ExpandState
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs

log = logging.getLogger(__name__)

_THINNED_BOUND_SHARE = 0.3
"""The bound of a thinned grid gets this share of the time. More leaves less to search."""
_REFUSED = ("terrain", "propagation", "backup", "types", "hubs", "max_hops")
"""Of the link budget's settings, these would change the question, so a warning is not enough."""


def solve(inputs: Inputs[DiskSettings], method: str, run: Run) -> Outcome:
    """Return the plan that a method finds, with a bound over every allowed position."""
    warnings, builder = _check(inputs), CandidateBuilder(inputs)
    if method == "auto" and run.on_plan and (mended := _mended(builder, run)):
        run.on_plan(mended)
    bound, lost = None, None
    if builder.stride > 1 and method != "greedy":
        bound, lost = _full_grid_bound(builder, run.stage(_THINNED_BOUND_SHARE * run.remaining_s))
    run.abandon_at.check()
    started_s = run.elapsed_s
    posed = builder.build()
    log.info("%d positions, %d users to cover", len(posed.position_xy), builder.pending.sum())
    state = ExpandState(posed.problem, posed.goal, run, shows_bound=builder.stride == 1)
    lost = posed.goal.lost if builder.stride == 1 else lost

    def finished() -> Outcome:
        outcome = outcome_for(builder, posed, state.best.sites)
        outcome.lower_bound = state.bound if builder.stride == 1 else bound
        if lost is not None:
            outcome.details["reachable_share"] = max(0.0, 1 - lost / float(builder.weight.sum()))
        if not _meets_goal(builder, outcome):
            outcome.shortfalls = [_shortfall(builder, outcome, state, run)]
        return outcome

    if method == "auto":
        state.on_better = partial(run.announce, finished)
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
        state.offer(repair(posed.problem, posed.goal, _earlier(builder, posed, run), run))
    tables_s = solving.time_for_tables_s(run, run.elapsed_s - started_s)
    if method == "exact":
        solve_exactly(state, run.stage(run.remaining_s - tables_s))
    elif method == "auto" and not state.is_proved and not run.expired:
        search(state, price, run.stage(run.remaining_s - tables_s))

    run.abandon_at.check()
    outcome = finished()
    if method != "greedy":
        outcome.details["greedy"] = greedy
    _add_remarks(outcome, builder)
    outcome.warnings += warnings
    return outcome


def _check(inputs: Inputs[DiskSettings]) -> list[str]:
    """Refuse what disks cannot honour, and return warnings of the settings that have no effect."""
    settings, sites, radii_m = inputs.settings, inputs.sites, inputs.settings.by_type("radius_m")
    if radios := [name for name, radius_m in radii_m.items() if radius_m is None]:
        text = f"Some types have a radius_m, but not {name_some(radios)}. By link budget, none has."
        fix = Fix("For disks", settings={f"types.{each}.radius_m": 500 for each in radios})
        raise InputError(text, fix, subject="types")
    foreign = solving.foreign_settings(settings)
    unusable = [key for key in foreign if key.partition(".")[0] in _REFUSED]
    if unusable := unusable or ["users.backup"] * int((inputs.users["backup"] > 1).any()):
        raise InputError(
            f"Types with a radius_m are plain disks, and cannot take {name_some(unusable)}. "
            "Remove that, or remove every type's radius_m to plan by link budget.",
            subject=unusable[0],
        )
    ids = sites["id"][sites["status"] != "off"]
    # On a plane, as in the MathorCup problem, existing sites may be there for the spacing alone.
    is_for_spacing = sites.crs is None and settings.spacing_m
    if len(ids) and sites["radius_m"].isna().all() and not is_for_spacing:
        raise InputError(
            f"The types have a radius_m, but {count(len(ids), 'existing site')} "
            f"({name_some(ids, 3)}) would cover nothing without one.",
            Fix(
                "Say how far they reach in a radius_m column, or else",
                settings={"sites.radius_m": max(radii_m.values())},
            ),
            Fix("If they are to count only for the spacing", settings={"sites.radius_m": 0}),
        )
    reason = "types with a radius_m are plain disks, with no radio or capacity"
    unaimed = settings.changed(SectorSettings) if settings.sectors == 1 else []
    return no_use(foreign, reason) + no_use(unaimed, "sectors is 1")


def _mended(builder: CandidateBuilder, run: Run) -> Outcome | None:
    """Return the earlier plan made valid, to show while a large grid is yet to be set up."""
    earlier = run.warm_start
    if earlier is None or Space.of(earlier.users) != builder.frame.space:
        return None
    if (posed := builder.build_sketch(coordinates(earlier.sites))) is None:
        return None
    unhurried = replace(run, time_limit_s=math.inf)
    sites = repair(posed.problem, posed.goal, _earlier(builder, posed, run), unhurried)
    outcome = outcome_for(builder, posed, sites)
    return outcome if _meets_goal(builder, outcome) else None


def _meets_goal(builder: CandidateBuilder, outcome: Outcome) -> bool:
    missed, settings = float(outcome.tables["regions"]["share"].sum()), builder.settings
    return settings.budget is not None or missed <= (1 - settings.coverage) * (1 + 1e-9)


def _full_grid_bound(builder: CandidateBuilder, run: Run) -> tuple[float, float]:
    """Return a bound for the whole of a thinned grid, and the demand that none of it reaches."""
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


def _earlier(builder: CandidateBuilder, posed: PosedProblem, run: Run) -> Sites:
    """Return the new sites of an earlier plan whose types and positions are still allowed."""
    new = solving.earlier_sites(run, builder.frame.space)
    new = new[new["type"].isin(builder.type_names)]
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


def _add_remarks(outcome: Outcome, builder: CandidateBuilder) -> None:
    """Say which positions were tried, and what had no effect on them."""
    if builder.candidates is not None:
        unused = ["grid_m"] * (builder.settings.grid_m is not None)
        outcome.warnings += no_use(unused, "new sites stand at the candidates")
        if "cost" in builder.candidates:
            text = "The candidates' cost has no effect on types with a radius_m."
            outcome.warnings.append(Message(text, subject="candidates"))
    elif builder.settings.grid_m is None:
        text = f"New sites stand on a grid of {number(builder.grid.step_m)} m (grid_m)."
        outcome.notes.append(Message(text, subject="grid_m"))
    if builder.stride > 1:
        text = (
            f"The grid has too many points, so only those about "
            f"{number(builder.stride * builder.grid.step_m)} m apart were tried. A lower bound "
            "still holds for all of them."
        )
        outcome.warnings.append(Message(text, subject="grid_m"))


def _shortfall(builder: CandidateBuilder, outcome: Outcome, state: ExpandState, run: Run) -> str:
    """Say how much a plan that misses the goal covers, and why it covers no more."""
    wanted, reachable = builder.settings.coverage, outcome.details.get("reachable_share", 1.0)
    reasons = [solving.short_of_goal(1 - outcome.tables["regions"]["share"].sum(), wanted)]
    if reachable < wanted:
        reasons.append(
            f"At most {solving.share_text(reachable)} can be covered: no allowed position reaches "
            "the rest. Add candidates or a type that reaches further, or ease grid_m, spacing_m "
            "or keep_out."
        )
    if state.is_most_possible and builder.stride == 1:
        reasons.append("No plan covers more while its new sites keep spacing_m, one to a position.")
    elif not state.is_met and run.expired:
        reasons.append(solving.TIME_RAN_OUT)
    elif not state.is_met or reachable >= wanted:
        reasons.append("No better plan was found. The sites that would cover more have no room.")
        more = "Try a smaller spacing_m, more positions, or "
        reasons.append(Message(more, Option("method", "auto"), " with more time."))
    return sentences(reasons, "coverage")
