"""The paper's primal-dual method (section 5.2) runs an ascent for each guess of the largest disk.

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
    DiskList,
    Placement,
    Tasks,
    enqueue,
    is_waiting,
    weigh_full_disk,
)
from planner.models.offload.dual_ascent import NO_GUESS, DualAscent, ascend, list_events, make_duals
from planner.models.offload.formulation import FIT
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_log = logging.getLogger(__name__)
_BAND_RATIO = 1.5  # Wider bands list the links less often, and list more that no plan needs.


class AscentResult(NamedTuple):
    """An `AscentResult` is the plan that one guess led to."""

    solution: CoverSolution
    site: int | None
    """This is the site of the guessed disk, or None if the ascent ran without a guess."""
    stalled_tasks: int
    """This many tasks were served only on a second pass through the events."""


class PrimalDualResult(NamedTuple):
    """A `PrimalDualResult` holds the best plan of all the guesses that were run."""

    best: AscentResult
    guesses: int
    """This many guesses were run."""
    exhaustive: bool
    """It is true if every other guess was shown to be no better."""


def solve_primal_dual(problem: CoverProblem, run: Run) -> PrimalDualResult:
    """Try the guesses that could win, until the time or the iteration limit is reached."""
    tasks = Tasks.of(problem)
    nearest_m = np.sort(replace(problem, demand=0 * problem.demand).able_sites()[1])
    reachable = int(np.isfinite(nearest_m).sum())
    enumeration = _Enumeration(problem, tasks._replace(needed=min(tasks.needed, reachable)), run)
    if enumeration.tasks.needed and _has_the_bandwidth(problem, enumeration.tasks):
        enumeration.try_all_from(nearest_m[enumeration.tasks.needed - 1])
    else:
        enumeration.try_guess(RadiusBand(problem, enumeration.tasks, 0.0, math.inf), NO_GUESS)
    assert enumeration.best is not None
    return PrimalDualResult(enumeration.best, enumeration.guesses, not enumeration.must_stop)


def _has_the_bandwidth(problem: CoverProblem, tasks: Tasks) -> bool:
    """Make the paper's test of whether a guess can lead to a plan, once for all guesses."""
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
    """Plans rank by their missing tasks, and then by energy less the fixed costs that all pay."""

    @property
    def must_stop(self) -> bool:
        limit = self.run.iteration_limit
        return self.run.expired or (limit is not None and self.guesses >= limit)

    def try_all_from(self, least_m: float) -> None:
        """Try each band of radii. One whose widest guess gives no plan is left until last."""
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
            if bound_j[disk] == math.inf or (0, bound_j[disk]) >= self.best_rank or self.must_stop:
                break
            self.try_guess(band, int(disk))

    def try_guess(self, band: "RadiusBand", disk: int) -> None:
        placement = Placement.empty(self.problem)
        site = None if disk == NO_GUESS else band.site_of(disk)
        ascent = DualAscent(band.disks, self.tasks, placement, band.duals)
        stalled = ascend(ascent, band.events, site or 0, disk)
        self.guesses += 1
        missing = max(0, self.tasks.needed - int((placement.task_site != UNSERVED).sum()))
        selected = placement.largest_disk[placement.largest_disk >= 0]
        energy_j = float(band.disks.disk_j[selected].sum() + placement.task_j.sum())
        if (missing, energy_j) < self.best_rank:
            self.best_rank = (missing, energy_j)
            self.best = AscentResult(placement.solution(self.problem, band.disks), site, stalled)
            if self.best.solution.complete:
                self.run.report(self.best.solution.objective)


class RadiusBand:
    """A `RadiusBand` holds the guesses from `least_m` to `largest_m`, ready for their ascents."""

    def __init__(
        self, problem: CoverProblem, tasks: Tasks, least_m: float, largest_m: float
    ) -> None:
        self._problem, self._tasks = problem, tasks
        self.disks = DiskList.of(problem, largest_m)
        self.events = list_events(self.disks)
        self.duals = make_duals(self.disks, tasks)
        self._site = np.repeat(np.arange(problem.site_count), np.diff(self.disks.first_link))
        may_be_on = problem.forced_on | (problem.forced_on.sum() < tasks.most_sites)
        self._is_guess = self.disks.is_disk & (self.disks.radius_m >= least_m)
        self._is_guess &= may_be_on[self._site]

    def site_of(self, disk: int) -> int:
        """Return the row of the site that owns a disk."""
        return int(self._site[disk])

    def widest_guess(self) -> int:
        """Return the band's guess of the largest radius, or `NO_GUESS` if it has none."""
        guesses = np.flatnonzero(self._is_guess)
        return int(guesses[self.disks.radius_m[guesses].argmax()]) if len(guesses) else NO_GUESS

    def lower_bounds_j(self, run: Run) -> Floats:
        """Return the module's bound for each disk, or infinity if it is no guess of this band.

        The bounds are weaker if the time runs out.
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
        state = excess, tasks, Placement.empty(self._problem)
        for site in range(self._problem.site_count):
            if not run.expired:
                _add_own_tasks(*state, site, self.duals.queue, bound_j)
        return bound_j


@lean_kernel
def _add_own_tasks(
    disks: DiskList, tasks: Tasks, placement: Placement, site: int, queue: Rows, bound_j: Floats
) -> None:
    length = 0
    for link in range(disks.first_link[site], disks.first_link[site + 1]):
        if is_waiting(disks, tasks, placement, site, link):
            length = enqueue(disks, tasks, queue, length, link)
        if length == 0:
            bound_j[link] = math.inf
        elif bound_j[link] < math.inf:
            bound_j[link] += weigh_full_disk(disks, tasks, placement, site, queue[:length])[0]
