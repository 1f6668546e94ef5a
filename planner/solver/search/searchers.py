"""Three ways to spend a round on better plans, and which of them suits a network."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from planner.core.arrays import Flags
from planner.solver.bound.root import RootBound
from planner.solver.network import Network
from planner.solver.search.annealing import Walker
from planner.solver.search.disk_walker import DiskWalker
from planner.solver.search.regions import Region, Regions
from planner.solver.search.walk import Candidate
from planner.solver.standing import JOBS_PER_ROUND, Pace, Standing

Job = Callable[[], Candidate | None]

_MOST_BUSY_SITES_TO_WALK = 150
_SITES_PER_REGION = 40
_WORK_PER_LINK = 50
_LEAST_REGION_WORK = 1e7
_MOST_ROUND_WORK = 3e8


class Searchers(ABC):
    def __init__(self, root: RootBound, standing: Standing, pace: Pace) -> None:
        self.root, self.standing, self.pace = root, standing, pace
        self._seeds = range(1000 * pace.run.seed, 1000 * pace.run.seed + JOBS_PER_ROUND)

    @property
    def round_work(self) -> float:
        return self.pace.round_work

    @property
    def key_users(self) -> Flags:
        return self.root.key_users

    @abstractmethod
    def jobs(self, count: int, work: float) -> list[Job]: ...

    def collect(self, plans: list[Candidate | None]) -> None:
        for plan in plans:
            self.standing.offer(plan)

    @abstractmethod
    def follow_root(self) -> None:
        """Take up the root's latest hints and prices."""

    @abstractmethod
    def widen(self, network: Network) -> None:
        """Go on with more links."""

    def narrow(self, network: Network) -> None:
        """Only the key users' links in `network` can be part of a better plan."""
        return


def choose_searchers(root: RootBound, standing: Standing, pace: Pace) -> Searchers:
    if root.network.is_pure_cover:
        return _DiskWalkers(root, standing, pace)
    if standing.busy_sites > _MOST_BUSY_SITES_TO_WALK:
        return _RegionSearchers(root, standing, pace)
    return _Walkers(root, standing, pace)


class _Walkers(Searchers):
    def __init__(self, root: RootBound, standing: Standing, pace: Pace) -> None:
        super().__init__(root, standing, pace)
        self._walkers = [Walker(root.network, seed) for seed in self._seeds]

    def jobs(self, count: int, work: float) -> list[Job]:
        arguments = (self.standing.best, work, self.pace.remaining_work)
        return [partial(walker.walk, *arguments) for walker in self._walkers[:count]]

    def follow_root(self) -> None:
        for walker in self._walkers:
            walker.guide(self.root.hints(), self.root.upgrade_price)

    def widen(self, network: Network) -> None:
        for walker in self._walkers:
            walker.use(network)

    narrow = widen


class _DiskWalkers(Searchers):
    def __init__(self, root: RootBound, standing: Standing, pace: Pace) -> None:
        super().__init__(root, standing, pace)
        start = (root.network, root.key_users, standing.best)
        self._walkers = [DiskWalker(*start, seed) for seed in self._seeds]

    @property
    def round_work(self) -> float:
        """Enough to outweigh the passes over every link that a round takes."""
        ample = min(_WORK_PER_LINK * self.root.network.link_count, self.pace.remaining_work / 20)
        return max(self.pace.round_work, min(ample, _MOST_ROUND_WORK))

    @property
    def key_users(self) -> Flags:
        return np.logical_or.reduce([walker.key_users for walker in self._walkers])

    def jobs(self, count: int, work: float) -> list[Job]:
        arguments = (self.standing.best, work, self.pace.remaining_work)
        return [partial(walker.walk, *arguments) for walker in self._walkers[:count]]

    def collect(self, plans: list[Candidate | None]) -> None:
        super().collect(plans)
        key_users = self.key_users
        for walker in self._walkers:
            walker.key_users |= key_users

    def follow_root(self) -> None:
        hints = self.root.hints()
        for walker in self._walkers:
            walker.guide(hints, self.root.key_users)

    def widen(self, network: Network) -> None:
        for walker in self._walkers:
            walker.use(network)


class _RegionSearchers(Searchers):
    def __init__(self, root: RootBound, standing: Standing, pace: Pace) -> None:
        super().__init__(root, standing, pace)
        self._regions = Regions(root.network, standing.best, pace.run.seed)
        self._cut: list[Region] = []

    @property
    def round_work(self) -> float:
        """Short at first, so that every part of the plan soon gets a visit."""
        pace = self.pace
        rounds_per_sweep = self.standing.busy_sites / (_SITES_PER_REGION * JOBS_PER_ROUND)
        sweep_work = min(pace.spent_work / 1.5, pace.remaining_work / 2)
        affordable = sweep_work / max(rounds_per_sweep, 3)
        return float(np.clip(affordable, _LEAST_REGION_WORK, _MOST_ROUND_WORK))

    def jobs(self, count: int, work: float) -> list[Job]:
        regions = self._regions
        if regions.plan is not self.standing.best:
            regions.use(regions.network, self.standing.best)
        self._cut = regions.cut(count, _SITES_PER_REGION)
        return [partial(region.improve, work, self.pace.run) for region in self._cut]

    def collect(self, plans: list[Candidate | None]) -> None:
        for region in self._cut:
            self._regions.put_back(region)
        if not self.standing.best.beats(self._regions.plan):
            self.standing.best = self._regions.plan

    def follow_root(self) -> None:
        self._regions.guide(self.root.hints(), self.root.upgrade_price)

    def widen(self, network: Network) -> None:
        self._regions.use(network, self.standing.best)
