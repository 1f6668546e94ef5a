"""Placing a user along the cheapest chain of moves.

The user joins a site. If that is full, one of its users moves on, and so forth, until a site has
room or someone is left unserved. This is Dijkstra's search over the links into full sites.
"""

import numpy as np

from planner.core.arrays import NONE
from planner.core.jit import inner, int32, int64
from planner.solver.heap import pop, push
from planner.solver.network import Network
from planner.solver.search.assignment import Assignment, reassign, uniform

# How much longer the search goes on while it has found no chain at all.
_PERSISTENCE = 8


@inner
def place(network: Network, plan: Assignment, newcomer: int, budget: float) -> bool:
    """Find an unserved user a chain that costs less than `budget`, and carry it out."""
    totals, heap = plan.totals[0], plan.heap
    totals.chain += 1
    totals.chain_cost, totals.chain_user, totals.queued = budget, NONE, 0
    plan.users[newcomer].chain, plan.users[newcomer].pushed_by = totals.chain, NONE
    started = totals.work
    _try_links(network, plan, newcomer, 0.0)
    while totals.queued and heap[0].key < totals.chain_cost:
        effort = totals.chain_effort * (_PERSISTENCE if totals.chain_cost == np.inf else 1)
        if totals.work - started > effort:
            break
        cost, link = heap[0].key, heap[0].index
        totals.queued = pop(heap, totals.queued)
        _make_room(network, plan, link, cost)
    if totals.chain_user == NONE:
        return False

    user, link = totals.chain_user, totals.chain_link
    while True:
        reassign(network, plan, user, link)
        link = int64(plan.users[user].pushed_by)
        if link == NONE:
            return True
        user = int64(network.link_user[link])


@inner
def _make_room(network: Network, plan: Assignment, link: int, cost: float) -> None:
    """Try moving on each user whose leaving would let `link` be used."""
    totals, site_row, entrant = plan.totals[0], network.link_site[link], network.link_user[link]
    site, demand = plan.sites[site_row], network.demand[entrant]
    if demand >= site.opened_demand:
        return
    needed = demand - site.room
    if site.opened_demand < np.inf:
        needed += _added_on_the_way(network, plan, int64(entrant), site_row)
    site.opened_demand = demand
    member_row = int64(site.first_user)
    while member_row != NONE:
        member = plan.users[member_row]
        totals.work += 4
        if member.chain != totals.chain and network.demand[member_row] >= needed:
            member.chain, member.pushed_by = totals.chain, link
            refund = plan.guide_cost[member.link] if len(plan.guide_cost) else 0.0
            _try_links(network, plan, member_row, cost - refund)
            if totals.chain_cost <= cost - refund:
                return
        member_row = int64(member.next)


@inner
def _try_links(network: Network, plan: Assignment, user: int, cost_so_far: float) -> None:
    """End the chain with this user where that is cheapest yet, and queue the full sites."""
    totals, demand, own_link = plan.totals[0], network.demand[user], plan.users[user].link
    has_costs = len(plan.guide_cost) > 0
    links = network.user_links[network.user_start[user] : network.user_start[user + 1]]
    totals.work += 20 + 3 * len(links)
    for signed_link in links:
        link = np.uint32(signed_link)  # Unsigned indices spare Numba a test for wrapping around.
        site_row = np.uint32(network.link_site[link])
        site = plan.sites[site_row]
        growth = max(0.0, network.link_open[link] - site.paid)
        step = growth + plan.guide_cost[link] if has_costs else growth
        cost = cost_so_far + step
        if cost >= totals.chain_cost or signed_link == own_link or signed_link > site.limit:
            continue
        if totals.noise > 0:
            cost += abs(step) * totals.noise * uniform(totals)
            if cost >= totals.chain_cost:
                continue
        is_new = site.first_user == NONE and not network.always_on[site_row]
        if is_new and totals.sites_on >= network.max_sites:
            continue
        if site.chain != totals.chain:
            site.chain = totals.chain
            site.entry_cost = site.entry_demand = site.opened_demand = np.inf
        room = site.room
        if site.opened_demand < np.inf and demand < site.opened_demand:
            room -= _added_on_the_way(network, plan, user, int32(site_row))
        elif site.opened_demand < np.inf:
            continue
        if demand <= room:
            totals.chain_cost, totals.chain_user, totals.chain_link = cost, user, link
            if cost <= cost_so_far and not has_costs:
                return
        elif (cost < site.entry_cost or demand < site.entry_demand) and (
            totals.queued < len(plan.heap)
        ):
            site.entry_cost = min(site.entry_cost, cost)
            site.entry_demand = min(site.entry_demand, demand)
            totals.queued = push(plan.heap, totals.queued, cost, int64(link))
            totals.work += 20

    weight = network.weight[user]
    spare = network.spare_weight - (totals.unserved_weight - totals.waiting_weight)
    if totals.drop_price < np.inf:
        # Spare weight is not quite free: it is better spent where it saves more.
        cost = cost_so_far + totals.drop_price * max(weight - max(spare, 0.0), 1e-3 * weight)
        if cost < totals.chain_cost:
            totals.chain_cost, totals.chain_user, totals.chain_link = cost, user, NONE


@inner
def _added_on_the_way(network: Network, plan: Assignment, user: int, site_row: int) -> float:
    """The load that the chain leading to `user` puts on a site that it has passed through."""
    added = 0.0
    link = plan.users[user].pushed_by
    while link != NONE:
        entrant = int64(network.link_user[link])
        if network.link_site[link] == site_row:
            added += network.demand[entrant] - network.demand[user]
        user, link = entrant, plan.users[entrant].pushed_by
    plan.totals[0].work += 10
    return added
