"""What the links that are not listed could take off the Lagrangian bound.

Beyond its list, a site earns at most what the whole list earns, plus what each further user's
price exceeds the cost of its link and of the capacity that it takes. Summing that in thin rings,
and charging for each ring's inner edge, bounds the site's net cost at every longer reach.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from planner.cover.build import open_cost, usable_saving
from planner.cover.shortlist import Shortlist
from planner.cover.problem import Rows
from planner.gis.space import Floats, Positions
from planner.jit import lean_kernel

_RINGS = 384
_BLOCK = 32
_SITES_PER_BATCH = 512
_PAIRS_PER_BATCH = 500_000
# Past this many pairs, distant blocks of users count as one point, at their nearest edge.
_MOST_EXACT_PAIRS = 150_000_000
_LEAST_EARTH_RADIUS_M = 6.3e6


class Unlisted(NamedTuple):
    gain: Floats
    """Per site, how much better than its term in the bound it might do beyond its list."""
    reach: Floats
    """Where it would do so."""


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


class Pricer:
    def __init__(self, shortlist: Shortlist) -> None:
        assert isinstance(shortlist.problem.links, Positions)
        self._shortlist, self._positions = shortlist, shortlist.problem.links
        has_costs = shortlist.problem.link_cost or shortlist.problem.upgrade
        self._cheapest_unlisted = np.full(len(shortlist.users), -np.inf if has_costs else 0.0)
        self._has_costs = bool(has_costs)

    def price(self, user_price: Floats, site_terms: Floats) -> Unlisted:
        """`user_price` is per network user; `site_terms` is as `price_choices` gives it."""
        shortlist = self._shortlist
        if self._has_costs:
            self._find_cheapest_unlisted(np.flatnonzero(user_price > self._cheapest_unlisted))
        bidders = self._bidders(user_price - self._cheapest_unlisted)
        unlisted = Unlisted(np.zeros(len(shortlist.reach)), shortlist.reach.copy())
        open_ended = np.flatnonzero(shortlist.reach < shortlist.full_reach)
        for first in range(0, len(open_ended), _SITES_PER_BATCH):
            sites = open_ended[first : first + _SITES_PER_BATCH]
            term, list_earns, margin = site_terms[:, sites]
            edge_m = self._ring_edges(sites)
            earns = np.zeros((len(sites), _RINGS))
            _sum_rings(bidders, self._positions.site_points_m[sites], edge_m, margin, earns)
            cost = open_cost(shortlist.problem, np.repeat(sites, _RINGS), edge_m[:, :-1].ravel())
            gain = earns.cumsum(axis=1) + (list_earns + term)[:, None] - cost.reshape(earns.shape)
            best = gain.argmax(axis=1)
            unlisted.gain[sites] = np.maximum(0.0, gain[np.arange(len(sites)), best])
            unlisted.reach[sites] = edge_m[np.arange(len(sites)), best + 1]
        return unlisted._replace(reach=np.where(unlisted.gain > 0, unlisted.reach, 0.0))

    def _ring_edges(self, sites: Rows) -> Floats:
        """Chords from the end of each list, growing by equal factors after the first."""
        inner_m, outer_m = self._shortlist.reach[sites], self._shortlist.full_reach[sites]
        if self._positions.space.geographic:
            inner_m = 2 * _LEAST_EARTH_RADIUS_M * np.sin(inner_m / (2 * _LEAST_EARTH_RADIUS_M))
        inner_m, outer_m = inner_m * (1 - 1e-9) - 1e-7, outer_m * (1 + 1e-9) + 1e-6
        edge_m = np.geomspace(np.maximum(inner_m, outer_m * 1e-4), outer_m, _RINGS + 1, axis=1)
        edge_m[:, 0] = np.maximum(inner_m, 0.0)
        return np.ascontiguousarray(edge_m)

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
            far_radii=1e30 if is_affordable else 30.0,
        )


@lean_kernel
def _sum_rings(
    bidders: _Bidders, site_point_m: Floats, edge_m: Floats, margin: Floats, earns: Floats
) -> None:
    last_ring = earns.shape[1] - 1
    for site in range(len(site_point_m)):
        x, y, z = site_point_m[site, 0], site_point_m[site, 1], site_point_m[site, 2]
        inner_m, second_m, outer_m = edge_m[site, 0], edge_m[site, 1], edge_m[site, -1]
        rings_per_log = last_ring / np.log(outer_m / second_m)
        for block, centre in enumerate(bidders.block_centre_m):
            radius_m = bidders.block_radius_m[block]
            chord_m = np.sqrt((centre[0] - x) ** 2 + (centre[1] - y) ** 2 + (centre[2] - z) ** 2)
            if chord_m - radius_m > outer_m or bidders.block_best_rate[block] <= margin[site]:
                continue
            is_far = chord_m > bidders.far_radii * radius_m + inner_m
            for member in range(1 if is_far else bidders.bid.shape[1]):
                if is_far:
                    bid, away_m = bidders.block_bid[block], max(inner_m, chord_m - radius_m)
                else:
                    bid = bidders.bid[block, member] - margin[site] * bidders.demand[block, member]
                    at = bidders.point_m[block, member]
                    away_m = np.sqrt((at[0] - x) ** 2 + (at[1] - y) ** 2 + (at[2] - z) ** 2)
                if bid > 0 and inner_m <= away_m <= outer_m:
                    ring = max(0.0, 1 - 1e-6 + rings_per_log * np.log(away_m / second_m))
                    earns[site, min(int(ring), last_ring)] += bid
