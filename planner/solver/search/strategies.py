"""The ways to spend a round on better plans. Each says which networks it supports."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle

import numpy as np

from planner.core.arrays import NONE, Flags
from planner.solver.bound.key_users import KeyUserBound
from planner.solver.bound.root import RootBound
from planner.solver.budget import WorkBudget
from planner.solver.incumbent import Incumbent
from planner.solver.network import Network, NetworkPlan, with_links
from planner.solver.params import SolverParams
from planner.solver.search.annealing import Annealer, RestartedAnnealing
from planner.solver.search.covers import CoverAnnealing
from planner.solver.search.facilities import FacilitySearcher
from planner.solver.search.partial_cover import PartialCoverSearcher
from planner.solver.search.regions import Improvement, Region, Regions
from planner.solver.search.set_cover import SetCoverSearcher
from planner.solver.search.swaps import SwapSearcher

Job = Callable[[], NetworkPlan | None]

# A round must outweigh its setting up, and still end soon enough to keep to the time limit.
_WORK_PER_LINK = 50
_LEAST_REGION_WORK = 1e7
_MOST_ROUND_WORK = 3e8
# On a cluster it must outweigh cutting out and sending many regions too.
_CLUSTER_WORK_PER_LINK, _MOST_CLUSTER_WORK = 2_000.0, 8e8


class SearchStrategy(ABC):
    @staticmethod
    @abstractmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool: ...

    def __init__(
        self,
        root: RootBound,
        incumbent: Incumbent[NetworkPlan],
        budget: WorkBudget,
        params: SolverParams,
    ) -> None:
        self.root, self.incumbent, self.budget, self.params = root, incumbent, budget, params
        self._begin(range(1000 * budget.run.seed, 1000 * budget.run.seed + budget.jobs))

    @abstractmethod
    def _begin(self, seeds: range) -> None: ...

    @property
    def round_work(self) -> float:
        return self.budget.round_work

    @property
    def key_users(self) -> Flags:
        return self.root.key_users

    @abstractmethod
    def jobs(self, count: int, work: float) -> list[Job]: ...

    def collect(self, plans: list[NetworkPlan | None]) -> None:
        for plan in plans:
            self.incumbent.offer(plan)

    @abstractmethod
    def follow_root(self) -> None:
        """Take up the root's latest hints and prices."""

    @abstractmethod
    def widen(self, network: Network) -> None:
        """Go on with more links."""

    def narrow(self, network: Network) -> None:
        """Only the key users' links in `network` can be part of a better plan."""
        return


class WholeSearch(SearchStrategy):
    """Anneals the whole plan, again and again."""

    @staticmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool:
        return True

    def _begin(self, seeds: range) -> None:
        self._annealers = [RestartedAnnealing(self.root.network, seed) for seed in seeds]

    def jobs(self, count: int, work: float) -> list[Job]:
        arguments = (self.incumbent.best, work, self.budget.remaining_work)
        return [partial(annealer.advance, *arguments) for annealer in self._annealers[:count]]

    def follow_root(self) -> None:
        for annealer in self._annealers:
            annealer.guide(self.root.hints(), self.root.upgrade_price)

    def widen(self, network: Network) -> None:
        for annealer in self._annealers:
            annealer.use(network)

    narrow = widen


class CoverSearch(SearchStrategy):
    """Anneals disks, with no assignment of users."""

    @staticmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool:
        return network.is_pure_cover

    def _begin(self, seeds: range) -> None:
        start = (self.root.network, self.root.key_users, self.incumbent.best)
        self._annealers = [CoverAnnealing(*start, seed) for seed in seeds]

    @property
    def round_work(self) -> float:
        """Enough to outweigh the passes over every link that a round takes."""
        ample = min(_WORK_PER_LINK * self.root.network.link_count, self.budget.remaining_work / 20)
        return max(self.budget.round_work, min(ample, _MOST_ROUND_WORK))

    @property
    def key_users(self) -> Flags:
        return np.logical_or.reduce([annealer.key_users for annealer in self._annealers])

    def jobs(self, count: int, work: float) -> list[Job]:
        arguments = (self.incumbent.best, work, self.budget.remaining_work)
        return [partial(annealer.advance, *arguments) for annealer in self._annealers[:count]]

    def collect(self, plans: list[NetworkPlan | None]) -> None:
        super().collect(plans)
        key_users = self.key_users
        for annealer in self._annealers:
            annealer.key_users |= key_users

    def follow_root(self) -> None:
        hints = self.root.hints()
        for annealer in self._annealers:
            annealer.guide(hints, self.root.key_users)

    def widen(self, network: Network) -> None:
        for annealer in self._annealers:
            annealer.use(network)


class _SiteSearch(SearchStrategy):
    """A searcher for each job, on which sites are on."""

    _searchers: Sequence[SetCoverSearcher | PartialCoverSearcher | SwapSearcher | FacilitySearcher]

    def jobs(self, count: int, work: float) -> list[Job]:
        arguments = (self.incumbent.best, work, self.budget.remaining_work)
        return [partial(searcher.advance, *arguments) for searcher in self._searchers[:count]]

    def widen(self, network: Network) -> None:
        for searcher in self._searchers:
            searcher.use(network)


class SetCoverSearch(_SiteSearch):
    @staticmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool:
        is_dense = params.row_generation.is_dense(network.user_count, network.site_count)
        is_free = not len(network.link_cost) and not len(network.backup_group)
        is_cover = is_free and np.isinf(network.capacity).all() and network.is_flat
        return bool(is_cover) and not (is_dense and network.is_pure_cover)

    def _begin(self, seeds: range) -> None:
        self._searchers = [SetCoverSearcher(self.root.network, seed) for seed in seeds]

    def follow_root(self) -> None:
        network, used = self.root.network, self.incumbent.best.user_site
        if not self.root.is_done or network.may_leave_out:
            return
        for searcher, size in zip(self._searchers, cycle(self.params.core.sites_per_user)):
            is_core = network.always_on.copy()
            is_core[used[used != NONE]] = is_core[network.link_site[self.root.core(size)]] = True
            is_bare = np.bincount(network.link_user, is_core[network.link_site]) == 0
            is_core[network.link_site[is_bare[network.link_user]]] = True
            searcher.use(with_links(network, np.flatnonzero(is_core[network.link_site])))


class PartialCoverSearch(_SiteSearch):
    _searchers: list[PartialCoverSearcher]

    @staticmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool:
        return KeyUserBound.supports(network, params)

    def _begin(self, seeds: range) -> None:
        self._searchers = [PartialCoverSearcher(self.root.network, seed) for seed in seeds]

    @property
    def round_work(self) -> float:
        """At least a step of the bound."""
        return max(
            self.budget.round_work, min(5.0 * self.root.network.link_count, _MOST_ROUND_WORK)
        )

    def follow_root(self) -> None:
        for searcher in self._searchers:
            searcher.is_hinted = self.root.ascent.fractional_plan()[0].max(axis=0) > 0


class SwapSearch(_SiteSearch):
    _searchers: list[SwapSearcher]

    @staticmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool:
        return bool(np.isinf(network.capacity).all()) and _is_facility_location(network)

    def _begin(self, seeds: range) -> None:
        self._searchers = [SwapSearcher(self.root.network, seed) for seed in seeds]

    def follow_root(self) -> None:
        is_on = (self.root.ascent.fractional_plan()[0] > 0).astype(float)
        for searcher in self._searchers:
            searcher.hints = is_on

    def narrow(self, network: Network) -> None:
        self.widen(network)


class FacilitySearch(_SiteSearch):
    _searchers: list[FacilitySearcher]

    @staticmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool:
        limits, users = params.facilities, network.user_count
        is_small = plan.busy_sites * users <= limits.most_open_pairs
        is_sized = (
            is_small and limits.least_pairs <= network.site_count * users <= limits.most_pairs
        )
        return is_sized and _is_facility_location(network) and bool(network.demand.any())

    def _begin(self, seeds: range) -> None:
        self._searchers = [FacilitySearcher(self.root.network, seed) for seed in seeds]

    def follow_root(self) -> None:
        network, costs = self.root.network, self.root.ascent.reduced_costs()[1]
        top_levels = network.site_start[1:] + np.arange(network.site_count)
        order = np.argsort(costs.level_reduced_cost[top_levels], kind="stable")
        for searcher in self._searchers:
            searcher.site_order = order


def _is_facility_location(network: Network) -> bool:
    """Fixed costs and link costs, and no limits but capacities and `max_sites`."""
    is_plain = network.budget == np.inf and not (network.is_exclusive or network.may_leave_out)
    has_link_costs = len(network.link_cost) > 0 and not len(network.link_saving)
    return is_plain and has_link_costs and not len(network.backup_group) and network.is_flat


class RegionSearch(SearchStrategy):
    """Anneals a region of a large plan on each thread, or on each core of a cluster."""

    @staticmethod
    def supports(network: Network, plan: NetworkPlan, params: SolverParams) -> bool:
        return plan.busy_sites > params.regions.least_busy_sites

    def _begin(self, seeds: range) -> None:
        network, start = self.root.network, self.incumbent.best
        if start.split:
            start = Annealer(network, 0).complete(start.user_site)
        self._regions = Regions(network, start, self.budget.run.seed)
        sizes = self.params.regions
        self._size = (
            sizes.sites_per_cover_region if network.is_pure_cover else sizes.sites_per_region
        )
        self._searched: list[tuple[Region, Improvement | None]] = []
        self.follow_root()

    @property
    def round_work(self) -> float:
        """Short at first, so that every part of the plan soon gets a visit."""
        rounds_per_sweep = self.incumbent.best.busy_sites / (self._size * self.budget.jobs)
        sweep_work = min(self.budget.spent_work / 1.5, self.budget.remaining_work / 2)
        affordable = sweep_work / max(rounds_per_sweep, 3)
        if self.budget.run.cluster:
            return min(_CLUSTER_WORK_PER_LINK * self.root.network.link_count, _MOST_CLUSTER_WORK)
        return float(np.clip(affordable, _LEAST_REGION_WORK, _MOST_ROUND_WORK))

    def jobs(self, count: int, work: float) -> list[Job]:
        regions, run = self._regions, self.budget.run
        count = run.cores if run.cluster else count
        if regions.plan is not self.incumbent.best and self.incumbent.best.split is None:
            regions.use(regions.network, self.incumbent.best)
        return [partial(self._improve, regions.cut(count, self._size), work)] if count else []

    def _improve(self, cut: list[Region], work: float) -> None:
        run = self.budget.run
        jobs = [partial(region.subproblem.improve, work, run.deadline) for region in cut]
        self._searched = list(zip(cut, run.map_until(jobs, run.grace_deadline), strict=True))

    def collect(self, plans: list[NetworkPlan | None]) -> None:
        for region, improvement in self._searched:
            if improvement:
                self._regions.put_back(region, improvement)
        self._searched = []
        if not self.incumbent.best.beats(self._regions.plan):
            self.incumbent.best = self._regions.plan

    def follow_root(self) -> None:
        self._regions.guide(self.root.hints(), self.root.upgrade_price, self.root.key_users)

    def widen(self, network: Network) -> None:
        self._regions.use(network, self._regions.plan)
