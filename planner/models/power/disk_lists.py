"""Which disks `primal-dual` needs, so that a large input never lists every site-user pair.

It runs on each site's small disks. Prices only rise, so a larger disk that the final prices do not
pay for was never tight, and leaving it out changed nothing. If they might, it runs again with more.
"""

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Floats, Rows
from planner.geo.neighbours import nearest_site
from planner.links.source import LinkTable
from planner.links.spatial import DistanceLinks
from planner.solver.problem import UNSERVED, CoverProblem

_FEW_LINKS = 2_000_000  # Listing this many costs less than running twice.
_MOST_LINKS = 25_000_000  # Limits memory.
_CELL_COUNT = 4096  # More groups of users limit the prices in a disk more closely, and take longer.
_HEADROOM = 1.15  # Lists a little more than is asked for, to save a further run.


def disk_cost(problem: CoverProblem, site: Rows, reach: Floats) -> Floats:
    """A site that must stay on has its fixed cost paid already."""
    cost = np.where(problem.forced_on, 0.0, problem.fixed_cost)[site]
    return cost + problem.reach_cost(site, reach) if problem.reach_cost else cost


class DiskLists:
    """The radius out to which each site's disks are listed."""

    def __init__(self, problem: CoverProblem) -> None:
        assert isinstance(problem.links, DistanceLinks)
        self._problem, self._positions = problem, problem.links.positions
        self.cut_short = False
        """Whether disks that might matter had to be left out."""
        self._radius_m = problem.reach_limit
        if problem.links.has_more_than(_FEW_LINKS, problem.reach_limit):
            site, distance_m = nearest_site(self._positions, problem.in_service)
            radius_m = np.full(problem.site_count, 2 * np.median(distance_m))
            np.maximum.at(radius_m, site, distance_m)
            self._radius_m = np.minimum(1.5 * radius_m, problem.reach_limit)

    def links(self) -> LinkTable:
        return self._problem.links.within(self._radius_m)

    def widen(self, price: Floats, user_site: Rows, room: Floats) -> bool:
        """Take in the disks that these prices might pay for. False if there is nothing to add."""
        problem = self._problem
        open_sites = np.flatnonzero(self._radius_m < problem.reach_limit)
        if not len(open_sites):
            return False
        waiting = user_site == UNSERVED
        price = np.where(waiting, price.max(), price)
        # A site is never paid by more users than it holds.
        own = np.bincount(user_site[~waiting], price[~waiting], problem.site_count)
        least_demand = problem.demand.min()
        with np.errstate(divide="ignore", invalid="ignore"):
            most_paid = own + np.nan_to_num(np.floor(room / least_demand) * price.max(), nan=np.inf)
        cells = _Cells(self._positions.user_points_m, price)
        wanted_m = self._radius_m.copy()
        for site in open_sites:
            gap_m, paid = cells.prices_around(self._positions.site_points_m[site])
            gap_m = np.maximum(gap_m, self._radius_m[site])
            cost = disk_cost(problem, np.full(len(gap_m), site), gap_m)
            if len(payable := np.flatnonzero(cost <= np.minimum(paid, most_paid[site]))):
                furthest_m = gap_m[min(payable[-1] + 1, len(gap_m) - 1)]
                wanted_m[site] = np.inf if payable[-1] == len(gap_m) - 1 else furthest_m
        if problem.coverage >= 1 and waiting.any():
            wanted_m[room >= problem.demand[waiting].min()] = np.inf
        return self._grow_to(wanted_m)

    def _grow_to(self, wanted_m: Floats) -> bool:
        """At most threefold at a time: with more disks, prices fall and fewer are wanted."""
        short = (wanted_m > self._radius_m) & (self._radius_m < self._problem.reach_limit)
        grown_m = np.minimum(_HEADROOM * wanted_m, 3 * self._radius_m + 1)
        radius_m = np.where(short, np.minimum(grown_m, self._problem.reach_limit), self._radius_m)
        if not short.any():
            return False
        self.cut_short = self._problem.links.has_more_than(_MOST_LINKS, radius_m)
        self._radius_m = radius_m
        return not self.cut_short


class _Cells:
    """The users in a few thousand small groups, each with the sum of its prices."""

    def __init__(self, points_m: Floats, price: Floats) -> None:
        seeds_m = points_m[KDTree(points_m).indices[:: 1 + len(points_m) // _CELL_COUNT]]
        _, cell = KDTree(seeds_m).query(points_m)
        used, cell = np.unique(cell, return_inverse=True)
        self._centre_m, self._price = seeds_m[used], np.bincount(cell, price)
        self._spread_m = np.zeros(len(used))
        offset_m = np.linalg.norm(points_m - self._centre_m[cell], axis=1)
        np.maximum.at(self._spread_m, cell, offset_m)

    def prices_around(self, point_m: Floats) -> tuple[Floats, Floats]:
        """Rising distances, and a limit on the prices within a disk that ends before the next."""
        gap_m = np.linalg.norm(self._centre_m - point_m, axis=1) - self._spread_m
        order = np.argsort(gap_m)
        return gap_m[order], np.cumsum(self._price[order])
