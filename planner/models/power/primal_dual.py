"""The paper's Algorithm 1, from one tight disk to the next.

Every waiting user's price rises with the clock. A disk is paid the highest prices in it that its
site has room for, and once they reach its cost, its waiting users go to that site.

Unlike the paper's listing, this lowers a site's capacity as it takes users. Its prices are not
used as a lower bound: with capacities they need not be feasible for the dual.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.jit import kernel
from planner.core.run import Run
from planner.links.source import LinkTable
from planner.links.spatial import DistanceLinks
from planner.models.power.disk_lists import DiskLists, disk_cost
from planner.solver.evaluate import evaluate, required_weight
from planner.solver.nearest import nearest_capable, room_left
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution


class Disks(NamedTuple):
    """A disk for each link, sorted by site and then by radius."""

    first: NDArray[np.int64]
    """Each site's first disk, and then the number of disks."""
    user: NDArray[np.int32]
    cost: Floats
    link_cost: Floats


class DualState(NamedTuple):
    demand: Floats
    price: Floats
    """What each served user's price had risen to."""
    user_site: NDArray[np.int64]
    room: Floats
    paid: Floats
    """By each site's own users."""
    last_disk: NDArray[np.int64]
    """The latest tight disk of each site."""


def primal_dual(problem: CoverProblem, run: Run, departures: list[str]) -> CoverSolution:
    """The paper's plan. Whatever had to be done differently is added to `departures`."""
    if not isinstance(problem.links, DistanceLinks):
        duals = _raise_prices(
            problem, _disks(problem, problem.links.within(problem.reach_limit)), run
        )
    else:
        lists = DiskLists(problem)
        while True:
            duals = _raise_prices(problem, _disks(problem, lists.links()), run)
            if run.expired or not lists.widen(duals.price, duals.user_site, duals.room):
                break
        if lists.cut_short:
            departures.append("Repaired: to save memory, the largest disks were left out.")
    solution = evaluate(problem, duals.user_site)
    if solution.complete:
        return solution
    if run.expired:
        departures.append("Repaired: time ran out, so the last users went to the nearest sites.")
    return nearest_capable(problem, duals.user_site)


def _disks(problem: CoverProblem, links: LinkTable) -> Disks:
    if links.cost is not None:
        links = links[np.lexsort((links.cost, links.level, links.site))]
    return Disks(
        first=np.searchsorted(links.site, np.arange(problem.site_count + 1)),
        user=links.user.astype(np.int32),
        cost=disk_cost(problem, links.site, links.level),
        link_cost=np.zeros(len(links)) if links.cost is None else links.cost,
    )


def _raise_prices(problem: CoverProblem, disks: Disks, run: Run) -> DualState:
    """Users that leave only delay a disk, so a site's turn is checked again when it comes."""
    user_site = np.full(problem.user_count, UNSERVED)
    duals = DualState(
        demand=np.array(problem.demand, float),
        price=np.zeros(problem.user_count),
        user_site=user_site,
        room=room_left(problem, user_site),
        paid=np.zeros(problem.site_count),
        last_disk=disks.first[:-1].copy(),
    )
    least_demand = float(duals.demand.min(initial=np.inf))
    wanted = required_weight(problem) if problem.coverage < 1 else np.inf
    queue = [(0.0, site) for site in range(problem.site_count)]
    while queue and wanted > 0 and not run.expired:
        now, site = heapq.heappop(queue)
        tight_at, disk = _next_tight(disks, duals, site, least_demand)
        if tight_at <= now:
            wanted -= problem.weight[_take(disks, duals, site, disk, now)].sum()
            tight_at, disk = _next_tight(disks, duals, site, least_demand)
        if disk >= 0:
            heapq.heappush(queue, (max(tight_at, now), site))
    return duals


@kernel
def _next_tight(
    disks: Disks, duals: DualState, site: int, least_demand: float
) -> tuple[float, int]:
    """When the next of a site's disks is paid for, and which; -1 if no waiting user fits in any.

    The waiting users have the highest prices. Users of other sites fill the room that they leave.
    """
    best_time, best_disk = np.inf, -1
    waiting, room, paid = 0, duals.room[site], duals.paid[site]
    others = [(0.0, 0.0, 0.0) for _ in range(0)]  # a heap of (price per demand, price, demand)
    others_demand = 0.0
    for disk in range(disks.first[site], disks.first[site + 1]):
        if room < least_demand:
            break
        user = disks.user[disk]
        demand, offer = duals.demand[user], duals.price[user] - disks.link_cost[disk]
        if duals.user_site[user] == UNSERVED:
            if demand > room:
                continue
            waiting, room, paid = waiting + 1, room - demand, paid - disks.link_cost[disk]
        elif duals.user_site[user] != site and offer > 0:
            paid += offer
            if demand > 0 and room < np.inf:
                heapq.heappush(others, (offer / demand, offer, demand))
                others_demand += demand
        while others and others_demand > room:
            _, offer, demand = heapq.heappop(others)
            paid, others_demand = paid - offer, others_demand - demand
        if waiting:
            time = (disks.cost[max(disk, duals.last_disk[site])] - paid) / waiting
            if time < best_time:
                best_time, best_disk = time, disk
    return best_time, best_disk


@kernel
def _take(disks: Disks, duals: DualState, site: int, tight: int, now: float) -> NDArray[np.int64]:
    """Give a tight disk's waiting users to its site, and return them."""
    taken = np.empty(tight + 1 - disks.first[site], np.int64)
    taken_count = 0
    for disk in range(disks.first[site], tight + 1):
        user = disks.user[disk]
        if duals.user_site[user] == UNSERVED and duals.demand[user] <= duals.room[site]:
            duals.user_site[user], duals.price[user] = site, now
            duals.room[site] -= duals.demand[user]
            duals.paid[site] += now - disks.link_cost[disk]
            taken[taken_count] = user
            taken_count += 1
    duals.last_disk[site] = max(duals.last_disk[site], tight)
    return taken[:taken_count]
