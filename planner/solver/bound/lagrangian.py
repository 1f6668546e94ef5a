"""In the Lagrangian relaxation, each user has a price and each site plans alone.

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

from planner.core.arrays import NONE, Flags, Floats, Indices, Records, record_type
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
from planner.solver.link_arrays import LinkArrays

# Whole-item knapsacks are tighter than split ones, but cost links x capacity.
_MOST_TABLE_CELLS = 30_000_000
_ROUNDING = 1e-13  # Of the terms' size. It is taken off, so that the sum stays a bound.

_TOTALS = record_type(f8="work", b1="is_tabulated")


class Subproblems(NamedTuple):
    """`Subproblems` holds what the sites choose.

    Prices are one array: each user's, and then each site's price of upgrade capacity.
    """

    allowed: Flags
    """This says for each level whether a plan may still use it."""
    top_level: Indices
    """This is each site's highest allowed level."""
    level: Indices
    """Each site chose this level at the last prices."""
    choice: SiteChoice
    most_share: Floats
    """One site may serve this share of each user. It is empty if that is all of everyone."""
    subgradient: Floats
    """This is how far that choice is from meeting each priced constraint."""
    sack: Knapsack
    whole_items: bool
    totals: Records
    """`is_tabulated` says whether the knapsack that was valued last has whole items."""


class ReducedCosts(NamedTuple):
    """`ReducedCosts` holds the least that forcing each level, and each link, adds to the bound."""

    level_reduced_cost: Floats
    link_reduced_cost: Floats


class SiteTerms(NamedTuple):
    """`SiteTerms` holds each site's part in the bound, for pricing the unlisted links."""

    least: Floats
    """This is its net cost at its best level, with the price of its place."""
    site_price: Floats
    list_earns: Floats
    """It earns this much with all its listed links."""
    margin: Floats
    """A unit of its capacity is then worth this much."""


def new_subproblems(arrays: LinkArrays, *, whole_items: bool = False) -> Subproblems:
    """Return room for the relaxation. With `whole_items`, its knapsacks split no user."""
    most_links = int(np.diff(arrays.site_start).max())
    table = (most_links, int(_largest_capacity(arrays))) if whole_items else (0, 0)
    most_items = max(most_links, arrays.site_count, arrays.user_count)
    group = arrays.backup_group
    return Subproblems(
        allowed=distinct_levels(arrays),
        top_level=np.diff(arrays.site_start).astype(np.int32),
        level=np.zeros(arrays.site_count, np.int32),
        choice=new_site_choice(arrays),
        most_share=np.where(group == NONE, 1.0, 1 / np.bincount(group + 1)[group + 1]),
        subgradient=np.zeros(arrays.user_count + arrays.site_count),
        sack=new_knapsack(most_items, *table),
        whole_items=whole_items,
        totals=np.zeros(1, _TOTALS),
    )


def suits_whole_items(arrays: LinkArrays) -> bool:
    """Return whether demands are unequal whole numbers, in a problem small enough to tabulate."""
    demand, largest = arrays.demand, _largest_capacity(arrays)
    affordable = 0 < largest * arrays.link_count <= _MOST_TABLE_CELLS and not arrays.is_divisible
    return bool(affordable and demand.max() > 1 and (demand == np.round(demand)).all())


def _largest_capacity(arrays: LinkArrays) -> float:
    return float(arrays.capacity[np.isfinite(arrays.capacity)].max(initial=0))


def distinct_levels(arrays: LinkArrays) -> Flags:
    """Return which levels matter: off, and the highest of each run that costs the same."""
    ends_run = np.ones(arrays.link_count, np.bool_)
    ends_run[:-1] = (np.diff(arrays.level_cost) > 0) | (np.diff(arrays.link_site) > 0)
    return np.insert(ends_run, arrays.site_start[:-1], True)


@inner
def relax(arrays: LinkArrays, relaxed: Subproblems, prices: Floats) -> float:
    """Return the bound at these prices, and fill in `level` and `subgradient`."""
    user_count, site_count = len(arrays.demand), len(arrays.capacity)
    bound = _choose_unserved(arrays, relaxed, prices)
    choice, magnitude = relaxed.choice, abs(bound)
    if choice.is_needed:
        for site in range(site_count):
            choice.must_open[site] = not relaxed.allowed[arrays.site_start[site] + site]
            choice.gain[site] = -_best_level(arrays, relaxed, prices, site)[0]
        bound -= choose_sites(choice)
        relaxed.totals[0].work += 30 * site_count
        if bound == np.inf:
            return bound
    for site in range(site_count):
        relaxed.level[site], relaxed.subgradient[user_count + site] = 0, 0.0
        share = choice.share[site] if choice.is_needed else 1.0
        if share == 0:
            continue
        cost, level = _best_level(arrays, relaxed, prices, site)
        if not choice.is_needed:
            if cost >= 0 and relaxed.allowed[arrays.site_start[site] + site]:
                continue
            bound += cost
        magnitude += abs(cost)
        if level:
            _serve(arrays, relaxed, prices, site, level, share)
            relaxed.level[site] = level if share >= 0.5 else 0
    return bound - _ROUNDING * magnitude if bound < np.inf else bound


@inner
def _choose_unserved(arrays: LinkArrays, relaxed: Subproblems, prices: Floats) -> float:
    """Return the sum of the prices, less what is saved by leaving the dearest users out."""
    user_count, sack = len(arrays.demand), relaxed.sack
    total = 0.0
    for user in range(user_count):
        penalty = arrays.shortfall_price * arrays.weight[user]
        is_dropped = prices[user] > penalty
        relaxed.subgradient[user] = 0.0 if is_dropped else 1.0
        total += penalty if is_dropped else prices[user]
    relaxed.totals[0].work += 4 * user_count
    if arrays.spare_weight > 0:
        for user in range(user_count):
            sack.profit[user], sack.size[user] = prices[user], arrays.weight[user]
        value_split(sack, user_count, arrays.spare_weight)
        take_split(sack, user_count, arrays.spare_weight, sack.margin[user_count])
        for user in range(user_count):
            relaxed.subgradient[user] -= sack.share[user]
        total -= sack.value[user_count]
        relaxed.totals[0].work += 10 * user_count
    return total


@inner
def _best_level(
    arrays: LinkArrays, relaxed: Subproblems, prices: Floats, site: int
) -> tuple[float, int]:
    """Return the site's least net cost when on, and that level. Its knapsack stays valued."""
    sack, start, count = relaxed.sack, arrays.site_start[site], relaxed.top_level[site]
    _value_levels(arrays, relaxed, prices, site)
    allowed, level_cost = relaxed.allowed[start + site + 1 :], arrays.level_cost[start:]
    value = sack.value[1:]
    best_cost, best_level = np.inf, 0
    for item in range(count):
        cost = level_cost[item] - value[item]
        if cost < best_cost and allowed[item]:
            best_cost, best_level = cost, item + 1
    return best_cost - _upgrade_charge(arrays, prices, site), best_level


@inner
def _upgrade_charge(arrays: LinkArrays, prices: Floats, site: int) -> float:
    return prices[len(arrays.demand) + site] * arrays.upgrade_capacity[site]


@inner
def _value_levels(arrays: LinkArrays, relaxed: Subproblems, prices: Floats, site: int) -> None:
    sack, start, count = relaxed.sack, arrays.site_start[site], relaxed.top_level[site]
    users, capacity = arrays.link_user[start:], arrays.capacity[site]
    for item in range(count):
        sack.profit[item] = prices[np.uint32(users[item])]
    if len(relaxed.most_share):
        for item in range(count):
            sack.profit[item] *= relaxed.most_share[users[item]]
    if len(arrays.link_cost):
        for item in range(count):
            sack.profit[item] -= arrays.link_cost[start + item]
    if len(arrays.link_saving):
        upgrade_price = prices[len(arrays.demand) + site]
        for item in range(count):
            charge = upgrade_price * arrays.upgrade_demand[users[item]]
            sack.profit[item] += max(0.0, arrays.link_saving[start + item] - charge)
    totals = relaxed.totals[0]
    totals.work += 20 + 2 * count
    if capacity == np.inf:
        value, total = sack.value[1:], 0.0
        for item in range(count):
            total += max(sack.profit[item], 0.0)
            value[item] = total
        return
    for item in range(count):
        sack.size[item] = arrays.demand[np.uint32(users[item])]
    value_split(sack, count, capacity)
    totals.work += 8 * count
    totals.is_tabulated = relaxed.whole_items and sack.margin[count] > 0
    if totals.is_tabulated:
        totals.work += value_whole(sack, count, int(capacity)) * (20 + capacity)


@inner
def _serve(
    arrays: LinkArrays, relaxed: Subproblems, prices: Floats, site: int, count: int, share: float
) -> None:
    """Take a share of the users that the site chooses at level `count` off the subgradient."""
    sack, start = relaxed.sack, arrays.site_start[site]
    users, capacity = arrays.link_user[start:], arrays.capacity[site]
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
    if len(arrays.link_saving):
        row = len(arrays.demand) + site
        relaxed.subgradient[row] = -share * arrays.upgrade_capacity[site]
        for item in range(count):
            size = arrays.upgrade_demand[users[item]]
            if arrays.link_saving[start + item] > prices[row] * size:
                relaxed.subgradient[row] += share * sack.share[item] * size


@lean_kernel
def price_choices(
    arrays: LinkArrays, relaxed: Subproblems, prices: Floats, costs: ReducedCosts, terms: SiteTerms
) -> float:
    """Return the bound, and fill in the reduced costs and the sites' terms.

    `costs` may be empty.
    """
    bound = relax(arrays, relaxed, prices)
    sack = relaxed.sack
    for site in range(len(arrays.capacity)):
        start, count = arrays.site_start[site], relaxed.top_level[site]
        site_price = relaxed.choice.price[site]
        least = _best_level(arrays, relaxed, prices, site)[0] + site_price
        if relaxed.allowed[start + site]:
            least = min(least, 0.0)
        base = site_price - _upgrade_charge(arrays, prices, site)
        has_margin = arrays.capacity[site] < np.inf
        terms.least[site], terms.site_price[site] = least, site_price
        terms.list_earns[site] = sack.value[count] + site_price - base
        terms.margin[site] = sack.margin[count] if has_margin else 0.0
        if not len(costs.level_reduced_cost):
            continue
        costs.level_reduced_cost[start + site] = -least if relaxed.allowed[start + site] else np.inf
        least_above, margin = np.inf, 0.0
        for level in range(arrays.site_start[site + 1] - start, 0, -1):
            link, reduced_cost = start + level - 1, np.inf
            if relaxed.allowed[start + site + level]:
                reduced_cost = arrays.level_cost[link] + base - sack.value[level] - least
                least_above = min(least_above, reduced_cost)
                margin = sack.margin[level] if has_margin else 0.0
            costs.level_reduced_cost[start + site + level] = reduced_cost
            loss = margin * arrays.demand[arrays.link_user[link]] - sack.profit[level - 1]
            # A sliver of a user that can be split loses next to nothing.
            loss = 0.0 if arrays.is_divisible else max(0.0, loss)
            costs.link_reduced_cost[link] = least_above + loss
    return bound
