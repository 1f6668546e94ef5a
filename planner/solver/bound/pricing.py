"""What the links that are not listed could take off the Lagrangian bound.

Beyond its list, a site earns at most what the whole list earns, plus what each further user's
price exceeds the cost of its link and of the capacity that it takes. Summing that in thin rings,
and charging for each ring's inner edge, bounds the site's net cost at every longer reach.

Lower prices may give a better bound. No link pays its user, so at a share of the prices a site
earns at most that share, and one pass over the users serves for every scale.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Floats, Rows
from planner.core.jit import inner, lean_kernel
from planner.geo.space import Positions
from planner.solver.bound.relaxation import SiteTerms
from planner.solver.bound.rings import PRICE_SCALES, Beyond, Rings, ring_of, rings_beyond
from planner.solver.build import usable_saving
from planner.solver.shortlist import Shortlist

_RING_BITS = 5
_BLOCK = 32
_PAIRS_PER_BATCH = 500_000
# Past this many pairs, distant blocks of users count as one point, at their nearest edge.
_MOST_EXACT_PAIRS = 100_000_000
_FAR_RADII = 40.0


class _Bidders(NamedTuple):
    """The users whose price exceeds the cost of some unlisted link, in compact blocks."""

    point_m: Floats
    bid: Floats
    demand: Floats
    block_centre_m: Floats
    block_radius_m: Floats
    block_bid: Floats
    block_best_rate: Floats
    far_radii: float
    """A block more than this many of its radii away is not looked into."""


class _Sellers(NamedTuple):
    """A batch of sites."""

    rings: Rings
    margin: Floats
    list_earns: Floats


class Pricer:
    def __init__(self, shortlist: Shortlist) -> None:
        assert isinstance(shortlist.problem.links, Positions)
        self._shortlist, self._positions = shortlist, shortlist.problem.links
        self._has_costs = bool(shortlist.problem.link_cost or shortlist.problem.upgrade)
        self._cheapest_unlisted = np.zeros(len(shortlist.users))

    def price(self, user_price: Floats, terms: SiteTerms) -> Beyond:
        """`user_price` is per network user, and `terms` are at those prices."""
        shortlist = self._shortlist
        if self._has_costs:
            self._find_cheapest_unlisted(np.flatnonzero(user_price > self._cheapest_unlisted))
        bidders = self._bidders(user_price - self._cheapest_unlisted)
        beyond = Beyond(*np.zeros((2, len(shortlist.reach), len(PRICE_SCALES))))
        for sites, rings, edge_m in rings_beyond(shortlist, _RING_BITS):
            sellers = _Sellers(rings, terms.margin[sites], terms.list_earns[sites])
            profit = np.zeros((len(sites), len(PRICE_SCALES)))
            ring = np.full(profit.shape, -1)
            _best_rings(bidders, sellers, PRICE_SCALES, np.zeros(len(edge_m)), profit, ring)
            beyond.profit[sites], beyond.reach[sites] = profit, edge_m[ring + 1]
        return beyond

    def _find_cheapest_unlisted(self, users: Rows) -> None:
        shortlist, problem = self._shortlist, self._shortlist.problem
        sites = np.flatnonzero(shortlist.reach < shortlist.full_reach)
        per_batch = max(1, _PAIRS_PER_BATCH // len(sites))
        for first in range(0, len(users), per_batch):
            batch = users[first : first + per_batch]
            site, user = np.tile(sites, len(batch)), np.repeat(shortlist.users[batch], len(sites))
            reach = self._positions.distance_m(site, user)
            cost = -usable_saving(problem, site, user, reach)
            if problem.link_cost:
                cost += problem.link_cost(site, user, reach)
            cost[(reach <= shortlist.reach[site]) | (reach > shortlist.full_reach[site])] = np.inf
            self._cheapest_unlisted[batch] = cost.reshape(len(batch), -1).min(axis=1)

    def _bidders(self, bid: Floats) -> _Bidders:
        shortlist = self._shortlist
        users = np.flatnonzero(bid > 0)
        point_m = self._positions.user_points_m[shortlist.users[users]]
        order = KDTree(point_m, leafsize=_BLOCK // 4).indices if len(users) else users
        padded = np.append(order, np.repeat(order[-1:], -len(order) % _BLOCK))
        point_m = point_m[padded].reshape(-1, _BLOCK, 3)
        bids = (bid[users[padded]] * (np.arange(len(padded)) < len(order))).reshape(-1, _BLOCK)
        demand = shortlist.network.demand[users[padded]].reshape(-1, _BLOCK)
        centre_m = point_m.mean(axis=1)
        is_affordable = len(users) * len(shortlist.reach) <= _MOST_EXACT_PAIRS
        return _Bidders(
            point_m=point_m,
            bid=bids,
            demand=demand,
            block_centre_m=centre_m,
            block_radius_m=np.linalg.norm(point_m - centre_m[:, None], axis=2).max(axis=1),
            block_bid=bids.sum(axis=1),
            block_best_rate=(bids / np.maximum(demand, 1e-100)).max(axis=1),
            far_radii=1e30 if is_affordable else _FAR_RADII,
        )


@lean_kernel
def _best_rings(
    bidders: _Bidders, sellers: _Sellers, scales: Floats, earns: Floats, profit: Floats, best: Rows
) -> None:
    for site in range(len(sellers.margin)):
        _sum_rings(bidders, sellers, site, earns)
        earned = sellers.list_earns[site]
        for ring, cost in enumerate(sellers.rings.cost[site]):
            earned += earns[ring]
            earns[ring] = 0.0
            if earned > cost:
                for column, scale in enumerate(scales):
                    if scale * earned - cost > profit[site, column]:
                        profit[site, column], best[site, column] = scale * earned - cost, ring


@inner
def _sum_rings(bidders: _Bidders, sellers: _Sellers, site: int, earns: Floats) -> None:
    rings, margin = sellers.rings, sellers.margin[site]
    x, y, z = rings.point_m[site, 0], rings.point_m[site, 1], rings.point_m[site, 2]
    inner_m, outer_m = rings.inner_m[site], rings.outer_m[site]
    for block, centre in enumerate(bidders.block_centre_m):
        radius_m = bidders.block_radius_m[block]
        chord_m = np.sqrt((centre[0] - x) ** 2 + (centre[1] - y) ** 2 + (centre[2] - z) ** 2)
        if chord_m - radius_m > outer_m or bidders.block_best_rate[block] <= margin:
            continue
        if chord_m > bidders.far_radii * radius_m + inner_m:
            earns[ring_of(rings, (chord_m - radius_m) ** 2)] += bidders.block_bid[block]
            continue
        at, bids, demand = bidders.point_m[block], bidders.bid[block], bidders.demand[block]
        for member in range(_BLOCK):
            bid = bids[member] - margin * demand[member]
            square_m2 = (
                (at[member, 0] - x) ** 2 + (at[member, 1] - y) ** 2 + (at[member, 2] - z) ** 2
            )
            if bid > 0 and inner_m**2 <= square_m2 <= outer_m**2:
                earns[ring_of(rings, square_m2)] += bid
