"""One move of the search: ruin a neighbourhood of the plan, and recreate it.

Schrimpf, Schneider, Stamm-Wilbrandt and Dueck, "Record breaking optimization results using the ruin
and recreate principle". Ruin shrinks a few neighbouring sites, and may offer another some reach for
free. The freed users are placed by ejection chains, and whatever can then shrink does.
"""

import numpy as np

from planner.core.arrays import NONE, Floats, Indices
from planner.core.jit import inner, int64
from planner.solver.network import Network
from planner.solver.search.ejection import place
from planner.solver.search.rng import below, shuffle, uniform
from planner.solver.search.upgrades import Upgrades, pack_upgrades
from planner.solver.search.working_plan import (
    NO_LIMIT,
    WorkingPlan,
    may_join,
    open_cost,
    reassign,
    touch,
)

# The mix of moves. Those that change little are accepted more often, and get stuck sooner.
_MOST_SITES_TO_SHRINK = 3
_HINT_CHANCE = 0.2  # That a move follows a plan of the relaxation.
_CLOSE_CHANCE = 0.15  # That a site shrinks to nothing.
_BAR_CHANCE = 0.5  # That the first site to shrink may not grow straight back.
_OFFER_CHANCE = 0.5  # That another site is offered more reach.
_SPARE_FLAT_CHANCE = 0.7  # A site whose reach is free can only close, and one closing is plenty.
_MOST_TO_SORT = 64  # The sort is quadratic.


@inner
def ruin(network: Network, plan: WorkingPlan, hints: Floats, free_chance: float) -> None:
    """`hints` holds what each site costs in some relaxed plans, a plan a row."""
    state = plan.state[0]
    user = below(state, len(plan.users))
    if state.totals.unserved and uniform(state) < 0.5:
        user = int64(plan.unserved[below(state, state.totals.unserved)])
        make_wait(network, plan, user)
    draw = uniform(state)
    if draw < _HINT_CHANCE and len(hints):
        _follow_hint(network, plan, user, hints[below(state, len(hints))])
    elif draw > 1 - free_chance:
        _free_neighbours(network, plan, user)
    else:
        _shrink_and_offer(network, plan, user)
    if uniform(state) < 0.7:
        shuffle(state, plan.waiting, state.move.waiting)
    if state.move.waiting <= _MOST_TO_SORT and uniform(state) < 0.5:
        _sort_largest_first(plan.waiting[: state.move.waiting], network.demand)


@inner
def _shrink_and_offer(network: Network, plan: WorkingPlan, user: int) -> None:
    state = plan.state[0]
    link = int64(plan.users[user].link)
    if link == NONE:
        link = _near_link(network, plan, user)
    for turn in range(1 + below(state, _MOST_SITES_TO_SHRINK)):
        if link == NONE:
            break
        site_row = network.link_site[link]
        site, start = plan.sites[site_row], network.site_start[site_row]
        if site.top != NONE:
            is_flat = network.level_cost[start] == network.level_cost[site.top]
            if is_flat and turn > 0 and uniform(state) < _SPARE_FLAT_CHANCE:
                _free_neighbours(network, plan, user)
            else:
                span = site.top - start + 1
                depth = (
                    span if is_flat or uniform(state) < _CLOSE_CHANCE else span ** uniform(state)
                )
                _shrink(network, plan, site_row, site.top - int(depth))
                if turn == 0 and uniform(state) < _BAR_CHANCE:
                    site.limit = site.saved_top - 1 if not is_flat else NONE
        if state.move.waiting:
            user = int64(plan.waiting[below(state, state.move.waiting)])
        link = _link_to_busy_site(network, plan, user)
    if uniform(state) < _OFFER_CHANCE:
        link = _near_link(network, plan, user)
        if link != NONE:
            site_row = network.link_site[link]
            if uniform(state) < 0.5:
                further = (link - network.site_start[site_row] + 2) ** uniform(state)
                link = min(link + int(further), network.site_start[site_row + 1] - 1)
            _offer(network, plan, site_row, network.level_cost[link])


@inner
def _follow_hint(network: Network, plan: WorkingPlan, user: int, hint: Floats) -> None:
    """Give a few sites around the user the reach that they have in a relaxed plan."""
    state = plan.state[0]
    for _ in range(2 + below(state, 4)):
        first, stop = network.user_start[user], network.user_start[user + 1]
        state.work += 4 * (stop - first)
        for link in network.user_links[first:stop]:
            site_row = network.link_site[link]
            site, wanted = plan.sites[site_row], hint[site_row]
            if site.move == state.move.number or network.level_cost[link] > max(site.paid, wanted):
                continue
            if wanted > site.paid:
                _offer(network, plan, site_row, wanted)
            elif wanted < site.paid:
                last = int64(site.top)
                while last >= network.site_start[site_row] and network.level_cost[last] > wanted:
                    last -= 1
                _shrink(network, plan, site_row, last)
        if not state.move.waiting:
            return
        user = int64(plan.waiting[below(state, state.move.waiting)])


@inner
def _free_neighbours(network: Network, plan: WorkingPlan, user: int) -> None:
    """Free some users of the sites around one, and leave the sites' reach alone."""
    state = plan.state[0]
    make_wait(network, plan, user)
    for _ in range(1 + below(state, 8)):
        link = _link_to_busy_site(network, plan, user)
        if link == NONE:
            return
        member, seen = plan.sites[network.link_site[link]].first_user, 0
        while member != NONE and seen < _MOST_TO_SORT:
            seen += 1
            if uniform(state) * seen < 1:
                user = int64(member)
            member = plan.users[member].next
        state.work += 5 * seen
        make_wait(network, plan, user)


@inner
def _shrink(network: Network, plan: WorkingPlan, site_row: int, last_link: int) -> None:
    site = plan.sites[site_row]
    touch(plan, site_row)
    while site.top > max(last_link, NONE):
        make_wait(network, plan, int64(network.link_user[site.top]))
    site.paid = open_cost(network.level_cost, site.top)


@inner
def _offer(network: Network, plan: WorkingPlan, site_row: int, paid: float) -> None:
    """Treat reach up to `paid` as free, and free the users who would rather be there."""
    site, guide = plan.sites[site_row], plan.guide_cost
    touch(plan, site_row)
    site.paid = max(site.paid, paid)
    room = site.room
    for link in range(network.site_start[site_row], network.site_start[site_row + 1]):
        if network.level_cost[link] > paid or room <= 0:
            return
        plan.state[0].work += 2
        user = int64(network.link_user[link])
        own_link = plan.users[user].link
        if own_link == NONE or (len(guide) and guide[link] < guide[own_link]):
            make_wait(network, plan, user)
            room -= network.demand[user]


@inner
def _near_link(network: Network, plan: WorkingPlan, user: int) -> int:
    """One of the user's links that is not yet paid for, more likely a cheap one."""
    state, first = plan.state[0], network.user_start[user]
    count = network.user_start[user + 1] - first
    best_link, least = int64(NONE), np.inf
    for _ in range(min(count, int(2 * count ** uniform(state)))):
        link = network.user_links[first + below(state, count)]
        site = plan.sites[network.link_site[link]]
        growth = network.level_cost[link] - site.paid
        state.work += 6
        if (growth > 0 or site.top == NONE) and link <= site.limit:
            growth += plan.guide_cost[link] if len(plan.guide_cost) else 0.0
            if growth < least:
                best_link, least = int64(link), growth
    return best_link


@inner
def _link_to_busy_site(network: Network, plan: WorkingPlan, user: int) -> int:
    """One of the user's links to a site that is on, more likely one that nearly reaches it."""
    state = plan.state[0]
    best_link, least = int64(NONE), np.inf
    for link in network.user_links[network.user_start[user] : network.user_start[user + 1]]:
        site = plan.sites[network.link_site[link]]
        state.work += 3
        if site.top != NONE:
            cost = max(0.0, network.level_cost[link] - site.paid) + 0.1 * site.paid + 1e-100
            if len(plan.guide_cost):
                cost += abs(plan.guide_cost[link])
            cost *= uniform(state) ** 2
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


@inner
def make_wait(network: Network, plan: WorkingPlan, user: int) -> None:
    """Take a user off its site, if it has one, to be placed later in this move."""
    state = plan.state[0]
    if plan.users[user].move != state.move.number:
        reassign(network, plan, user, int64(NONE))
        plan.waiting[state.move.waiting] = user
        state.move.waiting += 1
        state.move.waiting_weight += network.weight[user]


@inner
def place_waiting(network: Network, plan: WorkingPlan) -> bool:
    """False as soon as a user can be neither served nor left out."""
    state = plan.state[0]
    for user in plan.waiting[: state.move.waiting]:
        if not place(network, plan, int64(user), np.inf):
            return False
        state.move.waiting_weight -= network.weight[user]
    state.move.waiting_weight = 0.0
    return True


@inner
def tighten(network: Network, plan: WorkingPlan) -> None:
    """Make the most of the sites that this move has changed."""
    state = plan.state[0]
    state.chain.noise = 0.0
    changed = state.move.touched
    for site_row in plan.touched[:changed]:
        plan.sites[site_row].limit = NO_LIMIT
    if len(plan.guide_cost) or state.totals.unserved:
        for site_row in plan.touched[:changed]:
            _attract(network, plan, site_row)
    for site_row in plan.touched[:changed]:
        _touch_overlapped(network, plan, site_row)

    # Sites that grew are trimmed last, or they would just give their gain back.
    shuffle(state, plan.touched, state.move.touched)
    for has_grown in (False, True):
        for site_row in plan.touched[: state.move.touched]:
            site = plan.sites[site_row]
            if (site.paid > open_cost(network.level_cost, site.saved_top)) == has_grown:
                _trim(network, plan, site_row)


@inner
def _attract(network: Network, plan: WorkingPlan, site_row: int) -> None:
    """Take in users within reach who are unserved, or dearer where they are."""
    state, site, guide = plan.state[0], plan.sites[site_row], plan.guide_cost
    if site.first_user == NONE and not network.always_on[site_row]:
        return
    for link in range(network.site_start[site_row], network.site_start[site_row + 1]):
        if network.level_cost[link] > site.paid:
            return
        state.work += 3
        user = int64(network.link_user[link])
        if network.demand[user] > site.room:
            continue
        if len(network.backup_group) and not may_join(network, plan, user, int64(site_row)):
            continue
        own_link = plan.users[user].link
        if own_link == NONE:
            if not len(guide) or guide[link] < state.chain.drop_price * network.weight[user]:
                reassign(network, plan, user, link)
        elif len(guide) and guide[link] < guide[own_link]:
            reassign(network, plan, user, link)


@inner
def _touch_overlapped(network: Network, plan: WorkingPlan, site_row: int) -> None:
    """Line up for trimming the sites whose users this one has newly come to reach."""
    site = plan.sites[site_row]
    first = max(site.saved_top + 1, network.site_start[site_row])
    for link in range(first, network.site_start[site_row + 1]):
        if network.level_cost[link] > site.paid:
            return
        plan.state[0].work += 4
        own_link = plan.users[network.link_user[link]].link
        if own_link != NONE:
            owner = network.link_site[own_link]
            if plan.sites[owner].top == own_link or network.capacity[owner] < np.inf:
                touch(plan, owner)


@inner
def _trim(network: Network, plan: WorkingPlan, site_row: int) -> None:
    """Move the site's furthest users elsewhere for as long as that costs no more."""
    state, site, level_cost = plan.state[0], plan.sites[site_row], network.level_cost
    while site.top != NONE and level_cost[site.top] > level_cost[network.site_start[site_row]]:
        link = int64(site.top)
        user = int64(network.link_user[link])
        reassign(network, plan, user, int64(NONE))
        site.paid, site.limit = open_cost(level_cost, site.top), link - 1
        budget = level_cost[link] * (1 + 1e-12) - site.paid
        if len(plan.guide_cost):
            budget += plan.guide_cost[link]
        state.move.waiting_weight = network.weight[user]
        if not place(network, plan, user, budget):
            reassign(network, plan, user, link)
            break
    state.move.waiting_weight = 0.0
    site.paid, site.limit = open_cost(level_cost, site.top), NO_LIMIT


@inner
def settle(network: Network, plan: WorkingPlan, upgrades: Upgrades) -> float:
    """Work out the true cost of each site that the move touched, and return the change."""
    change = 0.0
    for site_row in plan.touched[: plan.state[0].move.touched]:
        site = plan.sites[site_row]
        site.cost = site.paid = open_cost(network.level_cost, site.top)
        site.limit = NO_LIMIT
        if len(network.link_cost):
            user = site.first_user
            while user != NONE:
                site.cost += network.link_cost[plan.users[user].link]
                user = plan.users[user].next
                plan.state[0].work += 3
        if len(network.link_saving):
            site.cost -= pack_upgrades(network, plan, upgrades, site_row)
        change += site.cost - site.saved_cost
    return change
