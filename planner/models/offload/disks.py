"""Both of the paper's algorithms choose from these disks, and build this kind of plan.

A site's links are sorted by distance, so a disk is a prefix of them. It goes by the index of its
last link. A *full* disk (Algorithm 2) takes its unserved tasks, largest CPU demand first, while the
bandwidth lasts: at the edge if the CPU left allows, and else relayed. A `queue` holds the links of
a disk's waiting tasks, in that order.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.core.errors import InputError
from planner.core.jit import inner
from planner.core.messages import Blank, Fix
from planner.models.offload.formulation import FIT
from planner.solver.evaluate import evaluate, required_weight
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_MOST_LINKS = 40_000_000  # More would take several gigabytes.


class DiskList(NamedTuple):
    """A `DiskList` holds the links of every site, sorted by length.

    Site `b` owns the links from `first_link[b]` up to `first_link[b + 1]`.
    """

    first_link: Rows
    task: Indices
    radius_m: Floats
    is_disk: Flags
    """It is false where the next link is just as long, and so lies in the same disk."""
    disk_j: Floats
    """This is the paper's E(D), with the fixed cost of a site that need not be on."""
    edge_j: Floats
    """This is E^bs, which is all that the task costs if it runs at this site."""
    cloud_j: Floats
    """This is E^cc, which is all that the task costs if this site relays it."""

    @classmethod
    def of(cls, problem: CoverProblem, largest_m: float = math.inf) -> "DiskList":
        """List every disk of at most `largest_m` that its site is allowed."""
        assert problem.upgrade and problem.reach_cost and problem.link_cost
        radius_m = np.minimum(problem.reach_limit, largest_m)
        if problem.links.has_more_than(_MOST_LINKS, radius_m):
            raise InputError(
                f"The paper's methods would list over their limit of {_MOST_LINKS:,} disks here.",
                Fix("For a method with no such limit", method="auto"),
                Fix("To list fewer", settings={"sites.max_radius_m": Blank("METRES")}),
            )
        links = problem.links.within(radius_m)
        first_link = np.searchsorted(links.site, np.arange(problem.site_count + 1))
        is_disk = np.ones(len(links.site), bool)
        is_disk[:-1] = (links.level[:-1] != links.level[1:]) | (links.site[:-1] != links.site[1:])
        disk_j, edge_j, cloud_j = (np.empty(len(is_disk)) for _ in range(3))
        opening_j = np.where(problem.forced_on, 0.0, problem.fixed_cost)
        # Site by site, so that no temporary array is as long as the table.
        for site in range(problem.site_count):
            own = slice(first_link[site], first_link[site + 1])
            pairs = links.site[own], links.user[own], links.level[own]
            disk_j[own] = opening_j[site] + problem.reach_cost(links.site[own], links.level[own])
            given_j = 0 if links.cost is None else links.cost[own]
            cloud_j[own] = problem.link_cost(*pairs) + given_j
            edge_j[own] = cloud_j[own] - problem.upgrade.saving(*pairs)
        task = links.user.astype(np.int32, copy=False)
        return cls(first_link, task, links.level, is_disk, disk_j, edge_j, cloud_j)


class Tasks(NamedTuple):
    """`Tasks` holds each task's needs, and the limits on a plan that serves them."""

    cpu_gcycles: Floats
    bandwidth_mhz: Floats
    rank: Rows
    """This is each task's place in the queue, where the largest CPU demand comes first."""
    needed: int
    """A plan must serve this many tasks."""
    most_sites: int

    @classmethod
    def of(cls, problem: CoverProblem) -> "Tasks":
        """Return the tasks of a problem."""
        assert problem.upgrade is not None
        queue = np.argsort(-problem.upgrade.demand, kind="stable")
        return cls(
            cpu_gcycles=np.array(problem.upgrade.demand),
            bandwidth_mhz=np.array(problem.demand),
            rank=np.argsort(queue),
            needed=math.ceil(required_weight(problem)),
            most_sites=problem.max_sites or problem.site_count,
        )


class Placement(NamedTuple):
    """A `Placement` is a plan under construction: where tasks run, and what sites have left."""

    task_site: Rows
    at_edge: Flags
    task_j: Floats
    site_on: Flags
    largest_disk: Rows
    """This is each site's largest selected disk. Algorithms 1 and 7 keep only that one."""
    cpu_left_gcycles: Floats
    bandwidth_left_mhz: Floats

    @classmethod
    def empty(cls, problem: CoverProblem) -> "Placement":
        """Return a placement that serves no task."""
        assert problem.upgrade is not None
        return cls(
            task_site=np.full(problem.user_count, UNSERVED, np.int64),
            at_edge=np.zeros(problem.user_count, bool),
            task_j=np.zeros(problem.user_count),
            site_on=problem.forced_on.copy(),
            largest_disk=np.full(problem.site_count, NONE, np.int64),
            cpu_left_gcycles=problem.upgrade.capacity * FIT,
            bandwidth_left_mhz=problem.capacity * FIT,
        )

    def solution(self, problem: CoverProblem, disks: DiskList) -> CoverSolution:
        """Return the plan. A site keeps its selected disk, even if a smaller one would do."""
        assert problem.reach_cost is not None
        tight = evaluate(problem, self.task_site, self.at_edge)
        sites = np.flatnonzero((self.largest_disk != NONE) & tight.site_on)
        radius_m = tight.site_reach.copy()
        radius_m[sites] = np.maximum(radius_m[sites], disks.radius_m[self.largest_disk[sites]])
        tight_j = problem.reach_cost(sites, tight.site_reach[sites])
        slack_j = problem.reach_cost(sites, radius_m[sites]) - tight_j
        return replace(tight, site_reach=radius_m, objective=tight.objective + float(slack_j.sum()))


@inner
def serve(
    disks: DiskList, tasks: Tasks, placement: Placement, site: int, link: int, at_edge: bool
) -> None:
    """Give the link's task to the site, and take what it needs from the site's resources."""
    task = disks.task[link]
    placement.task_site[task] = site
    placement.at_edge[task] = at_edge
    placement.task_j[task] = disks.edge_j[link] if at_edge else disks.cloud_j[link]
    placement.bandwidth_left_mhz[site] -= tasks.bandwidth_mhz[task]
    if at_edge:
        placement.cpu_left_gcycles[site] -= tasks.cpu_gcycles[task]


@inner
def select(placement: Placement, site: int, disk: int) -> None:
    """Switch the site on, with at least this disk."""
    placement.site_on[site] = True
    placement.largest_disk[site] = max(placement.largest_disk[site], disk)


@inner
def count_served(placement: Placement) -> int:
    """Return how many tasks have a site."""
    served = 0
    for site in placement.task_site:
        served += site != UNSERVED
    return served


@inner
def may_open_another(tasks: Tasks, placement: Placement) -> bool:
    """Return whether `max_sites` leaves room for one more site."""
    return placement.site_on.sum() < tasks.most_sites


@inner
def is_waiting(disks: DiskList, tasks: Tasks, placement: Placement, site: int, link: int) -> bool:
    """Return whether the link's task is unserved, and the site still has the bandwidth for it."""
    task = disks.task[link]
    if placement.task_site[task] != UNSERVED:
        return False
    return tasks.bandwidth_mhz[task] <= placement.bandwidth_left_mhz[site]


@inner
def enqueue(disks: DiskList, tasks: Tasks, queue: Rows, length: int, link: int) -> int:
    """Insert a link among the first `length` of the queue, and return the new length."""
    rank = tasks.rank[disks.task[link]]
    place = length
    while place and tasks.rank[disks.task[queue[place - 1]]] > rank:
        queue[place] = queue[place - 1]
        place -= 1
    queue[place] = link
    return length + 1


@inner
def weigh_full_disk(
    disks: DiskList, tasks: Tasks, placement: Placement, site: int, queue: Rows
) -> tuple[float, int]:
    """Return the energy and the number of the tasks that `take_full_disk` would serve."""
    cpu_gcycles = placement.cpu_left_gcycles[site]
    bandwidth_mhz = placement.bandwidth_left_mhz[site]
    energy_j, taken = 0.0, 0
    for link in queue:
        task = disks.task[link]
        if tasks.bandwidth_mhz[task] > bandwidth_mhz:
            continue
        bandwidth_mhz -= tasks.bandwidth_mhz[task]
        taken += 1
        if tasks.cpu_gcycles[task] <= cpu_gcycles:
            cpu_gcycles -= tasks.cpu_gcycles[task]
            energy_j += disks.edge_j[link]
        else:
            energy_j += disks.cloud_j[link]
    return energy_j, taken


@inner
def take_full_disk(
    disks: DiskList, tasks: Tasks, placement: Placement, site: int, disk: int, queue: Rows
) -> int:
    """Select the disk, serve what fits in it, and return how many. `queue` is working space."""
    length = taken = 0
    for link in range(disks.first_link[site], disk + 1):
        if is_waiting(disks, tasks, placement, site, link):
            length = enqueue(disks, tasks, queue, length, link)
    for link in queue[:length]:
        if is_waiting(disks, tasks, placement, site, link):
            fits_cpu = tasks.cpu_gcycles[disks.task[link]] <= placement.cpu_left_gcycles[site]
            serve(disks, tasks, placement, site, link, fits_cpu)
            taken += 1
    select(placement, site, disk)
    return taken
