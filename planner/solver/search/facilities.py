"""This search finds good sets of sites, and then packs users into their capacities.

A set's transport value is a lower bound on any packing, so only those under the best plan's cost
are packed: all briefly, and the best of them at length. Each cycle takes longer than the last.
"""

from collections.abc import Iterator

import numpy as np

from planner.core.arrays import Floats
from planner.solver.link_arrays import ArrayPlan, LinkArrays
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
    """A `FacilitySearcher` goes through cycles of choosing sites and packing users."""

    def __init__(self, arrays: LinkArrays, seed: int) -> None:
        self.arrays = arrays
        self.site_order = np.arange(arrays.site_count)
        """The most promising sites come first."""
        self._random = np.random.default_rng(seed)
        self._steps = self._cycles()
        self._found: ArrayPlan | None = None

    def use(self, arrays: LinkArrays) -> None:
        """Take up more links in the next cycle."""
        self.arrays = arrays

    def advance(self, best: ArrayPlan, work: float, remaining_work: float) -> ArrayPlan | None:
        """Search for about `work`, and return the best plan that this searcher has found."""
        self._best, self._remaining_work = best, remaining_work
        while work > 0:
            work -= next(self._steps)
        return self._found

    def _cycles(self) -> Iterator[float]:
        """Search a little at a time, and yield how much work that was."""
        work, slack = float(_FIRST_WORK_PER_LINK * self.arrays.link_count), 0.0
        while True:
            arrays, work = self.arrays, max(1e5, min(work, self._remaining_work / 2.5))
            is_on = arrays.always_on.copy()
            is_on[self._best.user_site] = True
            sets = new_site_sets(arrays, is_on, self._seed())
            sets.state["demand"] *= 1 + slack
            for progress in np.linspace(0, 1, _STEPS):
                sets.ranking[:] = self.site_order
                share = _HOTTEST * (_COLDEST / _HOTTEST) ** progress
                anneal_sets(arrays, sets, share * self._best.cost / is_on.sum(), work / _STEPS)
                yield work / _STEPS

            cost = sets.rate[:, :-1] * sets.demand[:-1]
            packed: dict[int, float] = {}
            for kept in np.argsort(sets.kept_value)[:_MOST_SETS_TO_PACK].tolist():
                if sets.kept_value[kept] < min([self._best.cost, *packed.values()]):
                    arguments = arrays, cost, sets.kept_on[kept], sets.kept_dual[kept]
                    packed[kept] = self._pack(*arguments, work / 16)
                    yield work / 16
            if packed:
                kept = min(packed, key=packed.__getitem__)
                arguments = arrays, cost, sets.kept_on[kept], sets.kept_dual[kept]
                for _ in range(1 + int(work / 2 / _MOST_PACKING_WORK)):
                    packed[kept] = min(packed[kept], self._pack(*arguments, work / 2))
                    yield min(work / 2, _MOST_PACKING_WORK)
                slack = slack / 2 if packed[kept] < np.inf else 2 * slack + _SLACK_STEP
            work *= _GROWTH

    def _pack(
        self, arrays: LinkArrays, cost: Floats, is_on: np.ndarray, dual: Floats, work: float
    ) -> float:
        """Pack users into a set of sites, keep the plan if it is best, and return its cost."""
        sites, work = np.flatnonzero(is_on), min(work, _MOST_PACKING_WORK)
        limits = arrays.demand, np.minimum(arrays.capacity[sites], 2 * arrays.demand.sum())
        column = pack(np.ascontiguousarray(cost[sites].T), *limits, dual[sites], work, self._seed())
        if column is None:
            return np.inf
        user_site = sites[column].astype(np.int32)
        links, load = arrays.links_of(user_site), np.bincount(column, arrays.demand, len(sites))
        if links.min() < 0 or (load > limits[1]).any():
            return np.inf
        total = float(arrays.paid_by(links).sum() + arrays.link_cost[links].sum())
        if self._found is None or total < self._found.cost:
            self._found = ArrayPlan(user_site, total, 0.0)
        return total

    def _seed(self) -> int:
        return int(self._random.integers(2**31))
