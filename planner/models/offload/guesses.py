"""The guesses of the largest disk, each with a floor under the energy of the plan it leads to."""

import math

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import lean_kernel
from planner.core.run import Run
from planner.models.offload.allocation import Allocation, empty_allocation
from planner.models.offload.disks import Disks, Indices, Tasks, list_disks
from planner.models.offload.dual_ascent import NO_GUESS, list_events, make_duals
from planner.models.offload.full_disk import enqueue, is_waiting, weigh_full_disk
from planner.solver.problem import CoverProblem


class Band:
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

    def floors_j(self, run: Run) -> Floats:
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
        floor_j = np.where(self._is_guess, disks.disk_j + least_j.sum(), math.inf)
        state = excess, tasks, empty_allocation(self._problem)
        for site in range(self._problem.site_count):
            if not run.expired:
                _add_own_tasks(*state, site, self.duals.queue, floor_j)
        return floor_j


@lean_kernel
def _add_own_tasks(
    disks: Disks, tasks: Tasks, allocation: Allocation, site: int, queue: Indices, floor_j: Floats
) -> None:
    length = 0
    for link in range(disks.first_link[site], disks.first_link[site + 1]):
        if is_waiting(disks, tasks, allocation, site, link):
            length = enqueue(disks, tasks, queue, length, link)
        if length == 0:
            floor_j[link] = math.inf
        elif floor_j[link] < math.inf:
            floor_j[link] += weigh_full_disk(disks, tasks, allocation, site, queue[:length])[0]
