"""`auto`: the fleet search finds the plans, and the shared engine bounds and proves them."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from planner.core.run import Run
from planner.models.uav.bounds import bound_for_links
from planner.models.uav.search.fleet_search import FleetSearch
from planner.solver.engine import solve_cover
from planner.solver.evaluate import better, served_weight
from planner.solver.problem import CoverProblem, CoverSolution

_FIRST_PATIENCE, _LONG_PATIENCE = 70, 2_000
"""In rounds of the search."""
_SMALL_FLEET = 40
"""Up to this many UAVs, branching may well close a gap."""


def search_and_bound(
    problem: CoverProblem,
    links: sparse.csr_array | None,
    start: CoverSolution,
    fewest: int,
    run: Run,
) -> CoverSolution:
    """`fewest` is a bound known already. With too many `links` to list, the engine works alone."""
    if links is not None:
        fewest = max(fewest, bound_for_links(problem, links))
    race = _Race(problem, links, start, fewest, run)
    if links is None:
        race.bound(share=1.0)
        return race.result()
    race.search(share=0.25, patience=_FIRST_PATIENCE)
    race.bound(share=0.4)
    if race.best.objective <= _SMALL_FLEET:
        race.search(share=0.5, patience=_LONG_PATIENCE)
        race.bound(share=1.0)
    else:
        race.search(share=1.0, patience=math.inf)
    return race.result()


class _Race:
    """The best plan and the best bounds. A step takes a share of the time left, or none if the
    plan is proved best already."""

    def __init__(
        self,
        problem: CoverProblem,
        links: sparse.csr_array | None,
        start: CoverSolution,
        fewest: int,
        run: Run,
    ) -> None:
        self.best = start
        self._problem, self._run, self._fewest = problem, run, fewest
        self._most_weight = _fleet_bandwidth_mhz(problem) if problem.demand.any() else math.inf
        self._search = None if links is None else FleetSearch(problem, links, start, run.seed)

    def search(self, share: float, patience: float) -> None:
        search, limit = self._search, self._problem.max_sites
        if search is None or self._is_proved():
            return
        run, search.best = _share_of(self._run, share), self.best
        if limit is None or self._fewest <= limit:
            search.serve_everyone(_share_of(run, 0.5), patience)
        search.serve_more(self._most_weight, _share_of(run, 0.9), patience)
        if search.best.complete:
            search.shrink(self._fewest, run, patience)
        else:
            search.shrink_for_the_served(run.stage(run.remaining_s), _FIRST_PATIENCE)
        self.best = search.best

    def bound(self, share: float) -> None:
        if self._is_proved():
            return
        found = solve_cover(
            self._problem, self._run.stage(share * self._run.remaining_s), self.best
        )
        self.best = better(self._problem, found, self.best)
        self._fewest = max(self._fewest, math.ceil((found.lower_bound or 0) - 1e-5))
        if found.complete:
            self._run.report(self.best.objective, self._fewest)
        elif found.servable_weight is not None:
            self._most_weight = min(self._most_weight, found.servable_weight)

    def result(self) -> CoverSolution:
        if self.best.complete:
            return replace(self.best, lower_bound=float(self._fewest))
        return replace(self.best, servable_weight=self._most_weight)

    def _is_proved(self) -> bool:
        if self.best.complete:
            return self.best.objective <= self._fewest
        # Users of little or no demand may be all that is missing from a complete plan.
        if self._problem.weight.sum() <= self._most_weight * (1 + 1e-9):
            return False
        return served_weight(self._problem, self.best) >= self._most_weight * (1 - 1e-6)


def _fleet_bandwidth_mhz(problem: CoverProblem) -> float:
    widest_first = np.sort(problem.capacity[problem.in_service])[::-1]
    return float(widest_first[: problem.max_sites].sum())


def _share_of(run: Run, share: float) -> Run:
    """Unlike a `stage`, it reports to the same trace."""
    return replace(run, time_limit_s=run.elapsed_s + share * run.remaining_s)
