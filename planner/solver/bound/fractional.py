"""The linear relaxation of a network with no capacities, by a primal-dual gradient method.

    minimise  sum_sk (F_sk - F_s,k-1) y_sk
    with      1 >= y_s1 >= y_s2 >= ... >= 0,  and  sum of y over each user's links >= 1

Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to
imaging". The shares y take a gradient step and are projected onto the chain of inequalities by
pooling adjacent violators. Every step is local, so a city takes no more steps than a town.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Indices, Records
from planner.core.jit import inner, lean_kernel
from planner.solver.network import Network

# A level is left out of the steps while its users' prices fall short of this share of its cost.
_NEARLY_PAYS = 0.9
_POOL = np.dtype([("pull", "f8"), ("inertia", "f8"), ("stop", "i8")])


class Fractional(NamedTuple):
    share: Floats
    prices: Floats
    inertia: Floats
    """Per user, a cost that says how far prices move for a given change in shares."""
    cover: Floats
    last_cover: Floats
    live_links: Floats
    """Per user, how many of its links take part."""
    live_level: Indices
    pools: Records


def new_fractional(network: Network, share: Floats, prices: Floats, inertia: Floats) -> Fractional:
    cover, last_cover, live_links = np.zeros((3, network.user_count))
    live_level = np.zeros(network.site_count, np.int32)
    pools = np.zeros(np.diff(network.site_start).max(), _POOL)
    return Fractional(share, prices, inertia, cover, last_cover, live_links, live_level, pools)


@lean_kernel
def step_fractional(network: Network, plan: Fractional, steps: int) -> None:
    _choose_live_levels(network, plan)
    for _ in range(steps):
        for site in range(len(network.capacity)):
            _move_shares(network, plan, site)
        for user in range(len(plan.prices)):
            shortage = 1 - 2 * plan.cover[user] + plan.last_cover[user]
            rise = shortage * plan.inertia[user] / max(2.0, plan.live_links[user])
            plan.prices[user] = max(0.0, plan.prices[user] + rise)
            plan.last_cover[user], plan.cover[user] = plan.cover[user], 0.0


@inner
def _choose_live_levels(network: Network, plan: Fractional) -> None:
    for user in range(len(plan.prices)):
        plan.last_cover[user] = plan.live_links[user] = 0.0
    for site in range(len(network.capacity)):
        start, earned, level = network.site_start[site], 0.0, 0
        for link in range(start, network.site_start[site + 1]):
            earned += plan.prices[network.link_user[link]]
            if plan.share[link] > 0 or earned >= _NEARLY_PAYS * network.level_cost[link]:
                level = link + 1 - start
        plan.live_level[site] = level
        for link in range(start, start + level):
            plan.last_cover[network.link_user[link]] += plan.share[link]
            plan.live_links[network.link_user[link]] += 1


@inner
def _move_shares(network: Network, plan: Fractional, site: int) -> None:
    """Step each share by its price less its cost, and pool neighbours that end up out of order."""
    pools, start, count, reach_cost = plan.pools, network.site_start[site], 0, 0.0
    share, users, level_cost = (
        plan.share[start:],
        network.link_user[start:],
        network.level_cost[start:],
    )
    for item in range(plan.live_level[site]):
        user = np.uint32(users[item])
        inertia = plan.inertia[user]
        pull = inertia * share[item] + plan.prices[user] - (level_cost[item] - reach_cost)
        reach_cost = level_cost[item]
        while count and pull * pools[count - 1].inertia >= pools[count - 1].pull * inertia:
            count -= 1
            pull += pools[count].pull
            inertia += pools[count].inertia
        pools[count].pull, pools[count].inertia, pools[count].stop = pull, inertia, item + 1
        count += 1
    first = 0
    for pool in pools[:count]:
        pooled_share = min(1.0, max(0.0, pool.pull / pool.inertia))
        for item in range(first, pool.stop):
            share[item] = pooled_share
            plan.cover[np.uint32(users[item])] += pooled_share
        first = pool.stop


def shares_in(other: Network, network: Network, share: Floats) -> Floats:
    """The same fractional reach, as shares of another network's links."""
    other_share = np.zeros(other.link_count)
    _carry_shares(other, network, share, other_share, False)
    return other_share


def cover_in(other: Network, network: Network, share: Floats) -> Floats:
    """How far that reach covers each of another network's users."""
    cover = np.zeros(other.user_count)
    _carry_shares(other, network, share, cover, True)
    return cover


@lean_kernel
def _carry_shares(
    other: Network, network: Network, share: Floats, sums: Floats, by_user: bool
) -> None:
    for site in range(len(network.capacity)):
        link, stop = network.site_start[site], network.site_start[site + 1]
        for other_link in range(other.site_start[site], other.site_start[site + 1]):
            while link < stop and network.level_cost[link] < other.level_cost[other_link]:
                link += 1
            if link == stop or share[link] == 0:
                break
            sums[other.link_user[other_link] if by_user else other_link] += share[link]


@lean_kernel
def lower_to_cost_shares(network: Network, prices: Floats) -> None:
    """Lower each price to the user's least equal share in the cost of a disk that holds it."""
    for site in range(len(network.capacity)):
        start, least = network.site_start[site], np.inf
        for link in range(network.site_start[site + 1] - 1, start - 1, -1):
            least = min(least, network.level_cost[link] / (link + 1 - start))
            prices[network.link_user[link]] = min(prices[network.link_user[link]], least)


@lean_kernel
def lower_to_break_even(network: Network, prices: Floats, lowered: Floats) -> None:
    """Scale down the prices in each disk that earns more than it costs. `lowered` starts as a copy.

    The Lagrangian bound charges such a profit once for each site that could make it, which is
    ruinous where hundreds stand together.
    """
    for site in range(len(network.capacity)):
        start, stop = network.site_start[site], network.site_start[site + 1]
        earned, scale = 0.0, 1.0
        for link in range(start, stop):
            earned += prices[np.uint32(network.link_user[link])]
        for link in range(stop - 1, start - 1, -1):
            user = np.uint32(network.link_user[link])
            if earned * scale > network.level_cost[link]:
                scale = network.level_cost[link] / earned
            lowered[user] = min(lowered[user], scale * prices[user])
            earned -= prices[user]
