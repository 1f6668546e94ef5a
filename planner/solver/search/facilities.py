"""Capacitated facility location in two steps: find good sets of sites, then pack users into them.

A set's transport value is a lower bound on any packing, so only those under the best plan's cost
are packed: all briefly, and the best of them at length. Each cycle takes longer than the last.
"""

from collections.abc import Iterator

import numpy as np

from planner.core.arrays import Floats
from planner.solver.network import Network, NetworkPlan
from planner.solver.search.packing import pack
from planner.solver.search.site_sets import anneal_sets, new_site_sets

_FIRST_WORK_PER_LINK = 1_000
_GROWTH = 1.6
_STEPS = 20  # Temperatures in one cooling.
# As shares of the cost for each site. Hotter forgets the start, colder freezes.
_HOTTEST, _COLDEST = 0.15, 0.015
_MOST_SETS_TO_PACK = 8
_MOST_PACKING_WORK = 2e8  # A round cannot end in the middle of one.
_SLACK_STEP = 0.002  # Of capacity, held back from the sets when none could be packed.


class FacilitySearcher:
    def __init__(self, network: Network, seed: int) -> None:
        self.network = network
        self.site_order = np.arange(network.site_count)
        """The most promising first."""
        self._random = np.random.default_rng(seed)
        self._steps = self._cycles()
        self._found: NetworkPlan | None = None

    def use(self, network: Network) -> None:
        """Take up more links in the next cycle."""
        self.network = network

    def advance(self, best: NetworkPlan, work: float, remaining_work: float) -> NetworkPlan | None:
        self._best, self._remaining_work = best, remaining_work
        while work > 0:
            work -= next(self._steps)
        return self._found

    def _cycles(self) -> Iterator[float]:
        """Does a little at a time, and yields how much work that was."""
        work, slack = float(_FIRST_WORK_PER_LINK * self.network.link_count), 0.0
        while True:
            network, work = self.network, max(1e5, min(work, self._remaining_work / 2.5))
            is_on = network.always_on.copy()
            is_on[self._best.user_site] = True
            sets = new_site_sets(network, is_on, self._seed())
            sets.state["demand"] *= 1 + slack
            for progress in np.linspace(0, 1, _STEPS):
                sets.ranking[:] = self.site_order
                share = _HOTTEST * (_COLDEST / _HOTTEST) ** progress
                anneal_sets(network, sets, share * self._best.cost / is_on.sum(), work / _STEPS)
                yield work / _STEPS

            cost = sets.rate[:, :-1] * sets.demand[:-1]
            packed: dict[int, float] = {}
            for kept in np.argsort(sets.kept_value)[:_MOST_SETS_TO_PACK].tolist():
                if sets.kept_value[kept] < min([self._best.cost, *packed.values()]):
                    arguments = network, cost, sets.kept_on[kept], sets.kept_dual[kept]
                    packed[kept] = self._pack(*arguments, work / 16)
                    yield work / 16
            if packed:
                kept = min(packed, key=packed.__getitem__)
                arguments = network, cost, sets.kept_on[kept], sets.kept_dual[kept]
                for _ in range(1 + int(work / 2 / _MOST_PACKING_WORK)):
                    packed[kept] = min(packed[kept], self._pack(*arguments, work / 2))
                    yield min(work / 2, _MOST_PACKING_WORK)
                slack = slack / 2 if packed[kept] < np.inf else 2 * slack + _SLACK_STEP
            work *= _GROWTH

    def _pack(
        self, network: Network, cost: Floats, is_on: np.ndarray, dual: Floats, work: float
    ) -> float:
        """Keeps the plan if it is the best that this searcher has found, and returns its cost."""
        sites, work = np.flatnonzero(is_on), min(work, _MOST_PACKING_WORK)
        limits = network.demand, np.minimum(network.capacity[sites], 2 * network.demand.sum())
        column = pack(np.ascontiguousarray(cost[sites].T), *limits, dual[sites], work, self._seed())
        if column is None:
            return np.inf
        user_site = sites[column].astype(np.int32)
        links, load = network.links_of(user_site), np.bincount(column, network.demand, len(sites))
        if links.min() < 0 or (load > limits[1]).any():
            return np.inf
        total = float(network.paid_by(links).sum() + network.link_cost[links].sum())
        if self._found is None or total < self._found.cost:
            self._found = NetworkPlan(user_site, total, 0.0)
        return total

    def _seed(self) -> int:
        return int(self._random.integers(2**31))
