"""The first half of a move: shrink a few neighbouring sites, and offer another some free reach."""

import numpy as np

from planner.core.arrays import NONE, Floats, Indices
from planner.core.jit import inner, int64
from planner.solver.network import Network
from planner.solver.search.assignment import Assignment, below, open_cost, shuffle, touch, uniform
from planner.solver.search.repair import make_wait

_MOST_TO_SORT = 64
_MOST_SITES_TO_SHRINK = 3
_HINT_CHANCE = 0.2
_CLOSE_CHANCE = 0.15
_BAR_CHANCE = 0.5  # That the first site to shrink may not grow straight back.
_OFFER_CHANCE = 0.5
_SPARE_FLAT_CHANCE = 0.7  # A site whose reach is free can only close, and one closing is plenty.


@inner
def ruin(network: Network, plan: Assignment, hints: Floats, free_chance: float) -> None:
    """`hints` holds what each site costs in some relaxed plans, a plan a row."""
    totals = plan.totals[0]
    user = below(totals, len(plan.users))
    if totals.unserved and uniform(totals) < 0.5:
        user = int64(plan.unserved[below(totals, totals.unserved)])
        make_wait(network, plan, user)
    draw = uniform(totals)
    if draw < _HINT_CHANCE and len(hints):
        _follow_hint(network, plan, user, hints[below(totals, len(hints))])
    elif draw > 1 - free_chance:
        _free_neighbours(network, plan, user)
    else:
        _shrink_and_offer(network, plan, user)
    if uniform(totals) < 0.7:
        shuffle(totals, plan.waiting, totals.waiting)
    if totals.waiting <= _MOST_TO_SORT and uniform(totals) < 0.5:
        _sort_largest_first(plan.waiting[: totals.waiting], network.demand)


@inner
def _shrink_and_offer(network: Network, plan: Assignment, user: int) -> None:
    totals = plan.totals[0]
    link = int64(plan.users[user].link)
    if link == NONE:
        link = _near_link(network, plan, user)
    for turn in range(1 + below(totals, _MOST_SITES_TO_SHRINK)):
        if link == NONE:
            break
        site_row = network.link_site[link]
        site, start = plan.sites[site_row], network.site_start[site_row]
        if site.top != NONE:
            is_flat = network.link_open[start] == network.link_open[site.top]
            if is_flat and turn > 0 and uniform(totals) < _SPARE_FLAT_CHANCE:
                _free_neighbours(network, plan, user)
            else:
                span = site.top - start + 1
                depth = (
                    span if is_flat or uniform(totals) < _CLOSE_CHANCE else span ** uniform(totals)
                )
                _shrink(network, plan, site_row, site.top - int(depth))
                if turn == 0 and uniform(totals) < _BAR_CHANCE:
                    site.limit = site.saved_top - 1 if not is_flat else NONE
        if totals.waiting:
            user = int64(plan.waiting[below(totals, totals.waiting)])
        link = _link_to_busy_site(network, plan, user)
    if uniform(totals) < _OFFER_CHANCE:
        link = _near_link(network, plan, user)
        if link != NONE:
            site_row = network.link_site[link]
            if uniform(totals) < 0.5:
                further = (link - network.site_start[site_row] + 2) ** uniform(totals)
                link = min(link + int(further), network.site_start[site_row + 1] - 1)
            _offer(network, plan, site_row, network.link_open[link])


@inner
def _follow_hint(network: Network, plan: Assignment, user: int, hint: Floats) -> None:
    """Give a few sites around the user the reach that they have in a relaxed plan."""
    totals = plan.totals[0]
    for _ in range(2 + below(totals, 4)):
        first, stop = network.user_start[user], network.user_start[user + 1]
        totals.work += 4 * (stop - first)
        for link in network.user_links[first:stop]:
            site_row = network.link_site[link]
            site, wanted = plan.sites[site_row], hint[site_row]
            if site.move == totals.move or network.link_open[link] > max(site.paid, wanted):
                continue
            if wanted > site.paid:
                _offer(network, plan, site_row, wanted)
            elif wanted < site.paid:
                last = int64(site.top)
                while last >= network.site_start[site_row] and network.link_open[last] > wanted:
                    last -= 1
                _shrink(network, plan, site_row, last)
        if not totals.waiting:
            return
        user = int64(plan.waiting[below(totals, totals.waiting)])


@inner
def _free_neighbours(network: Network, plan: Assignment, user: int) -> None:
    """Free some users of the sites around one, and leave the sites' reach alone."""
    totals = plan.totals[0]
    make_wait(network, plan, user)
    for _ in range(1 + below(totals, 8)):
        link = _link_to_busy_site(network, plan, user)
        if link == NONE:
            return
        member, seen = plan.sites[network.link_site[link]].first_user, 0
        while member != NONE and seen < _MOST_TO_SORT:
            seen += 1
            if uniform(totals) * seen < 1:
                user = int64(member)
            member = plan.users[member].next
        totals.work += 5 * seen
        make_wait(network, plan, user)


@inner
def _shrink(network: Network, plan: Assignment, site_row: int, last_link: int) -> None:
    site = plan.sites[site_row]
    touch(plan, site_row)
    while site.top > max(last_link, NONE):
        make_wait(network, plan, int64(network.link_user[site.top]))
    site.paid = open_cost(network.link_open, site.top)


@inner
def _offer(network: Network, plan: Assignment, site_row: int, paid: float) -> None:
    """Treat reach up to `paid` as free, and free the users who would rather be there."""
    site, guide = plan.sites[site_row], plan.guide_cost
    touch(plan, site_row)
    site.paid = max(site.paid, paid)
    room = site.room
    for link in range(network.site_start[site_row], network.site_start[site_row + 1]):
        if network.link_open[link] > paid or room <= 0:
            return
        plan.totals[0].work += 2
        user = int64(network.link_user[link])
        own_link = plan.users[user].link
        if own_link == NONE or (len(guide) and guide[link] < guide[own_link]):
            make_wait(network, plan, user)
            room -= network.demand[user]


@inner
def _near_link(network: Network, plan: Assignment, user: int) -> int:
    """One of the user's links that is not yet paid for, more likely a cheap one."""
    totals, first = plan.totals[0], network.user_start[user]
    count = network.user_start[user + 1] - first
    best_link, least = int64(NONE), np.inf
    for _ in range(min(count, int(2 * count ** uniform(totals)))):
        link = network.user_links[first + below(totals, count)]
        site = plan.sites[network.link_site[link]]
        growth = network.link_open[link] - site.paid
        totals.work += 6
        if (growth > 0 or site.top == NONE) and link <= site.limit:
            growth += plan.guide_cost[link] if len(plan.guide_cost) else 0.0
            if growth < least:
                best_link, least = int64(link), growth
    return best_link


@inner
def _link_to_busy_site(network: Network, plan: Assignment, user: int) -> int:
    """One of the user's links to a site that is on, more likely one that nearly reaches it."""
    totals = plan.totals[0]
    best_link, least = int64(NONE), np.inf
    for link in network.user_links[network.user_start[user] : network.user_start[user + 1]]:
        site = plan.sites[network.link_site[link]]
        totals.work += 3
        if site.top != NONE:
            cost = max(0.0, network.link_open[link] - site.paid) + 0.1 * site.paid + 1e-100
            if len(plan.guide_cost):
                cost += abs(plan.guide_cost[link])
            cost *= uniform(totals) ** 2
            if cost < least:
                best_link, least = int64(link), cost
    return best_link


@inner
def _sort_largest_first(users: Indices, demand: Floats) -> None:
    for sorted_count in range(1, len(users)):
        user, place = users[sorted_count], sorted_count
        while place and demand[users[place - 1]] < demand[user]:
            users[place] = users[place - 1]
            place -= 1
        users[place] = user
