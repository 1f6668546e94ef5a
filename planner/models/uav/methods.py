"""These are the four methods that choose which candidates fly."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Flags
from planner.core.clock import NEVER
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message
from planner.core.run import Run
from planner.core.wording import count
from planner.links.source import LinkTable
from planner.links.spatial import SpatialLinks
from planner.models.covering.frames import warm_start
from planner.models.uav import UavSettings
from planner.models.uav.bounds import bound_anywhere
from planner.models.uav.candidates import Candidates
from planner.models.uav.fleet_search import search_and_bound
from planner.models.uav.formulation import only_for, positions_of, without_reach_limit
from planner.models.uav.greedy import greedy
from planner.models.uav.people import most_weight_of
from planner.models.uav.pieces import Pieces, with_best_shares
from planner.models.uav.rounding import hierarchical_rounding
from planner.models.uav.terrain import TerrainLinks
from planner.reading.inputs import Inputs
from planner.solver.connected import by_backbones, is_proved, joined
from planner.solver.engine import solve_cover
from planner.solver.evaluate import (
    better,
    evaluate,
    with_bounds_of,
    with_relays,
    with_stronger_bounds,
)
from planner.solver.milp.solve import solve_milp
from planner.solver.nearest import busiest_sites, nearest_capable, within_max_sites
from planner.solver.parts import by_pieces
from planner.solver.problem import UNSERVED, Assignments, CoverProblem, CoverSolution

_log = logging.getLogger(__name__)

# So few links are always listed. More than the most slow the search, or take the greedy gigabytes.
_FEW_LINKS, _MOST_SEARCHED_LINKS, _MOST_GREEDY_LINKS = 200_000, 6_000_000, 30_000_000
_MOST_LOADS = 12  # With no preset, a candidate is offered at most so many times what it can carry.
_LISTING_SHARE = 0.1  # Of the time. The greedy then takes several times as long as the listing.
_HOPS_SHARE = 0.5  # Of the time that is left, for each search around backbones.


@dataclass
class _Answer:
    """Each method returns an `_Answer`."""

    solution: CoverSolution
    baseline: CoverSolution | None = None
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Choice(_Answer):
    """A `Choice` is a method's answer for all the users, with the bounds on the fleet."""

    method: str
    servable: Flags
    bound_for_candidates: int | None
    """Serving every servable user takes this many. It is None if the plan will not serve all."""
    bound_anywhere: int


def choose(
    method: str,
    candidates: Candidates,
    problem: CoverProblem,
    run: Run,
    on_choice: Callable[[Choice], None],
) -> Choice:
    """Run a method for the users that can be served, which is a problem that has a bound."""
    servable = problem.able_sites()[0] != UNSERVED
    posed = only_for(problem, servable)
    inputs = replace(candidates.inputs, users=candidates.inputs.users[servable])
    is_stretched = method == "rounding" and inputs.settings.relax
    anywhere = bound_anywhere(posed, stretched=is_stretched)
    preset_plan = candidates.preset_plan and _renumbered(candidates.preset_plan, servable)
    if preset_plan and not problem.in_service[preset_plan.site].all():
        preset_plan = None
    whole, is_actual = posed, inputs.settings.interference == "actual"
    if inputs.settings.interference_dbm is None and servable.any():
        posed = _with_near_users_only(whole, preset_plan, inputs.settings.channels)

    def for_everyone(answer: _Answer) -> Choice:
        if posed is not whole:  # What was proved for the near users alone does not hold for all.
            limits: dict[str, Any] = {"lower_bound": None, "servable_weight": most_weight_of(whole)}
            answer.solution = replace(answer.solution, **limits)
        bound = max(math.ceil((answer.solution.lower_bound or 0.0) - 1e-5), anywhere)
        widened: dict[str, Any] = {
            "solution": _for_everyone(problem, answer.solution, servable),
            "baseline": answer.baseline and _for_everyone(problem, answer.baseline, servable),
        }
        return Choice(
            **(vars(answer) | widened),
            method=method,
            servable=servable,
            bound_for_candidates=bound if answer.solution.complete or is_actual else None,
            bound_anywhere=anywhere,
        )

    def announce(solution: CoverSolution) -> None:
        on_choice(for_everyone(_Answer(solution)))

    def without_hops(posed: CoverProblem, run: Run, known: Assignments | None) -> _Answer:
        """Run the method, or for `exact` find its start."""
        if method == "greedy":
            return _greedy(posed, run)
        if method == "rounding":
            return _rounding(posed, inputs.settings, run)
        links = _links_within(posed, _MOST_SEARCHED_LINKS, run)
        answer = _start(inputs, posed, links, known, run)
        if method == "auto":
            on_plan = (lambda _: None) if problem.backhaul else announce
            answer.solution = search_and_bound(
                posed, links, answer.solution, anywhere, run, on_plan
            )
        return answer

    def with_hops(is_brief: Flags) -> _Answer:
        """Run the method around one backbone after another. Its first answer has the notes."""
        answers: list[_Answer] = []

        def solved(part: CoverProblem, run: Run, _: CoverSolution | None) -> CoverSolution:
            part = replace(part, max_reach=posed.max_reach)
            answers.append(without_hops(part, run, None if answers else preset_plan))
            return answers[-1].solution

        # Joining a plan would drop its stretched links.
        lenient = replace(posed, max_reach=posed.max_reach + np.inf) if is_stretched else posed
        best = by_backbones(
            lenient, run.stage(_HOPS_SHARE * run.remaining_s), None, solved, announce
        )
        if best.site_on[is_brief].any():
            with suppress(InputError):  # A UAV that must fly may have no other way to a hub.
                stage = run.stage(_HOPS_SHARE * run.remaining_s)
                other = by_backbones(lenient.only(~is_brief), stage, None, solved)
                best = with_bounds_of(posed, best, better(posed, other, best))
        if method == "exact" or (method == "auto" and not is_proved(posed, best)):
            found = (solve_milp if method == "exact" else solve_cover)(posed, run, best)
            found = with_stronger_bounds(posed, found, best)
            best = with_bounds_of(posed, found, better(posed, best, found))
        return replace(answers[0], solution=best, baseline=None)

    if not servable.any():
        answer = _Answer(joined(posed, evaluate(posed, np.empty(0, np.int64))))
    elif candidates.connection:
        answer = with_hops(candidates.connection.is_brief)
    else:
        answer = without_hops(posed, run, preset_plan)
        if method == "exact":
            answer.solution = solve_milp(posed, run, answer.solution)

    if problem.split:
        answer.solution = with_best_shares(posed, answer.solution, run)
    _log.info("Method %s: %d UAVs", method, answer.solution.objective)
    return for_everyone(answer)


def _with_near_users_only(
    problem: CoverProblem, known: Assignments | None, channels: int
) -> CoverProblem:
    """Shorten each candidate's reach to a few times the users that it could carry.

    Against the noise alone a UAV reaches tens of kilometres, but other UAVs would drown such links,
    and they are too many to list. The links of a known plan stay. If that would not halve the
    links, this returns the problem itself.
    """
    positions, total_mhz = positions_of(problem), problem.demand.sum()
    load_mhz = max(problem.capacity.max(), total_mhz / (problem.max_sites or np.inf))
    offered_mhz = min(1 + channels, _MOST_LOADS) * load_mhz
    if 2 * offered_mhz >= total_mhz:
        return problem
    nearest = math.ceil(problem.user_count * offered_mhz / total_mhz)
    reach_m = KDTree(positions.user_points_m).query(positions.site_points_m, [nearest])[0][:, 0]
    known = known or by_pieces(problem, nearest_capable).assignments
    # Only a given site may be able to carry a user that the preset plan leaves out.
    is_known = known.served_shares(problem.user_count) > 0
    known = known.joined(Assignments.whole(np.where(is_known, UNSERVED, problem.able_sites()[0])))
    np.maximum.at(reach_m, known.site, positions.distance_m(known.site, known.user))
    return replace(problem, max_reach=np.minimum(problem.max_reach, reach_m + 1))


def _renumbered(table: Assignments, users: Flags) -> Assignments:
    table = table.where(users[table.user])
    return table._replace(user=(np.cumsum(users) - 1)[table.user])


def _for_everyone(problem: CoverProblem, solution: CoverSolution, servable: Flags) -> CoverSolution:
    table = solution.assignments
    table = table._replace(user=np.flatnonzero(servable)[table.user])
    whole = with_relays(problem, evaluate(without_reach_limit(problem), table), solution.site_on)
    return replace(whole, servable_weight=solution.servable_weight)


def _start(
    inputs: Inputs[UavSettings],
    problem: CoverProblem,
    links: LinkTable | None,
    preset_plan: Assignments | None,
    run: Run,
) -> _Answer:
    if preset_plan is not None:
        start = evaluate(problem, preset_plan)
        if problem.max_sites is not None:
            kept = busiest_sites(problem, start)[preset_plan.site]
            start = evaluate(problem, preset_plan.where(kept))
        if isinstance(problem.links, TerrainLinks) and links is not None:
            start = better(problem, start, _greedy_by_pieces(problem, links, run)[0])
        ignored = "The warm start was not used, since candidates are preset anew in each run."
        return _Answer(start, warnings=[ignored] if run.warm_start else [])
    baseline = None if links is None else _greedy_by_pieces(problem, links, run)[0]
    known = warm_start(inputs, problem, run) or baseline
    return _Answer(known or _nearest(problem), baseline=baseline)


def _nearest(problem: CoverProblem) -> CoverSolution:
    return by_pieces(problem, lambda posed: within_max_sites(posed, nearest_capable))


def _greedy_by_pieces(
    problem: CoverProblem, links: LinkTable, run: Run
) -> tuple[CoverSolution, int]:
    pieces = Pieces.for_search(problem)
    posed = pieces.posed(problem)
    solution, repaired = greedy(posed, posed.fitting(pieces.links(links)), run)
    return evaluate(problem, pieces.assignments(solution.user_site)), repaired


def _greedy(problem: CoverProblem, run: Run) -> _Answer:
    if (links := _links_within(problem, _MOST_GREEDY_LINKS, run)) is None:
        cause = "There are too many links to list, so each user has the nearest UAV with room."
        return _Answer(_nearest(problem), warnings=[_for_lack_of_time(cause)])
    solution, repaired = _greedy_by_pieces(problem, links, run)
    note = f"The greedy stranded {_users(problem, repaired)} among full UAVs; a repair served them."
    return _Answer(solution, details={"repaired_users": repaired}, notes=[note] if repaired else [])


def _rounding(problem: CoverProblem, settings: UavSettings, run: Run) -> _Answer:
    links = _links_within(problem, _MOST_SEARCHED_LINKS, run)
    rounded = None if links is None else hierarchical_rounding(problem, links, settings, run)
    if rounded is None:
        answer = _greedy(problem, run)
        cause = "The rounding's linear program is too large for the time limit"
        answer.warnings.insert(0, _for_lack_of_time(f"{cause}, so the greedy made this plan."))
        return answer
    solution, steps = rounded
    note = f"The LP flies {steps['lp_uavs']:.2f} UAVs, and rounding selects {steps['selected']:,}."
    if steps["repaired_users"]:
        note += (
            f" To serve users within the limits, a repair placed "
            f"{_users(problem, steps['repaired_users'])} and added "
            f"{count(int(steps['added_uavs']), 'UAV')}."
        )
    return _Answer(solution, details={"rounding": steps}, notes=[note])


def _for_lack_of_time(cause: str) -> Message:
    longer = Fix("To allow more time", time_limit=Blank("SECONDS"))
    return Message(cause, longer, Fix("To search instead", method="auto"), subject="time_limit")


def _users(problem: CoverProblem, amount: float) -> str:
    return count(int(amount), "user share" if problem.split else "user")


def _links_within(problem: CoverProblem, most: int, run: Run) -> LinkTable | None:
    """Return the usable links, or None if they are over `most` or cannot be listed in time."""
    links, reach = problem.links, problem.reach_limit
    assert isinstance(links, SpatialLinks)
    is_unlisted = isinstance(links, TerrainLinks) and links.table is None
    if is_unlisted or links.has_more_than(most, reach):
        return None
    stage = run.stage(_LISTING_SHARE * run.remaining_s)
    deadline = stage.deadline if links.has_more_than(_FEW_LINKS, reach) else NEVER
    try:
        return problem.fitting(links.nearer_than(links.range_m(reach), reach, deadline))
    except InterruptedError:
        return None
