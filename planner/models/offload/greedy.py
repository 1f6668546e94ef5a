"""Algorithm 1 selects the full disk of least energy per task, until the tasks are served.

    ratio(D) = (E(D) - E(the site's disk so far) + sum of E_i over the tasks that D takes) / tasks

The paper fills every disk in every round. This makes the same choices with far less work. It looks
only for ratios under a threshold t, which it doubles when none is left. That needs the disk's added
energy to be under sum_i max(0, t - E_i), which rules out most disks unfilled. And a site's best
disk is sought again only when it has lost a task.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Floats, Rows
from planner.core.jit import inner, lean_kernel
from planner.core.run import Run
from planner.models.offload.disks import (
    DiskList,
    Placement,
    Tasks,
    count_served,
    enqueue,
    is_waiting,
    may_open_another,
    take_full_disk,
    weigh_full_disk,
)
from planner.solver.problem import CoverProblem, CoverSolution

_ROUNDS_PER_CALL = 200  # Between looks at the clock.
_MOST_DOUBLINGS = 30  # Each takes a pass over the links, and spares filling many disks.
_STALE = -1


class _BestDisks(NamedTuple):
    """This holds each site's best disk under the threshold."""

    disk: Rows
    per_task_j: Floats
    end: Rows
    """No disk that holds this link, or a later one, can be under the threshold."""
    waiting: Rows
    """This many tasks were waiting before `end` when the disk was chosen, or it is `_STALE`."""
    queue: Rows
    """This is working space."""


class _Greedy(NamedTuple):
    """This holds all that the greedy reads and changes."""

    disks: DiskList
    tasks: Tasks
    placement: Placement
    best: _BestDisks


def solve_greedy(problem: CoverProblem, run: Run) -> CoverSolution:
    """Return the greedy's plan, which may be incomplete if time or bandwidth runs out."""
    disks, tasks, placement = DiskList.of(problem), Tasks.of(problem), Placement.empty(problem)
    best = _BestDisks(
        disk=np.empty(problem.site_count, np.int64),
        per_task_j=np.empty(problem.site_count),
        end=np.empty(problem.site_count, np.int64),
        waiting=np.empty(problem.site_count, np.int64),
        queue=np.empty(problem.user_count, np.int64),
    )
    greedy = _Greedy(disks, tasks, placement, best)
    for threshold_j in _thresholds_j(disks):
        best.waiting[:] = _STALE
        while not run.expired and _select_disks(greedy, threshold_j):
            pass
    return placement.solution(problem, disks)


def _thresholds_j(disks: DiskList) -> list[float]:
    """Return thresholds that double from about the cheapest task's energy, and end at infinity."""
    if not len(disks.task):
        return []
    dearest_j = disks.disk_j.max() + max(disks.edge_j.max(), disks.cloud_j.max())
    cheapest_j = min(disks.edge_j.min(), disks.cloud_j.min())
    halved_j = (float(dearest_j) / 2**halvings for halvings in range(_MOST_DOUBLINGS, 0, -1))
    return [*(threshold_j for threshold_j in halved_j if threshold_j > cheapest_j), math.inf]


@lean_kernel
def _select_disks(greedy: _Greedy, threshold_j: float) -> bool:
    """Select some disks, and return whether there may be more under this threshold."""
    disks, tasks, placement, best = greedy
    served = count_served(placement)
    for _ in range(_ROUNDS_PER_CALL):
        if served >= tasks.needed:
            return False
        may_open = may_open_another(tasks, placement)
        winner, least_j = -1, threshold_j
        for site in range(len(best.disk)):
            if may_open or placement.site_on[site]:
                _update_best_disk(greedy, site, threshold_j)
                if best.per_task_j[site] < least_j:
                    winner, least_j = site, best.per_task_j[site]
        if winner < 0:
            return False
        disk = best.disk[winner]
        served += take_full_disk(disks, tasks, placement, winner, disk, best.queue)
        best.waiting[winner] = _STALE
    return True


@inner
def _update_best_disk(greedy: _Greedy, site: int, threshold_j: float) -> None:
    """Seek the site's best disk again, unless nothing has changed before its `end`."""
    disks, tasks, placement, best = greedy
    first = disks.first_link[site]
    if best.waiting[site] == _STALE:
        best.end[site] = disks.first_link[site + 1]
    else:
        waiting = 0
        for link in range(first, best.end[site]):
            waiting += is_waiting(disks, tasks, placement, site, link)
        if waiting == best.waiting[site]:
            return
    _prune_disks(greedy, site, threshold_j)

    best.disk[site], best.per_task_j[site] = NONE, threshold_j
    waiting = weighed = 0
    surplus_j = 0.0
    for link in range(first, best.end[site]):
        if is_waiting(disks, tasks, placement, site, link):
            waiting = enqueue(disks, tasks, best.queue, waiting, link)
            surplus_j += _surplus_j(disks, link, best.per_task_j[site])
        # A disk with the same waiting tasks as a smaller one is never better than it.
        if disks.is_disk[link] and waiting > weighed:
            weighed = waiting
            growth_j = _growth_j(disks, placement, site, link)
            if growth_j <= surplus_j:
                queue = best.queue[:waiting]
                tasks_j, taken = weigh_full_disk(disks, tasks, placement, site, queue)
                if (growth_j + tasks_j) / taken < best.per_task_j[site]:
                    best.disk[site], best.per_task_j[site] = link, (growth_j + tasks_j) / taken
    best.waiting[site] = waiting


@inner
def _prune_disks(greedy: _Greedy, site: int, threshold_j: float) -> None:
    disks, tasks, placement, best = greedy
    end = disks.first_link[site]
    surplus_j = 0.0
    gained_a_task = False
    for link in range(end, best.end[site]):
        if is_waiting(disks, tasks, placement, site, link):
            surplus_j += _surplus_j(disks, link, threshold_j)
            gained_a_task = True
        if gained_a_task and disks.is_disk[link]:
            gained_a_task = False
            if _growth_j(disks, placement, site, link) < surplus_j:
                end = link + 1
    best.end[site] = end


@inner
def _surplus_j(disks: DiskList, link: int, price_j: float) -> float:
    """Return the most that a task which pays `price_j` has left over for coverage."""
    return max(0.0, price_j - min(disks.edge_j[link], disks.cloud_j[link]))


@inner
def _growth_j(disks: DiskList, placement: Placement, site: int, disk: int) -> float:
    """Return what a disk costs beyond the one that its site has selected (lines 8 to 12)."""
    selected = placement.largest_disk[site]
    paid_j = 0.0 if selected == NONE else disks.disk_j[selected]
    return max(0.0, disks.disk_j[disk] - paid_j)
