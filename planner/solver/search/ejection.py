"""A user is placed along the cheapest ejection chain.

Glover, "Ejection chains, reference structures and alternating path methods for traveling salesman
problems". The user joins a site. If that is full, one of its users moves on, and so forth, until a
site has room or someone is left unserved. A step costs the reach that it adds, plus the change in
link costs. This is Dijkstra's search over the links into full sites, cut short by a limit of work.
"""

import numpy as np

from planner.core.arrays import NONE
from planner.core.jit import inner, int32, int64
from planner.solver.heap import pop, push
from planner.solver.link_arrays import LinkArrays
from planner.solver.search.rng import uniform
from planner.solver.search.working_plan import WorkingPlan, may_join, reassign

# How much longer the search goes on while it has found no chain at all.
_PERSISTENCE = 8


@inner
def place(arrays: LinkArrays, plan: WorkingPlan, newcomer: int, budget: float) -> bool:
    """Find an unserved user a chain that costs less than `budget`, and carry it out."""
    state, heap = plan.state[0], plan.heap
    state.chain.number += 1
    state.chain.cost, state.chain.user, state.chain.queued = budget, NONE, 0
    plan.users[newcomer].chain, plan.users[newcomer].pushed_by = state.chain.number, NONE
    started = state.work
    _try_links(arrays, plan, newcomer, 0.0)
    while state.chain.queued and heap[0].key < state.chain.cost:
        effort = state.chain.effort * (_PERSISTENCE if state.chain.cost == np.inf else 1)
        if state.work - started > effort:
            break
        cost, link = heap[0].key, heap[0].index
        state.chain.queued = pop(heap, state.chain.queued)
        _make_room(arrays, plan, link, cost)
    if state.chain.user == NONE:
        return False

    user, link = state.chain.user, state.chain.link
    while True:
        reassign(arrays, plan, user, link)
        link = int64(plan.users[user].pushed_by)
        if link == NONE:
            return True
        user = int64(arrays.link_user[link])


@inner
def _make_room(arrays: LinkArrays, plan: WorkingPlan, link: int, cost: float) -> None:
    """Try moving on each user whose leaving would let `link` be used."""
    state, site_row, entrant = plan.state[0], arrays.link_site[link], arrays.link_user[link]
    site, demand = plan.sites[site_row], arrays.demand[entrant]
    if demand >= site.opened_demand:
        return
    needed = demand - site.room
    if site.opened_demand < np.inf:
        needed += _added_on_the_way(arrays, plan, int64(entrant), site_row)
    site.opened_demand = demand
    member_row = int64(site.first_user)
    while member_row != NONE:
        member = plan.users[member_row]
        state.work += 4
        if member.chain != state.chain.number and arrays.demand[member_row] >= max(needed, 1e-300):
            member.chain, member.pushed_by = state.chain.number, link
            refund = plan.guide_cost[member.link] if len(plan.guide_cost) else 0.0
            _try_links(arrays, plan, member_row, cost - refund)
            if state.chain.cost <= cost - refund:
                return
        member_row = int64(member.next)


@inner
def _try_links(arrays: LinkArrays, plan: WorkingPlan, user: int, cost_so_far: float) -> None:
    """End the chain with this user where that is cheapest yet, and queue the full sites."""
    state, demand, own_link = plan.state[0], arrays.demand[user], plan.users[user].link
    has_costs = len(plan.guide_cost) > 0
    links = arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]
    state.work += 20 + 3 * len(links)
    for signed_link in links:
        link = np.uint32(signed_link)  # Unsigned indices spare Numba a test for wrapping around.
        site_row = np.uint32(arrays.link_site[link])
        site = plan.sites[site_row]
        growth = max(0.0, arrays.level_cost[link] - site.paid)
        step = growth + plan.guide_cost[link] if has_costs else growth
        cost = cost_so_far + step
        if cost >= state.chain.cost or signed_link == own_link or signed_link > site.limit:
            continue
        if state.chain.noise > 0:
            cost += abs(step) * state.chain.noise * uniform(state)
            if cost >= state.chain.cost:
                continue
        is_limited = site.first_user == NONE or len(arrays.backup_group) > 0
        if is_limited and not may_join(arrays, plan, user, int64(site_row)):
            continue
        if site.chain != state.chain.number:
            site.chain = state.chain.number
            site.entry_cost = site.entry_demand = site.opened_demand = np.inf
        room = site.room
        if site.opened_demand < np.inf and demand < site.opened_demand:
            room -= _added_on_the_way(arrays, plan, user, int32(site_row))
        elif site.opened_demand < np.inf:
            continue
        if demand <= room:
            state.chain.cost, state.chain.user, state.chain.link = cost, user, link
            if cost <= cost_so_far and not has_costs:
                return
        elif (cost < site.entry_cost or demand < site.entry_demand) and (
            state.chain.queued < len(plan.heap)
        ):
            site.entry_cost = min(site.entry_cost, cost)
            site.entry_demand = min(site.entry_demand, demand)
            state.chain.queued = push(plan.heap, state.chain.queued, cost, int64(link))
            state.work += 20

    weight = arrays.weight[user]
    spare = arrays.spare_weight - (state.totals.unserved_weight - state.move.waiting_weight)
    if state.chain.drop_price < np.inf:
        # Spare weight is not quite free: it is better spent where it saves more.
        cost = cost_so_far + state.chain.drop_price * max(weight - max(spare, 0.0), 1e-3 * weight)
        if cost < state.chain.cost:
            state.chain.cost, state.chain.user, state.chain.link = cost, user, NONE


@inner
def _added_on_the_way(arrays: LinkArrays, plan: WorkingPlan, user: int, site_row: int) -> float:
    """Return the load that the chain leading to `user` puts on a site that it has passed."""
    added = 0.0
    link = plan.users[user].pushed_by
    while link != NONE:
        entrant = int64(arrays.link_user[link])
        if arrays.link_site[link] == site_row:
            added += arrays.demand[entrant] - arrays.demand[user]
        user, link = entrant, plan.users[entrant].pushed_by
    plan.state[0].work += 10
    return added
