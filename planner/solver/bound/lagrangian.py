"""The Lagrangian relaxation of the covering problem: with a price on each user, sites plan alone.

Give "user u is served once" a multiplier p_u, its *price*, and each site's upgrade capacity a
multiplier m_s >= 0. In the notation of `problem`, any prices give the lower bound

    L(p, m) = sum_u p_u  +  sum_s min(0, min_k (F_sk - K_sk - m_s A_s))

    K_sk = max  sum_u x_u (p_u - c_su + max(0, e_su - m_s a_u))
           over the users of s's first k links, with  sum_u d_u x_u <= C_s

where F_sk is the site's cost at level k. One pass over a site's links solves its knapsack K at
every level (Geoffrion and McBride, "Lagrangean relaxation applied to capacitated facility location
problems"). L separates by site, so terms that are worked out apart at the same prices add up to a
valid bound. Limits on the sites decide which terms count (`site_choice`). Where users may be left
out, a split knapsack takes the highest prices off the first sum. A site serves at most 1 / k of
each of the k users that stand for someone's masts, as that someone needs k different sites.

The *reduced cost* of a level or a link is the least that forcing it into the plan would add to L.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Records
from planner.core.jit import inner, lean_kernel
from planner.solver.bound.knapsack import (
    Knapsack,
    new_knapsack,
    take_split,
    take_whole,
    value_split,
    value_whole,
)
from planner.solver.bound.site_choice import SiteChoice, choose_sites, new_site_choice
from planner.solver.network import Network

# Whole-item knapsacks are tighter than split ones, but cost links x capacity.
_MOST_TABLE_CELLS = 30_000_000
_ROUNDING = 1e-13  # Of the terms' size. It is taken off, so that the sum stays a bound.

_TOTALS = np.dtype([("work", "f8"), ("is_tabulated", "?")], align=True)


class Subproblems(NamedTuple):
    """Prices are one array: each user's, then each site's price of upgrade capacity."""

    allowed: Flags
    """Per level, whether a plan may still use it."""
    top_level: Indices
    """Per site, its highest allowed level."""
    level: Indices
    """What each site chose at the last prices."""
    choice: SiteChoice
    most_share: Floats
    """Of each user, that one site may serve. Empty if that is all of everyone."""
    subgradient: Floats
    """How far that choice is from meeting each priced constraint."""
    sack: Knapsack
    whole_items: bool
    totals: Records
    """`is_tabulated` says whether the knapsack that was valued last has whole items."""


class ReducedCosts(NamedTuple):
    level_reduced_cost: Floats
    link_reduced_cost: Floats


class SiteTerms(NamedTuple):
    """Each site's part in the bound, for pricing the links that are not listed."""

    least: Floats
    """Its net cost at its best level, with the price of its place."""
    site_price: Floats
    list_earns: Floats
    """What it earns with all its listed links."""
    margin: Floats
    """What a unit of its capacity is then worth."""


def new_subproblems(network: Network, *, whole_items: bool = False) -> Subproblems:
    most_links = int(np.diff(network.site_start).max())
    table = (most_links, int(_largest_capacity(network))) if whole_items else (0, 0)
    most_items = max(most_links, network.site_count, network.user_count)
    group = network.backup_group
    return Subproblems(
        allowed=distinct_levels(network),
        top_level=np.diff(network.site_start).astype(np.int32),
        level=np.zeros(network.site_count, np.int32),
        choice=new_site_choice(network),
        most_share=np.where(group == NONE, 1.0, 1 / np.bincount(group + 1)[group + 1]),
        subgradient=np.zeros(network.user_count + network.site_count),
        sack=new_knapsack(most_items, *table),
        whole_items=whole_items,
        totals=np.zeros(1, _TOTALS),
    )


def suits_whole_items(network: Network) -> bool:
    """Whether demands are unequal whole numbers, in a network small enough to tabulate."""
    demand, largest = network.demand, _largest_capacity(network)
    affordable = 0 < largest * network.link_count <= _MOST_TABLE_CELLS and not network.is_divisible
    return bool(affordable and demand.max() > 1 and (demand == np.round(demand)).all())


def _largest_capacity(network: Network) -> float:
    return float(network.capacity[np.isfinite(network.capacity)].max(initial=0))


def distinct_levels(network: Network) -> Flags:
    """Off, and the highest of each run of levels that cost the same."""
    ends_run = np.ones(network.link_count, np.bool_)
    ends_run[:-1] = (np.diff(network.level_cost) > 0) | (np.diff(network.link_site) > 0)
    return np.insert(ends_run, network.site_start[:-1], True)


@inner
def relax(network: Network, relaxed: Subproblems, prices: Floats) -> float:
    """The bound at these prices. Leaves `level` and `subgradient` behind."""
    user_count, site_count = len(network.demand), len(network.capacity)
    bound = _choose_unserved(network, relaxed, prices)
    choice, magnitude = relaxed.choice, abs(bound)
    if choice.is_needed:
        for site in range(site_count):
            choice.must_open[site] = not relaxed.allowed[network.site_start[site] + site]
            choice.gain[site] = -_best_level(network, relaxed, prices, site)[0]
        bound -= choose_sites(choice)
        relaxed.totals[0].work += 30 * site_count
        if bound == np.inf:
            return bound
    for site in range(site_count):
        relaxed.level[site], relaxed.subgradient[user_count + site] = 0, 0.0
        share = choice.share[site] if choice.is_needed else 1.0
        if share == 0:
            continue
        cost, level = _best_level(network, relaxed, prices, site)
        if not choice.is_needed:
            if cost >= 0 and relaxed.allowed[network.site_start[site] + site]:
                continue
            bound += cost
        magnitude += abs(cost)
        if level:
            _serve(network, relaxed, prices, site, level, share)
            relaxed.level[site] = level if share >= 0.5 else 0
    return bound - _ROUNDING * magnitude if bound < np.inf else bound


@inner
def _choose_unserved(network: Network, relaxed: Subproblems, prices: Floats) -> float:
    """The sum of the prices, less what is saved by leaving the dearest users out."""
    user_count, sack = len(network.demand), relaxed.sack
    total = 0.0
    for user in range(user_count):
        penalty = network.shortfall_price * network.weight[user]
        is_dropped = prices[user] > penalty
        relaxed.subgradient[user] = 0.0 if is_dropped else 1.0
        total += penalty if is_dropped else prices[user]
    relaxed.totals[0].work += 4 * user_count
    if network.spare_weight > 0:
        for user in range(user_count):
            sack.profit[user], sack.size[user] = prices[user], network.weight[user]
        value_split(sack, user_count, network.spare_weight)
        take_split(sack, user_count, network.spare_weight, sack.margin[user_count])
        for user in range(user_count):
            relaxed.subgradient[user] -= sack.share[user]
        total -= sack.value[user_count]
        relaxed.totals[0].work += 10 * user_count
    return total


@inner
def _best_level(
    network: Network, relaxed: Subproblems, prices: Floats, site: int
) -> tuple[float, int]:
    """The site's least net cost when on, and that level. Leaves its knapsack valued."""
    sack, start, count = relaxed.sack, network.site_start[site], relaxed.top_level[site]
    _value_levels(network, relaxed, prices, site)
    allowed, level_cost = relaxed.allowed[start + site + 1 :], network.level_cost[start:]
    value = sack.value[1:]
    best_cost, best_level = np.inf, 0
    for item in range(count):
        cost = level_cost[item] - value[item]
        if cost < best_cost and allowed[item]:
            best_cost, best_level = cost, item + 1
    return best_cost - _upgrade_charge(network, prices, site), best_level


@inner
def _upgrade_charge(network: Network, prices: Floats, site: int) -> float:
    return prices[len(network.demand) + site] * network.upgrade_capacity[site]


@inner
def _value_levels(network: Network, relaxed: Subproblems, prices: Floats, site: int) -> None:
    sack, start, count = relaxed.sack, network.site_start[site], relaxed.top_level[site]
    users, capacity = network.link_user[start:], network.capacity[site]
    for item in range(count):
        sack.profit[item] = prices[np.uint32(users[item])]
    if len(relaxed.most_share):
        for item in range(count):
            sack.profit[item] *= relaxed.most_share[users[item]]
    if len(network.link_cost):
        for item in range(count):
            sack.profit[item] -= network.link_cost[start + item]
    if len(network.link_saving):
        upgrade_price = prices[len(network.demand) + site]
        for item in range(count):
            charge = upgrade_price * network.upgrade_demand[users[item]]
            sack.profit[item] += max(0.0, network.link_saving[start + item] - charge)
    totals = relaxed.totals[0]
    totals.work += 20 + 2 * count
    if capacity == np.inf:
        value, total = sack.value[1:], 0.0
        for item in range(count):
            total += max(sack.profit[item], 0.0)
            value[item] = total
        return
    for item in range(count):
        sack.size[item] = network.demand[np.uint32(users[item])]
    value_split(sack, count, capacity)
    totals.work += 8 * count
    totals.is_tabulated = relaxed.whole_items and sack.margin[count] > 0
    if totals.is_tabulated:
        totals.work += value_whole(sack, count, int(capacity)) * (20 + capacity)


@inner
def _serve(
    network: Network, relaxed: Subproblems, prices: Floats, site: int, count: int, share: float
) -> None:
    """Take a share of the users that the site chooses at level `count` off the subgradient."""
    sack, start = relaxed.sack, network.site_start[site]
    users, capacity = network.link_user[start:], network.capacity[site]
    if capacity == np.inf:
        for item in range(count):
            sack.share[item] = sack.profit[item] >= 0
    elif relaxed.totals[0].is_tabulated:
        take_whole(sack, count, int(capacity))
    else:
        take_split(sack, count, capacity, sack.margin[count])
    if len(relaxed.most_share):
        for item in range(count):
            sack.share[item] *= relaxed.most_share[users[item]]
    for item in range(count):
        relaxed.subgradient[np.uint32(users[item])] -= share * sack.share[item]
    if len(network.link_saving):
        row = len(network.demand) + site
        relaxed.subgradient[row] = -share * network.upgrade_capacity[site]
        for item in range(count):
            size = network.upgrade_demand[users[item]]
            if network.link_saving[start + item] > prices[row] * size:
                relaxed.subgradient[row] += share * sack.share[item] * size


@lean_kernel
def price_choices(
    network: Network, relaxed: Subproblems, prices: Floats, costs: ReducedCosts, terms: SiteTerms
) -> float:
    """Return the bound, and fill in the reduced costs and the sites' terms.

    `costs` may be empty.
    """
    bound = relax(network, relaxed, prices)
    sack = relaxed.sack
    for site in range(len(network.capacity)):
        start, count = network.site_start[site], relaxed.top_level[site]
        site_price = relaxed.choice.price[site]
        least = _best_level(network, relaxed, prices, site)[0] + site_price
        if relaxed.allowed[start + site]:
            least = min(least, 0.0)
        base = site_price - _upgrade_charge(network, prices, site)
        has_margin = network.capacity[site] < np.inf
        terms.least[site], terms.site_price[site] = least, site_price
        terms.list_earns[site] = sack.value[count] + site_price - base
        terms.margin[site] = sack.margin[count] if has_margin else 0.0
        if not len(costs.level_reduced_cost):
            continue
        costs.level_reduced_cost[start + site] = -least if relaxed.allowed[start + site] else np.inf
        least_above, margin = np.inf, 0.0
        for level in range(network.site_start[site + 1] - start, 0, -1):
            link, reduced_cost = start + level - 1, np.inf
            if relaxed.allowed[start + site + level]:
                reduced_cost = network.level_cost[link] + base - sack.value[level] - least
                least_above = min(least_above, reduced_cost)
                margin = sack.margin[level] if has_margin else 0.0
            costs.level_reduced_cost[start + site + level] = reduced_cost
            loss = margin * network.demand[network.link_user[link]] - sack.profit[level - 1]
            # A sliver of a user that can be split loses next to nothing.
            loss = 0.0 if network.is_divisible else max(0.0, loss)
            costs.link_reduced_cost[link] = least_above + loss
    return bound
