"""The paper's primal-dual method (section 5.2): a dual ascent for each guess of the largest disk.

A guess is passed over only when a bound shows that it cannot win, so given the time this returns
the best of all guesses. They are tried in bands of radius, from the least that could hold a plan,
so that a large input never lists its long links.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.models.offload.allocation import empty_allocation, to_solution
from planner.models.offload.disks import Tasks, list_tasks
from planner.models.offload.dual_ascent import NO_GUESS, Ascent, ascend
from planner.models.offload.guesses import Band
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_BAND_RATIO = 1.5


class Guessed(NamedTuple):
    """The plan that one guess led to."""

    solution: CoverSolution
    site: int | None
    """Of the guessed disk; None if the ascent ran without one."""
    stalled_tasks: int
    """Those served only on a second pass through the events."""


class PrimalDual(NamedTuple):
    best: Guessed
    guesses: int
    """How many were run."""
    exhaustive: bool
    """Whether every other guess was shown to be no better."""


def solve_primal_dual(problem: CoverProblem, run: Run) -> PrimalDual:
    tasks = list_tasks(problem)
    nearest_m = np.sort(_nearest_link_m(problem))
    reachable = int(np.isfinite(nearest_m).sum())
    search = _Search(problem, tasks._replace(needed=min(tasks.needed, reachable)), run)
    if search.tasks.needed and _has_the_bandwidth(problem, search.tasks):
        search.try_all_from(nearest_m[search.tasks.needed - 1])
    else:
        search.try_guess(Band(problem, search.tasks, 0.0, math.inf), NO_GUESS)
    assert search.best is not None
    return PrimalDual(search.best, search.guesses, exhaustive=not search.must_stop)


def _nearest_link_m(problem: CoverProblem) -> Floats:
    """No site can serve a task over a shorter link than this."""
    return problem.links.able_sites(problem.reach_limit, problem.capacity, 0 * problem.demand)[1]


def _longest_link_m(problem: CoverProblem) -> float:
    """No link is longer than this."""
    return float(min(problem.links.highest_level(), problem.reach_limit.max()))


def _has_the_bandwidth(problem: CoverProblem, tasks: Tasks) -> bool:
    """The paper's test of whether a guess can lead to a plan, made once for all of them."""
    least_mhz = np.sort(tasks.bandwidth_mhz)[: tasks.needed].sum()
    offered_mhz = np.sort(problem.capacity[problem.in_service])[::-1][: tasks.most_sites].sum()
    return bool(least_mhz <= offered_mhz * (1 + 1e-12))


@dataclass
class _Search:
    problem: CoverProblem
    tasks: Tasks
    run: Run
    best: Guessed | None = None
    guesses: int = 0
    best_rank: tuple[float, float] = (math.inf, math.inf)
    """The best plan's missing tasks, and its energy less the fixed costs that all plans pay."""

    @property
    def must_stop(self) -> bool:
        limit = self.run.iteration_limit
        return self.run.expired or (limit is not None and self.guesses >= limit)

    @property
    def energy_to_beat_j(self) -> float:
        missing, energy_j = self.best_rank
        return math.inf if missing else energy_j

    def try_all_from(self, least_m: float) -> None:
        """A band in which no plan comes of the widest guess is left until the others are done."""
        longest_m = _longest_link_m(self.problem)
        postponed = []
        while self.best is None or not self.must_stop:
            largest_m = max(least_m * _BAND_RATIO, longest_m / 1000)
            band = Band(self.problem, self.tasks, least_m, largest_m)
            if self.best_rank[0]:
                self.try_guess(band, band.widest_guess())
            if self.best_rank[0]:
                postponed.append((least_m, largest_m))
            else:
                self._try_band(band)
            if largest_m >= longest_m:
                break
            least_m = float(np.nextafter(largest_m, math.inf))
        for least_m, largest_m in reversed(postponed):
            if not self.must_stop:
                self._try_band(Band(self.problem, self.tasks, least_m, largest_m))

    def _try_band(self, band: Band) -> None:
        floor_j = band.floors_j(self.run)
        for disk in np.argsort(floor_j, kind="stable"):
            if floor_j[disk] >= self.energy_to_beat_j or self.must_stop:
                break
            self.try_guess(band, int(disk))

    def try_guess(self, band: Band, disk: int) -> None:
        allocation = empty_allocation(self.problem)
        site = None if disk == NO_GUESS else band.site_of(disk)
        ascent = Ascent(band.disks, self.tasks, allocation, band.duals)
        stalled = ascend(ascent, band.events, site or 0, disk)
        self.guesses += 1
        missing = max(0, self.tasks.needed - int((allocation.task_site != UNSERVED).sum()))
        selected = allocation.largest_disk[allocation.largest_disk >= 0]
        energy_j = float(band.disks.disk_j[selected].sum() + allocation.task_j.sum())
        if (missing, energy_j) < self.best_rank:
            self.best_rank = (missing, energy_j)
            self.best = Guessed(to_solution(self.problem, band.disks, allocation), site, stalled)
            if self.best.solution.complete:
                self.run.report(self.best.solution.objective)
