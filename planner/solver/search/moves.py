"""One move of the search ruins a neighbourhood of the plan, and recreates it.

Schrimpf, Schneider, Stamm-Wilbrandt and Dueck, "Record breaking optimization results using the ruin
and recreate principle". Ruin shrinks a few neighbouring sites, and may offer another some reach for
free. The freed users are placed by ejection chains, and whatever can then shrink does.
"""

import numpy as np

from planner.core.arrays import NONE, Floats, Indices
from planner.core.jit import inner, int64
from planner.solver.link_arrays import LinkArrays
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
def ruin(arrays: LinkArrays, plan: WorkingPlan, hints: Floats, free_chance: float) -> None:
    """Free some users. `hints` holds what each site costs in some relaxed plans, a plan a row."""
    state = plan.state[0]
    user = below(state, len(plan.users))
    if state.totals.unserved and uniform(state) < 0.5:
        user = int64(plan.unserved[below(state, state.totals.unserved)])
        make_wait(arrays, plan, user)
    draw = uniform(state)
    if draw < _HINT_CHANCE and len(hints):
        _follow_hint(arrays, plan, user, hints[below(state, len(hints))])
    elif draw > 1 - free_chance:
        _free_neighbours(arrays, plan, user)
    else:
        _shrink_and_offer(arrays, plan, user)
    if uniform(state) < 0.7:
        shuffle(state, plan.waiting, state.move.waiting)
    if state.move.waiting <= _MOST_TO_SORT and uniform(state) < 0.5:
        _sort_largest_first(plan.waiting[: state.move.waiting], arrays.demand)


@inner
def _shrink_and_offer(arrays: LinkArrays, plan: WorkingPlan, user: int) -> None:
    state = plan.state[0]
    link = int64(plan.users[user].link)
    if link == NONE:
        link = _near_link(arrays, plan, user)
    for turn in range(1 + below(state, _MOST_SITES_TO_SHRINK)):
        if link == NONE:
            break
        site_row = arrays.link_site[link]
        site, start = plan.sites[site_row], arrays.site_start[site_row]
        if site.top != NONE:
            is_flat = arrays.level_cost[start] == arrays.level_cost[site.top]
            if is_flat and turn > 0 and uniform(state) < _SPARE_FLAT_CHANCE:
                _free_neighbours(arrays, plan, user)
            else:
                span = site.top - start + 1
                depth = (
                    span if is_flat or uniform(state) < _CLOSE_CHANCE else span ** uniform(state)
                )
                _shrink(arrays, plan, site_row, site.top - int(depth))
                if turn == 0 and uniform(state) < _BAR_CHANCE:
                    site.limit = site.saved_top - 1 if not is_flat else NONE
        if state.move.waiting:
            user = int64(plan.waiting[below(state, state.move.waiting)])
        link = _link_to_busy_site(arrays, plan, user)
    if uniform(state) < _OFFER_CHANCE:
        link = _near_link(arrays, plan, user)
        if link != NONE:
            site_row = arrays.link_site[link]
            if uniform(state) < 0.5:
                further = (link - arrays.site_start[site_row] + 2) ** uniform(state)
                link = min(link + int(further), arrays.site_start[site_row + 1] - 1)
            _offer(arrays, plan, site_row, arrays.level_cost[link])


@inner
def _follow_hint(arrays: LinkArrays, plan: WorkingPlan, user: int, hint: Floats) -> None:
    """Give a few sites around the user the reach that they have in a relaxed plan."""
    state = plan.state[0]
    for _ in range(2 + below(state, 4)):
        first, stop = arrays.user_start[user], arrays.user_start[user + 1]
        state.work += 4 * (stop - first)
        for link in arrays.user_links[first:stop]:
            site_row = arrays.link_site[link]
            site, wanted = plan.sites[site_row], hint[site_row]
            if site.move == state.move.number or arrays.level_cost[link] > max(site.paid, wanted):
                continue
            if wanted > site.paid:
                _offer(arrays, plan, site_row, wanted)
            elif wanted < site.paid:
                last = int64(site.top)
                while last >= arrays.site_start[site_row] and arrays.level_cost[last] > wanted:
                    last -= 1
                _shrink(arrays, plan, site_row, last)
        if not state.move.waiting:
            return
        user = int64(plan.waiting[below(state, state.move.waiting)])


@inner
def _free_neighbours(arrays: LinkArrays, plan: WorkingPlan, user: int) -> None:
    """Free some users of the sites around one, and leave the sites' reach alone."""
    state = plan.state[0]
    make_wait(arrays, plan, user)
    for _ in range(1 + below(state, 8)):
        link = _link_to_busy_site(arrays, plan, user)
        if link == NONE:
            return
        member, seen = plan.sites[arrays.link_site[link]].first_user, 0
        while member != NONE and seen < _MOST_TO_SORT:
            seen += 1
            if uniform(state) * seen < 1:
                user = int64(member)
            member = plan.users[member].next
        state.work += 5 * seen
        make_wait(arrays, plan, user)


@inner
def _shrink(arrays: LinkArrays, plan: WorkingPlan, site_row: int, last_link: int) -> None:
    site = plan.sites[site_row]
    touch(plan, site_row)
    while site.top > max(last_link, NONE):
        make_wait(arrays, plan, int64(arrays.link_user[site.top]))
    site.paid = open_cost(arrays.level_cost, site.top)


@inner
def _offer(arrays: LinkArrays, plan: WorkingPlan, site_row: int, paid: float) -> None:
    """Treat reach up to `paid` as free, and free the users who would rather be there."""
    site, guide = plan.sites[site_row], plan.guide_cost
    touch(plan, site_row)
    site.paid = max(site.paid, paid)
    room = site.room
    for link in range(arrays.site_start[site_row], arrays.site_start[site_row + 1]):
        if arrays.level_cost[link] > paid or room <= 0:
            return
        plan.state[0].work += 2
        user = int64(arrays.link_user[link])
        own_link = plan.users[user].link
        if own_link == NONE or (len(guide) and guide[link] < guide[own_link]):
            make_wait(arrays, plan, user)
            room -= arrays.demand[user]


@inner
def _near_link(arrays: LinkArrays, plan: WorkingPlan, user: int) -> int:
    """Return one of the user's links that is not yet paid for, more likely a cheap one."""
    state, first = plan.state[0], arrays.user_start[user]
    count = arrays.user_start[user + 1] - first
    best_link, least = int64(NONE), np.inf
    for _ in range(min(count, int(2 * count ** uniform(state)))):
        link = arrays.user_links[first + below(state, count)]
        site = plan.sites[arrays.link_site[link]]
        growth = arrays.level_cost[link] - site.paid
        state.work += 6
        if (growth > 0 or site.top == NONE) and link <= site.limit:
            growth += plan.guide_cost[link] if len(plan.guide_cost) else 0.0
            if growth < least:
                best_link, least = int64(link), growth
    return best_link


@inner
def _link_to_busy_site(arrays: LinkArrays, plan: WorkingPlan, user: int) -> int:
    """Return a link of the user to a site that is on, more likely one that nearly reaches it."""
    state = plan.state[0]
    best_link, least = int64(NONE), np.inf
    for link in arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]:
        site = plan.sites[arrays.link_site[link]]
        state.work += 3
        if site.top != NONE:
            cost = max(0.0, arrays.level_cost[link] - site.paid) + 0.1 * site.paid + 1e-100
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
def make_wait(arrays: LinkArrays, plan: WorkingPlan, user: int) -> None:
    """Take a user off its site, if it has one, to be placed later in this move."""
    state = plan.state[0]
    if plan.users[user].move != state.move.number:
        reassign(arrays, plan, user, int64(NONE))
        plan.waiting[state.move.waiting] = user
        state.move.waiting += 1
        state.move.waiting_weight += arrays.weight[user]


@inner
def place_waiting(arrays: LinkArrays, plan: WorkingPlan) -> bool:
    """Place the waiting users. Return False once one can be neither served nor left out."""
    state = plan.state[0]
    for user in plan.waiting[: state.move.waiting]:
        if not place(arrays, plan, int64(user), np.inf):
            return False
        state.move.waiting_weight -= arrays.weight[user]
    state.move.waiting_weight = 0.0
    return True


@inner
def tighten(arrays: LinkArrays, plan: WorkingPlan) -> None:
    """Make the most of the sites that this move has changed."""
    state = plan.state[0]
    state.chain.noise = 0.0
    changed = state.move.touched
    for site_row in plan.touched[:changed]:
        plan.sites[site_row].limit = NO_LIMIT
    if len(plan.guide_cost) or state.totals.unserved:
        for site_row in plan.touched[:changed]:
            _attract(arrays, plan, site_row)
    for site_row in plan.touched[:changed]:
        _touch_overlapped(arrays, plan, site_row)

    # Sites that grew are trimmed last, or they would just give their gain back.
    shuffle(state, plan.touched, state.move.touched)
    for has_grown in (False, True):
        for site_row in plan.touched[: state.move.touched]:
            site = plan.sites[site_row]
            if (site.paid > open_cost(arrays.level_cost, site.saved_top)) == has_grown:
                _trim(arrays, plan, site_row)


@inner
def _attract(arrays: LinkArrays, plan: WorkingPlan, site_row: int) -> None:
    """Take in users within reach who are unserved, or dearer where they are."""
    state, site, guide = plan.state[0], plan.sites[site_row], plan.guide_cost
    if site.first_user == NONE and not arrays.always_on[site_row]:
        return
    for link in range(arrays.site_start[site_row], arrays.site_start[site_row + 1]):
        if arrays.level_cost[link] > site.paid:
            return
        state.work += 3
        user = int64(arrays.link_user[link])
        if arrays.demand[user] > site.room:
            continue
        if len(arrays.backup_group) and not may_join(arrays, plan, user, int64(site_row)):
            continue
        own_link = plan.users[user].link
        if own_link == NONE:
            if not len(guide) or guide[link] < state.chain.drop_price * arrays.weight[user]:
                reassign(arrays, plan, user, link)
        elif len(guide) and guide[link] < guide[own_link]:
            reassign(arrays, plan, user, link)


@inner
def _touch_overlapped(arrays: LinkArrays, plan: WorkingPlan, site_row: int) -> None:
    """Line up for trimming the sites whose users this one has newly come to reach."""
    site = plan.sites[site_row]
    first = max(site.saved_top + 1, arrays.site_start[site_row])
    for link in range(first, arrays.site_start[site_row + 1]):
        if arrays.level_cost[link] > site.paid:
            return
        plan.state[0].work += 4
        own_link = plan.users[arrays.link_user[link]].link
        if own_link != NONE:
            owner = arrays.link_site[own_link]
            if plan.sites[owner].top == own_link or arrays.capacity[owner] < np.inf:
                touch(plan, owner)


@inner
def _trim(arrays: LinkArrays, plan: WorkingPlan, site_row: int) -> None:
    """Move the site's furthest users elsewhere for as long as that costs no more."""
    state, site, level_cost = plan.state[0], plan.sites[site_row], arrays.level_cost
    while site.top != NONE and level_cost[site.top] > level_cost[arrays.site_start[site_row]]:
        link = int64(site.top)
        user = int64(arrays.link_user[link])
        reassign(arrays, plan, user, int64(NONE))
        site.paid, site.limit = open_cost(level_cost, site.top), link - 1
        budget = level_cost[link] * (1 + 1e-12) - site.paid
        if len(plan.guide_cost):
            budget += plan.guide_cost[link]
        state.move.waiting_weight = arrays.weight[user]
        if not place(arrays, plan, user, budget):
            reassign(arrays, plan, user, link)
            break
    state.move.waiting_weight = 0.0
    site.paid, site.limit = open_cost(level_cost, site.top), NO_LIMIT


@inner
def settle(arrays: LinkArrays, plan: WorkingPlan, upgrades: Upgrades) -> float:
    """Work out the true cost of each site that the move touched, and return the change."""
    change = 0.0
    for site_row in plan.touched[: plan.state[0].move.touched]:
        site = plan.sites[site_row]
        site.cost = site.paid = open_cost(arrays.level_cost, site.top)
        site.limit = NO_LIMIT
        if len(arrays.link_cost):
            user = site.first_user
            while user != NONE:
                site.cost += arrays.link_cost[plan.users[user].link]
                user = plan.users[user].next
                plan.state[0].work += 3
        if len(arrays.link_saving):
            site.cost -= pack_upgrades(arrays, plan, upgrades, site_row)
        change += site.cost - site.saved_cost
    return change
