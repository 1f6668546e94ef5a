"""Exact re-solving: free the sites around a point, and let a MILP choose again from a pool."""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.models.expand.layout import Layout, appraise, lift_all, place_all
from planner.models.expand.milp import Choice, is_among
from planner.models.expand.problem import KIND, POSITION, Problem, Sites

_SITES_FREED = 40
_MOST_OPTIONS = 500
_MOST_SECONDS_EACH = 4.0


class _Neighbourhood(NamedTuple):
    freed: Sites
    choice: Choice


class Resolver:
    """Improves a layout's cost plus the price of what it leaves uncovered."""

    def __init__(self, problem: Problem, layout: Layout, pool: Sites, price: float) -> None:
        """Where a neighbourhood has too many options, those early in the pool are preferred."""
        self._problem, self._layout, self._pool, self._price = problem, layout, pool, price
        self._pool_tree = KDTree(self._points_m(pool))

    def sweep(self, run: Run, workers: Executor, random: np.random.Generator) -> None:
        """Re-solve neighbourhoods, a thread each, until every site has been well inside one."""
        waiting_m = random.permutation(self._points_m(self._layout.sites()))
        while len(waiting_m) and not run.expired:
            batch: list[_Neighbourhood] = []
            while len(waiting_m) and len(batch) < 4 * run.threads:
                neighbourhood, radius_m = self._around(waiting_m[0])
                batch.append(neighbourhood)
                away_m = np.linalg.norm(waiting_m - waiting_m[0], axis=1)
                waiting_m = waiting_m[away_m > 0.9 * radius_m]
            answers = workers.map(lambda each: self._solve(each, run), batch)
            for neighbourhood, chosen in zip(batch, answers, strict=True):
                if chosen is not None:
                    self._exchange(neighbourhood.freed, chosen)

    def _points_m(self, sites: Sites) -> Floats:
        return self._problem.blocks.balls_m[sites[:, POSITION], :3]

    def _around(self, centre_m: Floats) -> tuple[_Neighbourhood, float]:
        problem, layout, sites = self._problem, self._layout, self._layout.sites()
        away_m = np.linalg.norm(self._points_m(sites) - centre_m, axis=1)
        slots = np.sort(np.argsort(away_m)[:_SITES_FREED])
        radius_m = away_m[slots].max() if len(sites) > _SITES_FREED else math.inf
        reach_m = radius_m + problem.rules.reach_m.min()
        near = self._pool[self._pool_tree.query_ball_point(centre_m, reach_m, return_sorted=True)]
        lift_all(problem, layout, slots)
        gain = np.empty(len(near))
        appraise(problem, layout, near, gain)
        useful = near[self._price * gain > problem.rules.cost[near[:, KIND]]][:_MOST_OPTIONS]
        options = np.unique(np.concatenate([sites[slots], useful]), axis=0)
        choice = Choice(problem, options, layout.open_weight)
        place_all(problem, layout, sites[slots])
        return _Neighbourhood(sites[slots], choice), radius_m

    def _solve(self, neighbourhood: _Neighbourhood, run: Run) -> Sites | None:
        freed, choice = neighbourhood
        return choice.best_at_price(self._price, freed, run.stage(_MOST_SECONDS_EACH))

    def _exchange(self, freed: Sites, chosen: Sites) -> None:
        """Make the change if it still pays, now that others of its batch have been made."""
        problem, layout = self._problem, self._layout
        closed, opened = freed[~is_among(freed, chosen)], chosen[~is_among(chosen, freed)]
        if not len(closed) and not len(opened):
            return
        before, sites = self._value(), layout.sites()
        slots = np.flatnonzero(is_among(sites, closed))
        lift_all(problem, layout, slots)
        place_all(problem, layout, opened)
        if self._value() > before:
            lift_all(problem, layout, np.arange(len(sites) - len(slots), layout.size[0]))
            place_all(problem, layout, sites[slots])

    def _value(self) -> float:
        cost, uncovered = self._layout.totals(self._problem)
        return cost + self._price * uncovered
