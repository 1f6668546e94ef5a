"""The paper's primal-dual method (section 5.2): a dual ascent for each guess of the largest disk.

The plan that follows from guessing D costs at least

    E(D) + sum over D's own tasks of E_i + sum over the other tasks of their least E_i anywhere

A guess is passed over only when that bound shows that it cannot win, so given the time this returns
the best of all guesses. They are tried in bands of radius, from the least that could hold a plan,
so that a large input never lists its long links.
"""

import logging
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.core.jit import lean_kernel
from planner.core.run import Run
from planner.models.offload.disks import (
    Allocation,
    Disks,
    Tasks,
    empty_allocation,
    enqueue,
    is_waiting,
    list_disks,
    list_tasks,
    to_solution,
    weigh_full_disk,
)
from planner.models.offload.dual_ascent import NO_GUESS, Ascent, ascend, list_events, make_duals
from planner.models.offload.formulation import FIT
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_log = logging.getLogger(__name__)
_BAND_RATIO = 1.5  # Wider bands list the links less often, and list more that no plan needs.


class AscentResult(NamedTuple):
    """The plan that one guess led to."""

    solution: CoverSolution
    site: int | None
    """Of the guessed disk; None if the ascent ran without one."""
    stalled_tasks: int
    """Those served only on a second pass through the events."""


class PrimalDualResult(NamedTuple):
    best: AscentResult
    guesses: int
    """How many were run."""
    exhaustive: bool
    """Whether every other guess was shown to be no better."""


def solve_primal_dual(problem: CoverProblem, run: Run) -> PrimalDualResult:
    tasks = list_tasks(problem)
    nearest_m = np.sort(replace(problem, demand=0 * problem.demand).able_sites()[1])
    reachable = int(np.isfinite(nearest_m).sum())
    enumeration = _Enumeration(problem, tasks._replace(needed=min(tasks.needed, reachable)), run)
    if enumeration.tasks.needed and _has_the_bandwidth(problem, enumeration.tasks):
        enumeration.try_all_from(nearest_m[enumeration.tasks.needed - 1])
    else:
        enumeration.try_guess(RadiusBand(problem, enumeration.tasks, 0.0, math.inf), NO_GUESS)
    assert enumeration.best is not None
    return PrimalDualResult(
        enumeration.best, enumeration.guesses, exhaustive=not enumeration.must_stop
    )


def _has_the_bandwidth(problem: CoverProblem, tasks: Tasks) -> bool:
    """The paper's test of whether a guess can lead to a plan, made once for all of them."""
    least_mhz = np.sort(tasks.bandwidth_mhz)[: tasks.needed].sum()
    offered_mhz = np.sort(problem.capacity[problem.in_service])[::-1][: tasks.most_sites].sum()
    return bool(least_mhz <= offered_mhz * FIT)


@dataclass
class _Enumeration:
    problem: CoverProblem
    tasks: Tasks
    run: Run
    best: AscentResult | None = None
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
        longest_m = min(self.problem.links.highest_level(), self.problem.reach_limit.max())
        postponed = []
        while self.best is None or not self.must_stop:
            largest_m = max(least_m * _BAND_RATIO, longest_m / 1000)
            band = RadiusBand(self.problem, self.tasks, least_m, largest_m)
            _log.info(
                "Guesses of %.4g to %.4g m, after %d others", least_m, largest_m, self.guesses
            )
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
                self._try_band(RadiusBand(self.problem, self.tasks, least_m, largest_m))

    def _try_band(self, band: "RadiusBand") -> None:
        bound_j = band.lower_bounds_j(self.run)
        for disk in np.argsort(bound_j, kind="stable"):
            if bound_j[disk] >= self.energy_to_beat_j or self.must_stop:
                break
            self.try_guess(band, int(disk))

    def try_guess(self, band: "RadiusBand", disk: int) -> None:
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
            self.best = AscentResult(
                to_solution(self.problem, band.disks, allocation), site, stalled
            )
            if self.best.solution.complete:
                self.run.report(self.best.solution.objective)


class RadiusBand:
    """The guesses from `least_m` to `largest_m`, and all that an ascent from one of them needs."""

    def __init__(
        self, problem: CoverProblem, tasks: Tasks, least_m: float, largest_m: float
    ) -> None:
        self._problem, self._tasks = problem, tasks
        self.disks = list_disks(problem, largest_m)
        self.events = list_events(self.disks)
        self.duals = make_duals(self.disks, tasks)
        self._site = np.repeat(np.arange(problem.site_count), np.diff(self.disks.first_link))
        may_be_on = problem.forced_on | (problem.forced_on.sum() < tasks.most_sites)
        self._is_guess = self.disks.is_disk & (self.disks.radius_m >= least_m)
        self._is_guess &= may_be_on[self._site]

    def site_of(self, disk: int) -> int:
        return int(self._site[disk])

    def widest_guess(self) -> int:
        guesses = np.flatnonzero(self._is_guess)
        return int(guesses[self.disks.radius_m[guesses].argmax()]) if len(guesses) else NO_GUESS

    def lower_bounds_j(self, run: Run) -> Floats:
        """Per disk: it and its own tasks, plus each other task at the least that it can cost.

        Infinite for a disk that is not a guess of this band. Weaker, if the time runs out.
        """
        disks, tasks = self.disks, self._tasks
        least_j = np.full(len(tasks.rank), math.inf)
        np.minimum.at(least_j, disks.task, np.minimum(disks.edge_j, disks.cloud_j))
        linked = np.isfinite(least_j)
        # A task that may be left out need cost nothing.
        least_j = np.where(linked & (linked.sum() <= tasks.needed), least_j, least_j.clip(max=0))
        excess = disks._replace(
            edge_j=disks.edge_j - least_j[disks.task], cloud_j=disks.cloud_j - least_j[disks.task]
        )
        bound_j = np.where(self._is_guess, disks.disk_j + least_j.sum(), math.inf)
        state = excess, tasks, empty_allocation(self._problem)
        for site in range(self._problem.site_count):
            if not run.expired:
                _add_own_tasks(*state, site, self.duals.queue, bound_j)
        return bound_j


@lean_kernel
def _add_own_tasks(
    disks: Disks, tasks: Tasks, allocation: Allocation, site: int, queue: Rows, bound_j: Floats
) -> None:
    length = 0
    for link in range(disks.first_link[site], disks.first_link[site + 1]):
        if is_waiting(disks, tasks, allocation, site, link):
            length = enqueue(disks, tasks, queue, length, link)
        if length == 0:
            bound_j[link] = math.inf
        elif bound_j[link] < math.inf:
            bound_j[link] += weigh_full_disk(disks, tasks, allocation, site, queue[:length])[0]
