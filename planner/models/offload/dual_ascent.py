"""Algorithms 3 to 6 raise the unserved tasks' budgets together, until they pay for disks.

    beta_ib  = max(0, alpha_i - E^bs_ib)       task i's payment to site b, to run at the edge
    gamma_ib = max(0, alpha_i - E^cc_ib)       and to be relayed
    disk D is selected once  sum over its tasks of (beta + gamma) = E(D)

This is the scheme of Jain and Vazirani, "Approximation algorithms for metric facility location and
k-median problems using the primal-dual schema and Lagrangian relaxation".

Every unserved task has the same budget alpha, so one number stands for all, and it jumps from one
event to the next. A task's beta (and gamma) is the same for every disk of a site that holds it, so
it is kept once per link. Delta, epsilon and mu decide no event, and are not kept.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.core.jit import inner, int64, lean_kernel
from planner.models.offload.disks import (
    DiskList,
    Placement,
    Tasks,
    count_served,
    enqueue,
    is_waiting,
    may_open_another,
    select,
    serve,
    take_full_disk,
)
from planner.solver.problem import UNSERVED

NO_GUESS = -1
_NEVER = math.inf


class Events(NamedTuple):
    """These are events 1 and 3 in their order. In each, a budget reaches a link's energy."""

    budget_j: Floats
    site: Rows
    link: Rows
    at_edge: Flags


class Duals(NamedTuple):
    """`Duals` is working space, which each ascent starts by clearing."""

    beta_from_j: Floats
    """Each link's beta began to rise at this budget. It is `_NEVER` if beta is not rising."""
    gamma_from_j: Floats
    settled_j: Floats
    """This is the sum of each link's beta and gamma that have stopped rising."""
    final_budget_j: Floats
    """Each task that is served had this budget at that moment."""
    end: Rows
    """This is each site's first link that the guess rules out."""
    tight_at_j: Floats
    """None of a site's disks is paid for at a smaller budget than this."""
    queue: Rows


class DualAscent(NamedTuple):
    """A `DualAscent` holds all that one ascent reads and changes."""

    disks: DiskList
    tasks: Tasks
    placement: Placement
    duals: Duals


def list_events(disks: DiskList) -> Events:
    """Return an edge event and a cloud event for each link, sorted by energy."""
    link_count = len(disks.task)
    budget_j = np.concatenate([disks.edge_j, disks.cloud_j])
    order = np.argsort(budget_j, kind="stable")
    link = order % max(link_count, 1)
    site = np.repeat(np.arange(len(disks.first_link) - 1), np.diff(disks.first_link))
    return Events(budget_j[order], site[link], link, order < link_count)


def make_duals(disks: DiskList, tasks: Tasks) -> Duals:
    """Allocate the working space for ascents on these disks."""
    link_count, task_count, site_count = len(disks.task), len(tasks.rank), len(disks.first_link) - 1
    return Duals(
        beta_from_j=np.empty(link_count),
        gamma_from_j=np.empty(link_count),
        settled_j=np.empty(link_count),
        final_budget_j=np.empty(task_count),
        end=np.empty(site_count, np.int64),
        tight_at_j=np.empty(site_count),
        queue=np.empty(task_count, np.int64),
    )


@lean_kernel
def ascend(ascent: DualAscent, events: Events, guess_site: int, guess: int) -> int:
    """Fill an empty placement, given a guess of the largest disk or `NO_GUESS`.

    The paper lets a task pay towards a disk only if the site could take all of the disk's unserved
    tasks, so a task can pass all of its events and never be served. Such stalled tasks go through
    the events once more, asking room for themselves alone. Returns how many that served.
    """
    disks, tasks, placement, duals = ascent
    _clear(ascent, _NEVER if guess == NO_GUESS else disks.radius_m[guess])
    if guess != NO_GUESS:
        take_full_disk(disks, tasks, placement, guess_site, guess, duals.queue)
        duals.end[guess_site] = disks.first_link[guess_site]
    budget_j, rescued = 0.0, 0
    for alone in (False, True):
        served = count_served(placement)
        if served < tasks.needed:
            budget_j = _pass_through_events(ascent, events, budget_j, alone)
            rescued = count_served(placement) - served if alone else 0
    return rescued


@inner
def _clear(ascent: DualAscent, largest_m: float) -> None:
    disks, duals = ascent.disks, ascent.duals
    for site in range(len(duals.end)):
        link = disks.first_link[site]
        while link < disks.first_link[site + 1] and disks.radius_m[link] <= largest_m:
            duals.beta_from_j[link] = duals.gamma_from_j[link] = _NEVER
            duals.settled_j[link] = 0.0
            link += 1
        duals.end[site], duals.tight_at_j[site] = link, _NEVER


@inner
def _pass_through_events(ascent: DualAscent, events: Events, start_j: float, alone: bool) -> float:
    """Run Algorithm 3, with budgets counted on from `start_j`, and return the last budget."""
    disks, tasks, placement, duals = ascent
    served, budget_j = count_served(placement), start_j
    event, soonest_tight_j = 0, _NEVER  # Never above any site's tight_at_j.
    while served < tasks.needed:
        event_j = start_j + events.budget_j[event] if event < len(events.link) else _NEVER
        if soonest_tight_j < event_j:
            site = int64(duals.tight_at_j.argmin())
            soonest_tight_j = duals.tight_at_j[site]
            if soonest_tight_j < event_j:
                budget_j = soonest_tight_j
                served += _select_if_paid_for(ascent, site, budget_j)
            continue
        if event == len(events.link):
            break
        site, link, at_edge = events.site[event], events.link[event], events.at_edge[event]
        event += 1
        if link >= duals.end[site] or not is_waiting(disks, tasks, placement, site, link):
            continue
        budget_j = event_j
        if at_edge and not _fits_cpu(ascent, site, link):
            continue
        if link <= placement.largest_disk[site]:
            _serve(ascent, site, link, at_edge, budget_j)
            served += 1
        elif alone or _has_room_for_disk(ascent, site, link, at_edge):
            (duals.beta_from_j if at_edge else duals.gamma_from_j)[link] = budget_j
            duals.tight_at_j[site] = max(budget_j, _next_tight_disk(ascent, site)[0])
            soonest_tight_j = min(soonest_tight_j, duals.tight_at_j[site])
    return budget_j


@inner
def _has_room_for_disk(ascent: DualAscent, site: int, link: int, at_edge: bool) -> bool:
    """Return whether the site could take every unserved task of the least disk with this link."""
    disks, tasks, placement, _ = ascent
    cpu_gcycles = placement.cpu_left_gcycles[site] if at_edge else math.inf
    bandwidth_mhz = placement.bandwidth_left_mhz[site]
    while not disks.is_disk[link]:
        link += 1
    for task in disks.task[disks.first_link[site] : link + 1]:
        if placement.task_site[task] == UNSERVED:
            cpu_gcycles -= tasks.cpu_gcycles[task]
            bandwidth_mhz -= tasks.bandwidth_mhz[task]
            if cpu_gcycles < 0 or bandwidth_mhz < 0:
                return False
    return True


@inner
def _next_tight_disk(ascent: DualAscent, site: int) -> tuple[float, int]:
    """Return the budget at which a disk of the site is next paid for, and that disk."""
    disks, _, placement, duals = ascent
    soonest_j, soonest = _NEVER, -1
    payers, offset_j = 0, 0.0  # At a budget of alpha, a disk has got payers * alpha + offset_j.
    for link in range(disks.first_link[site], duals.end[site]):
        if min(duals.beta_from_j[link], duals.gamma_from_j[link]) < _NEVER:
            task = disks.task[link]
            if placement.task_site[task] != UNSERVED:
                _stop_paying(duals, link, duals.final_budget_j[task])
            for from_j in (duals.beta_from_j[link], duals.gamma_from_j[link]):
                if from_j < _NEVER:
                    payers, offset_j = payers + 1, offset_j - from_j
        offset_j += duals.settled_j[link]
        if payers and disks.disk_j[link] - offset_j < soonest_j * payers and disks.is_disk[link]:
            soonest_j, soonest = (disks.disk_j[link] - offset_j) / payers, link
    return soonest_j, soonest


@inner
def _select_if_paid_for(ascent: DualAscent, site: int, budget_j: float) -> int:
    """Handle event 2 if the disk is still paid for, and return how many tasks that served.

    Algorithm 5 takes every payer, which can overfill the site. Here they enter in the order of
    Algorithm 2 while they fit. The others stop paying this site, and stay unserved.
    """
    disks, tasks, placement, duals = ascent
    tight_j, disk = _next_tight_disk(ascent, site)
    duals.tight_at_j[site] = max(budget_j, tight_j)
    if tight_j > budget_j:
        return 0
    payers = served = 0
    for link in range(disks.first_link[site], disk + 1):
        if min(duals.beta_from_j[link], duals.gamma_from_j[link]) < _NEVER:
            payers = enqueue(disks, tasks, duals.queue, payers, link)
    may_serve = placement.site_on[site] or may_open_another(tasks, placement)
    for link in duals.queue[:payers]:
        at_edge = duals.beta_from_j[link] < _NEVER and _fits_cpu(ascent, site, link)
        has_place = at_edge or duals.gamma_from_j[link] < _NEVER
        if may_serve and has_place and is_waiting(disks, tasks, placement, site, link):
            _serve(ascent, site, link, at_edge, budget_j)
            served += 1
        _stop_paying(duals, link, budget_j)
    if served:
        select(placement, site, disk)
    return served


@inner
def _stop_paying(duals: Duals, link: int, budget_j: float) -> None:
    duals.settled_j[link] += max(0.0, budget_j - duals.beta_from_j[link])
    duals.settled_j[link] += max(0.0, budget_j - duals.gamma_from_j[link])
    duals.beta_from_j[link] = duals.gamma_from_j[link] = _NEVER


@inner
def _serve(ascent: DualAscent, site: int, link: int, at_edge: bool, budget_j: float) -> None:
    serve(ascent.disks, ascent.tasks, ascent.placement, site, link, at_edge)
    ascent.duals.final_budget_j[ascent.disks.task[link]] = budget_j


@inner
def _fits_cpu(ascent: DualAscent, site: int, link: int) -> bool:
    needed_gcycles = ascent.tasks.cpu_gcycles[ascent.disks.task[link]]
    return needed_gcycles <= ascent.placement.cpu_left_gcycles[site]
