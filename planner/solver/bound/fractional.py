"""A primal-dual gradient method solves the linear relaxation of a problem with no capacities.

    minimise  sum_sk (F_sk - F_s,k-1) y_sk
    with      1 >= y_s1 >= y_s2 >= ... >= 0,  and  sum of y over each user's links >= 1

Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to
imaging". The shares y take a gradient step and are projected onto the chain of inequalities by
pooling adjacent violators. Every step is local, so a city takes no more steps than a town.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Indices, Records, record_type
from planner.core.jit import inner, lean_kernel
from planner.solver.link_arrays import LinkArrays

# A level is left out of the steps while its users' prices fall short of this share of its cost.
_NEARLY_PAYS = 0.9
_POOL = record_type(f8="pull inertia", i8="stop")


class Fractional(NamedTuple):
    """A `Fractional` plan has a share for each link and a price for each user."""

    share: Floats
    prices: Floats
    inertia: Floats
    """Each user's cost here says how far its price moves for a given change in shares."""
    cover: Floats
    last_cover: Floats
    live_links: Floats
    """This counts each user's links that take part."""
    live_level: Indices
    pools: Records


def new_fractional(
    arrays: LinkArrays, share: Floats, prices: Floats, inertia: Floats
) -> Fractional:
    """Return the method's state for these shares and prices."""
    cover, last_cover, live_links = np.zeros((3, arrays.user_count))
    live_level = np.zeros(arrays.site_count, np.int32)
    pools = np.zeros(np.diff(arrays.site_start).max(), _POOL)
    return Fractional(share, prices, inertia, cover, last_cover, live_links, live_level, pools)


@lean_kernel
def step_fractional(arrays: LinkArrays, plan: Fractional, steps: int) -> None:
    """Move the shares and then the prices, `steps` times over."""
    _choose_live_levels(arrays, plan)
    for _ in range(steps):
        for site in range(len(arrays.capacity)):
            _move_shares(arrays, plan, site)
        for user in range(len(plan.prices)):
            shortage = 1 - 2 * plan.cover[user] + plan.last_cover[user]
            rise = shortage * plan.inertia[user] / max(2.0, plan.live_links[user])
            plan.prices[user] = max(0.0, plan.prices[user] + rise)
            plan.last_cover[user], plan.cover[user] = plan.cover[user], 0.0


@inner
def _choose_live_levels(arrays: LinkArrays, plan: Fractional) -> None:
    for user in range(len(plan.prices)):
        plan.last_cover[user] = plan.live_links[user] = 0.0
    for site in range(len(arrays.capacity)):
        start, earned, level = arrays.site_start[site], 0.0, 0
        for link in range(start, arrays.site_start[site + 1]):
            earned += plan.prices[arrays.link_user[link]]
            if plan.share[link] > 0 or earned >= _NEARLY_PAYS * arrays.level_cost[link]:
                level = link + 1 - start
        plan.live_level[site] = level
        for link in range(start, start + level):
            plan.last_cover[arrays.link_user[link]] += plan.share[link]
            plan.live_links[arrays.link_user[link]] += 1


@inner
def _move_shares(arrays: LinkArrays, plan: Fractional, site: int) -> None:
    """Step each share by its price less its cost, and pool neighbours that end up out of order."""
    pools, start, count, reach_cost = plan.pools, arrays.site_start[site], 0, 0.0
    share = plan.share[start:]
    users = arrays.link_user[start:]
    level_cost = arrays.level_cost[start:]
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


def shares_in(other: LinkArrays, arrays: LinkArrays, share: Floats) -> Floats:
    """Return the same fractional reach as shares of other links."""
    other_share = np.zeros(other.link_count)
    _carry_shares(other, arrays, share, other_share, False)
    return other_share


def cover_in(other: LinkArrays, arrays: LinkArrays, share: Floats) -> Floats:
    """Return how far that reach covers each user of other arrays."""
    cover = np.zeros(other.user_count)
    _carry_shares(other, arrays, share, cover, True)
    return cover


@lean_kernel
def _carry_shares(
    other: LinkArrays, arrays: LinkArrays, share: Floats, sums: Floats, by_user: bool
) -> None:
    for site in range(len(arrays.capacity)):
        link, stop = arrays.site_start[site], arrays.site_start[site + 1]
        for other_link in range(other.site_start[site], other.site_start[site + 1]):
            while link < stop and arrays.level_cost[link] < other.level_cost[other_link]:
                link += 1
            if link == stop or share[link] == 0:
                break
            sums[other.link_user[other_link] if by_user else other_link] += share[link]


@lean_kernel
def lower_to_cost_shares(arrays: LinkArrays, prices: Floats) -> None:
    """Lower each price to the user's least equal share in the cost of a disk that holds it."""
    for site in range(len(arrays.capacity)):
        start, least = arrays.site_start[site], np.inf
        for link in range(arrays.site_start[site + 1] - 1, start - 1, -1):
            least = min(least, arrays.level_cost[link] / (link + 1 - start))
            prices[arrays.link_user[link]] = min(prices[arrays.link_user[link]], least)


@lean_kernel
def lower_to_break_even(arrays: LinkArrays, prices: Floats, lowered: Floats) -> None:
    """Scale down the prices in each disk that earns more than it costs. `lowered` starts as a copy.

    The Lagrangian bound charges such a profit once for each site that could make it, which is
    ruinous where hundreds stand together.
    """
    for site in range(len(arrays.capacity)):
        start, stop = arrays.site_start[site], arrays.site_start[site + 1]
        earned, scale = 0.0, 1.0
        for link in range(start, stop):
            earned += prices[np.uint32(arrays.link_user[link])]
        for link in range(stop - 1, start - 1, -1):
            user = np.uint32(arrays.link_user[link])
            if earned * scale > arrays.level_cost[link]:
                scale = arrays.level_cost[link] / earned
            lowered[user] = min(lowered[user], scale * prices[user])
            earned -= prices[user]
