"""`auto`: the fleet search finds the plans, and the shared engine bounds and proves them."""

import math
from dataclasses import replace

from scipy import sparse

from planner.cover.engine import solve_cover
from planner.cover.problem import UNSERVED, CoverProblem, CoverSolution
from planner.models.uav.search.fleet_search import FleetSearch
from planner.run import Run

_TURNS = ((0.25, 70, 0.3), (0.6, 2_000, 1.0))
"""The search's share of the time left and its patience in rounds, then the engine's share."""
_MOST_UAVS_TO_PROVE = 40
"""Branching seldom closes a gap on a larger fleet, so the search has all of the last turn."""


def search_and_bound(
    problem: CoverProblem,
    links: sparse.csr_array | None,
    start: CoverSolution,
    fewest: int,
    run: Run,
) -> CoverSolution:
    """`fewest` is a bound known already. With too many `links` to list, the engine works alone."""
    if links is None:
        return start if _is_proved(problem, start, fewest) else solve_cover(problem, run, start)
    search = FleetSearch(problem, links, start, run.seed)
    most_weight = math.inf
    for search_share, patience, engine_share in _TURNS:
        if engine_share == 1 and search.best.objective > _MOST_UAVS_TO_PROVE:
            _search(search, problem, fewest, run, math.inf)
            break
        _search(search, problem, fewest, _share_of(run, search_share), patience)
        if _is_proved(problem, search.best, fewest):
            break
        found = solve_cover(problem, run.stage(engine_share * run.remaining_s), search.best)
        search.best = min(found, search.best, key=lambda plan: _rank(problem, plan))
        fewest = max(fewest, math.ceil((found.lower_bound or 0) - 1e-5))
        if found.complete:
            run.report(search.best.objective, fewest)
        elif found.servable_weight is not None:
            most_weight = min(most_weight, found.servable_weight)
        if run.expired or _is_proved(problem, search.best, fewest, most_weight):
            break
    if search.best.complete:
        return replace(search.best, lower_bound=float(fewest))
    return replace(search.best, servable_weight=most_weight if most_weight < math.inf else None)


def _search(
    search: FleetSearch, problem: CoverProblem, fewest: int, run: Run, patience: float
) -> None:
    could_suffice = problem.max_sites is None or fewest <= problem.max_sites
    if not search.best.complete and could_suffice:
        search.serve_more(_share_of(run, 0.5), patience, insist=True)
    if not search.best.complete:
        search.serve_more(_share_of(run, 0.9), patience, insist=False)
    if search.best.complete:
        search.shrink(fewest, run, patience)
    else:
        search.shrink_for_the_served(run.stage(run.remaining_s), _TURNS[0][1])


def _share_of(run: Run, share: float) -> Run:
    """Unlike a `stage`, it reports to the same trace."""
    return replace(run, time_limit_s=run.elapsed_s + share * run.remaining_s)


def _served_weight(problem: CoverProblem, plan: CoverSolution) -> float:
    return float(problem.weight[plan.user_site != UNSERVED].sum())


def _rank(problem: CoverProblem, plan: CoverSolution) -> tuple[bool, float, float]:
    return not plan.complete, -round(_served_weight(problem, plan), 9), plan.objective


def _is_proved(
    problem: CoverProblem, plan: CoverSolution, fewest: int, most_weight: float = math.inf
) -> bool:
    if plan.complete:
        return plan.objective <= fewest
    return _served_weight(problem, plan) >= most_weight * (1 - 1e-6)
