"""Algorithm 1: select the full disk of least energy per task, until the tasks are served.

The paper fills every disk in every round. This makes the same choices with far less work. It looks
only for disks under a ceiling on the energy per task, and doubles the ceiling when none is left.
A disk can be under it only if its tasks, each paying the ceiling less its own energy, could pay
for its coverage: that rules out most disks unfilled. And a site's best disk is sought again only
when it has lost a task.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner, lean_kernel
from planner.core.run import Run
from planner.models.offload.allocation import (
    NO_DISK,
    Allocation,
    count_served,
    empty_allocation,
    may_open_another,
    to_solution,
)
from planner.models.offload.disks import Disks, Indices, Tasks, list_disks, list_tasks
from planner.models.offload.full_disk import enqueue, is_waiting, take_full_disk, weigh_full_disk
from planner.solver.problem import CoverProblem, CoverSolution

_ROUNDS_PER_CALL = 200
_MOST_DOUBLINGS = 30
_STALE = -1


class _Offers(NamedTuple):
    """Each site's best disk under the ceiling."""

    disk: Indices
    per_task_j: Floats
    horizon: Indices
    """No disk that holds this link, or a later one, can be under the ceiling."""
    waiting: Indices
    """How many tasks were waiting inside the horizon when the offer was made, or `_STALE`."""
    queue: Indices
    """Working space."""


def solve_greedy(problem: CoverProblem, run: Run) -> CoverSolution:
    disks, tasks, allocation = list_disks(problem), list_tasks(problem), empty_allocation(problem)
    offers = _Offers(
        disk=np.empty(problem.site_count, np.int64),
        per_task_j=np.empty(problem.site_count),
        horizon=np.empty(problem.site_count, np.int64),
        waiting=np.empty(problem.site_count, np.int64),
        queue=np.empty(problem.user_count, np.int64),
    )
    for ceiling_j in _ceilings_j(disks):
        offers.waiting[:] = _STALE
        while not run.expired and _select_disks(disks, tasks, allocation, offers, ceiling_j):
            pass
    return to_solution(problem, disks, allocation)


def _ceilings_j(disks: Disks) -> list[float]:
    """Doubling from about the cheapest task. The last lets every disk through."""
    if not len(disks.task):
        return []
    dearest_j = disks.disk_j.max() + max(disks.edge_j.max(), disks.cloud_j.max())
    cheapest_j = min(disks.edge_j.min(), disks.cloud_j.min())
    halved_j = (float(dearest_j) / 2**halvings for halvings in range(_MOST_DOUBLINGS, 0, -1))
    return [*(ceiling_j for ceiling_j in halved_j if ceiling_j > cheapest_j), math.inf]


@lean_kernel
def _select_disks(
    disks: Disks, tasks: Tasks, allocation: Allocation, offers: _Offers, ceiling_j: float
) -> bool:
    """Play some rounds. Returns whether there may be more to play under this ceiling."""
    served = count_served(allocation)
    for _ in range(_ROUNDS_PER_CALL):
        if served >= tasks.needed:
            return False
        may_open = may_open_another(tasks, allocation)
        winner, least_j = -1, ceiling_j
        for site in range(len(offers.disk)):
            if may_open or allocation.site_on[site]:
                _refresh_offer(disks, tasks, allocation, offers, site, ceiling_j)
                if offers.per_task_j[site] < least_j:
                    winner, least_j = site, offers.per_task_j[site]
        if winner < 0:
            return False
        disk = offers.disk[winner]
        served += take_full_disk(disks, tasks, allocation, winner, disk, offers.queue)
        offers.waiting[winner] = _STALE
    return True


@inner
def _refresh_offer(
    disks: Disks, tasks: Tasks, allocation: Allocation, offers: _Offers, site: int, ceiling_j: float
) -> None:
    """Seek the site's best disk again, unless nothing has changed within its horizon."""
    first = disks.first_link[site]
    if offers.waiting[site] == _STALE:
        offers.horizon[site] = disks.first_link[site + 1]
    else:
        waiting = 0
        for link in range(first, offers.horizon[site]):
            waiting += is_waiting(disks, tasks, allocation, site, link)
        if waiting == offers.waiting[site]:
            return
    _draw_in_horizon(disks, tasks, allocation, offers, site, ceiling_j)

    offers.disk[site], offers.per_task_j[site] = NO_DISK, ceiling_j
    waiting = weighed = 0
    surplus_j = 0.0
    for link in range(first, offers.horizon[site]):
        if is_waiting(disks, tasks, allocation, site, link):
            waiting = enqueue(disks, tasks, offers.queue, waiting, link)
            surplus_j += _surplus_j(disks, link, offers.per_task_j[site])
        # A disk with the same waiting tasks as a smaller one is never better than it.
        if disks.is_disk[link] and waiting > weighed:
            weighed = waiting
            growth_j = _growth_j(disks, allocation, site, link)
            if growth_j <= surplus_j:
                queue = offers.queue[:waiting]
                tasks_j, taken = weigh_full_disk(disks, tasks, allocation, site, queue)
                if (growth_j + tasks_j) / taken < offers.per_task_j[site]:
                    offers.disk[site], offers.per_task_j[site] = link, (growth_j + tasks_j) / taken
    offers.waiting[site] = waiting


@inner
def _draw_in_horizon(
    disks: Disks, tasks: Tasks, allocation: Allocation, offers: _Offers, site: int, ceiling_j: float
) -> None:
    horizon = disks.first_link[site]
    surplus_j = 0.0
    gained_a_task = False
    for link in range(horizon, offers.horizon[site]):
        if is_waiting(disks, tasks, allocation, site, link):
            surplus_j += _surplus_j(disks, link, ceiling_j)
            gained_a_task = True
        if gained_a_task and disks.is_disk[link]:
            gained_a_task = False
            if _growth_j(disks, allocation, site, link) < surplus_j:
                horizon = link + 1
    offers.horizon[site] = horizon


@inner
def _surplus_j(disks: Disks, link: int, price_j: float) -> float:
    """The most that a task which pays `price_j` has left over for coverage."""
    return max(0.0, price_j - min(disks.edge_j[link], disks.cloud_j[link]))


@inner
def _growth_j(disks: Disks, allocation: Allocation, site: int, disk: int) -> float:
    """What a disk costs beyond the one that its site has selected already (lines 8 to 12)."""
    selected = allocation.largest_disk[site]
    paid_j = 0.0 if selected == NO_DISK else disks.disk_j[selected]
    return max(0.0, disks.disk_j[disk] - paid_j)
