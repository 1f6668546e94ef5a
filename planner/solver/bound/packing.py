"""Pricing for lists that hold long hauls: what each site could pack at every longer reach.

Users come in order of price per unit of demand. Wider disks hold the narrower, and so fill first:
one pass over the users solves the split knapsack of every ring.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner, lean_kernel
from planner.geo.space import Positions
from planner.solver.bound.relaxation import SiteTerms
from planner.solver.bound.rings import PRICE_SCALES, Beyond, Rings, ring_of, rings_beyond
from planner.solver.shortlist import Shortlist

_RING_BITS = 7


class _Bidders(NamedTuple):
    """Best rate first."""

    point_m: Floats
    bid: Floats
    demand: Floats


class PackingPricer:
    """For problems with no link costs."""

    def __init__(self, shortlist: Shortlist) -> None:
        assert isinstance(shortlist.problem.links, Positions)
        self._shortlist, self._points_m = shortlist, shortlist.problem.links.user_points_m

    def price(self, user_price: Floats, terms: SiteTerms) -> Beyond:
        """`user_price` is per network user."""
        shortlist, problem = self._shortlist, self._shortlist.problem
        users, bid = shortlist.users[user_price > 0], user_price[user_price > 0]
        order = np.argsort(problem.demand[users] / bid, kind="stable")
        users = users[order]
        bidders = _Bidders(self._points_m[users], bid[order], problem.demand[users].astype(float))
        beyond = Beyond(*np.zeros((2, problem.site_count, len(PRICE_SCALES))))
        for sites, rings, edge_m in rings_beyond(shortlist, _RING_BITS):
            earns, room = np.zeros(rings.cost.shape), problem.capacity[sites] * (1 + 1e-9)
            _pack_rings(bidders, rings, room, np.zeros((len(edge_m), 2)), earns)
            # Rings inside a site's listed disk have their exact worth in the bound already.
            earns[edge_m[1:] < rings.inner_m[:, None]] = 0.0
            for column, scale in enumerate(PRICE_SCALES):
                profit = scale * earns - rings.cost
                beyond.profit[sites, column] = np.maximum(0.0, profit.max(axis=1))
                beyond.reach[sites, column] = edge_m[profit.argmax(axis=1) + 1]
        return beyond


@lean_kernel
def _pack_rings(bidders: _Bidders, rings: Rings, room: Floats, held: Floats, earns: Floats) -> None:
    for site in range(len(room)):
        _pack_site(bidders, rings, site, room[site], held, earns[site])


@inner
def _pack_site(
    bidders: _Bidders, rings: Rings, site: int, room: float, held: Floats, earns: Floats
) -> None:
    """`held` is each ring's own bids and demand. It starts and ends as zeros."""
    x, y, z = rings.point_m[site, 0], rings.point_m[site, 1], rings.point_m[site, 2]
    at, outer_m2 = bidders.point_m, rings.outer_m[site] ** 2
    widest, earned, load = len(earns) - 1, 0.0, 0.0
    for user in range(len(bidders.bid)):
        square_m2 = (at[user, 0] - x) ** 2 + (at[user, 1] - y) ** 2 + (at[user, 2] - z) ** 2
        ring = ring_of(rings, square_m2)
        if ring > widest or square_m2 > outer_m2:
            continue
        bid, demand = bidders.bid[user], bidders.demand[user]
        held[ring, 0] += bid
        held[ring, 1] += demand
        earned, load = earned + bid, load + demand
        while widest >= ring and load > room:
            earns[widest] = earned - (load - room) * bid / demand
            earned, load = earned - held[widest, 0], load - held[widest, 1]
            held[widest, 0] = held[widest, 1] = 0.0
            widest -= 1
    earned = 0.0
    for unfilled in range(widest + 1):
        earned += held[unfilled, 0]
        earns[unfilled] = earned
        held[unfilled, 0] = held[unfilled, 1] = 0.0
