"""The plan that one of the paper's algorithms builds up, task by task."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.core.jit import inner
from planner.models.offload.disks import Disks, Indices, Tasks
from planner.solver.evaluate import evaluate
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

NO_DISK = -1
_ROUNDING = 1 + 1e-12
"""Widens each capacity, so that 0.1 + 0.2 fits in 0.3."""


class Allocation(NamedTuple):
    task_site: Indices
    at_edge: Flags
    task_j: Floats
    site_on: Flags
    largest_disk: Indices
    """Of those selected at each site. Keeping it alone is Algorithm 7, and the end of 1."""
    cpu_left_gcycles: Floats
    bandwidth_left_mhz: Floats


def empty_allocation(problem: CoverProblem) -> Allocation:
    assert problem.upgrade is not None
    return Allocation(
        task_site=np.full(problem.user_count, UNSERVED, np.int64),
        at_edge=np.zeros(problem.user_count, bool),
        task_j=np.zeros(problem.user_count),
        site_on=problem.forced_on.copy(),
        largest_disk=np.full(problem.site_count, NO_DISK, np.int64),
        cpu_left_gcycles=problem.upgrade.capacity * _ROUNDING,
        bandwidth_left_mhz=problem.capacity * _ROUNDING,
    )


def to_solution(problem: CoverProblem, disks: Disks, allocation: Allocation) -> CoverSolution:
    """Each site keeps the disk that it selected, even if its own tasks would fit a smaller one."""
    assert problem.reach_cost is not None
    tight = evaluate(problem, allocation.task_site, allocation.at_edge)
    sites = np.flatnonzero((allocation.largest_disk != NO_DISK) & tight.site_on)
    radius_m = tight.site_reach.copy()
    radius_m[sites] = np.maximum(radius_m[sites], disks.radius_m[allocation.largest_disk[sites]])
    slack_j = problem.reach_cost(sites, radius_m[sites]) - problem.reach_cost(
        sites, tight.site_reach[sites]
    )
    return replace(tight, site_reach=radius_m, objective=tight.objective + float(slack_j.sum()))


@inner
def serve(
    disks: Disks, tasks: Tasks, allocation: Allocation, site: int, link: int, at_edge: bool
) -> None:
    task = disks.task[link]
    allocation.task_site[task] = site
    allocation.at_edge[task] = at_edge
    allocation.task_j[task] = disks.edge_j[link] if at_edge else disks.cloud_j[link]
    allocation.bandwidth_left_mhz[site] -= tasks.bandwidth_mhz[task]
    if at_edge:
        allocation.cpu_left_gcycles[site] -= tasks.cpu_gcycles[task]


@inner
def select(allocation: Allocation, site: int, disk: int) -> None:
    allocation.site_on[site] = True
    allocation.largest_disk[site] = max(allocation.largest_disk[site], disk)


@inner
def count_served(allocation: Allocation) -> int:
    served = 0
    for site in allocation.task_site:
        served += site != UNSERVED
    return served


@inner
def may_open_another(tasks: Tasks, allocation: Allocation) -> bool:
    sites_on = 0
    for on in allocation.site_on:
        sites_on += on
    return sites_on < tasks.most_sites
