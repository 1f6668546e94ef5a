"""The second half of a move: place the waiting users, shrink what can shrink, and add up."""

import numpy as np

from planner.core.arrays import NONE
from planner.core.jit import inner, int64
from planner.solver.network import Network
from planner.solver.search.assignment import (
    NO_LIMIT,
    Assignment,
    open_cost,
    reassign,
    shuffle,
    touch,
)
from planner.solver.search.chain import place
from planner.solver.search.upgrades import Upgrades, pack_upgrades


@inner
def make_wait(network: Network, plan: Assignment, user: int) -> None:
    """Take a user off its site, if it has one, to be placed later in this move."""
    totals = plan.totals[0]
    if plan.users[user].move != totals.move:
        reassign(network, plan, user, int64(NONE))
        plan.waiting[totals.waiting] = user
        totals.waiting += 1
        totals.waiting_weight += network.weight[user]


@inner
def place_waiting(network: Network, plan: Assignment) -> bool:
    """False as soon as a user can be neither served nor left out."""
    totals = plan.totals[0]
    for user in plan.waiting[: totals.waiting]:
        if not place(network, plan, int64(user), np.inf):
            return False
        totals.waiting_weight -= network.weight[user]
    totals.waiting_weight = 0.0
    return True


@inner
def tighten(network: Network, plan: Assignment) -> None:
    """Make the most of the sites that this move has changed."""
    totals = plan.totals[0]
    totals.noise = 0.0
    changed = totals.touched
    for site_row in plan.touched[:changed]:
        plan.sites[site_row].limit = NO_LIMIT
    if len(plan.guide_cost) or totals.unserved:
        for site_row in plan.touched[:changed]:
            _attract(network, plan, site_row)
    for site_row in plan.touched[:changed]:
        _touch_overlapped(network, plan, site_row)

    # Sites that grew are trimmed last, or they would just give their gain back.
    shuffle(totals, plan.touched, totals.touched)
    for has_grown in (False, True):
        for site_row in plan.touched[: totals.touched]:
            site = plan.sites[site_row]
            if (site.paid > open_cost(network.link_open, site.saved_top)) == has_grown:
                _trim(network, plan, site_row)


@inner
def _attract(network: Network, plan: Assignment, site_row: int) -> None:
    """Take in users within reach who are unserved, or dearer where they are."""
    totals, site, guide = plan.totals[0], plan.sites[site_row], plan.guide_cost
    if site.first_user == NONE and not network.always_on[site_row]:
        return
    for link in range(network.site_start[site_row], network.site_start[site_row + 1]):
        if network.link_open[link] > site.paid:
            return
        totals.work += 3
        user = int64(network.link_user[link])
        if network.demand[user] > site.room:
            continue
        own_link = plan.users[user].link
        if own_link == NONE:
            if not len(guide) or guide[link] < totals.drop_price * network.weight[user]:
                reassign(network, plan, user, link)
        elif len(guide) and guide[link] < guide[own_link]:
            reassign(network, plan, user, link)


@inner
def _touch_overlapped(network: Network, plan: Assignment, site_row: int) -> None:
    """Line up for trimming the sites whose users this one has newly come to reach."""
    site = plan.sites[site_row]
    first = max(site.saved_top + 1, network.site_start[site_row])
    for link in range(first, network.site_start[site_row + 1]):
        if network.link_open[link] > site.paid:
            return
        plan.totals[0].work += 4
        own_link = plan.users[network.link_user[link]].link
        if own_link != NONE:
            owner = network.link_site[own_link]
            if plan.sites[owner].top == own_link or network.capacity[owner] < np.inf:
                touch(plan, owner)


@inner
def _trim(network: Network, plan: Assignment, site_row: int) -> None:
    """Move the site's furthest users elsewhere for as long as that costs no more."""
    totals, site, link_open = plan.totals[0], plan.sites[site_row], network.link_open
    while site.top != NONE and link_open[site.top] > link_open[network.site_start[site_row]]:
        link = int64(site.top)
        user = int64(network.link_user[link])
        reassign(network, plan, user, int64(NONE))
        site.paid, site.limit = open_cost(link_open, site.top), link - 1
        budget = link_open[link] * (1 + 1e-12) - site.paid
        if len(plan.guide_cost):
            budget += plan.guide_cost[link]
        totals.waiting_weight = network.weight[user]
        if not place(network, plan, user, budget):
            reassign(network, plan, user, link)
            break
    totals.waiting_weight = 0.0
    site.paid, site.limit = open_cost(link_open, site.top), NO_LIMIT


@inner
def settle(network: Network, plan: Assignment, upgrades: Upgrades) -> float:
    """Work out the true cost of each site that the move touched, and return the change."""
    change = 0.0
    for site_row in plan.touched[: plan.totals[0].touched]:
        site = plan.sites[site_row]
        site.cost = site.paid = open_cost(network.link_open, site.top)
        site.limit = NO_LIMIT
        if len(network.link_cost):
            user = site.first_user
            while user != NONE:
                site.cost += network.link_cost[plan.users[user].link]
                user = plan.users[user].next
                plan.totals[0].work += 3
        if len(network.link_saving):
            site.cost -= pack_upgrades(network, plan, upgrades, site_row)
        change += site.cost - site.saved_cost
    return change
