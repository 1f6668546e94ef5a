"""The engine's main loop: rounds of two jobs, which bound, branch or search side by side.

Jobs share nothing while they run, and their results are merged in a fixed order, so the outcome
does not depend on the number of threads or on their timing.
"""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from planner.cover.annealing import Walker
from planner.cover.shortlist import Shortlist
from planner.cover.network import NONE, Network, with_links
from planner.cover.regions import Region, Regions
from planner.cover.residual import Finish, Terms, solve_residual
from planner.cover.root import RootBound, is_crowded
from planner.cover.search import Candidate, Search
from planner.cover.standing import Pace, Standing
from planner.cover.tree import Tree
from planner.cover.tune import TUNE  # TEMP
from planner.run import Run

Job = Callable[[], Candidate | None]

_MOST_BUSY_SITES_TO_WALK = 150
_MOST_LINKS_TO_BRANCH = 150_000
_MOST_LINKS_FOR_MILP = 12_000


class Rounds:
    def __init__(self, network: Network, standing: Standing, run: Run, shortlist: Shortlist | None) -> None:
        self.network, self.standing, self.run, self.shortlist = network, standing, run, shortlist
        self.pace = Pace(run)
        self.root = RootBound(network, standing.best, shortlist)
        self.tree: Tree | None = None
        self.regions: Regions | None = None
        self.walkers: list[Walker] = []
        busy = len(np.unique(standing.best.user_site))
        if busy > TUNE("walk", _MOST_BUSY_SITES_TO_WALK) or is_crowded(network):
            self.regions = Regions(network, standing.best, self.root.key_users, run.seed)
        else:
            self.walkers = [Walker(network, 1000 * run.seed + number) for number in range(2)]
        self._cut: list[Region] = []
        self._guided = False
        self._improved_at = 0.0
        self._near_at = math.inf
        self._milp: Future[Finish] | None = None
        self._reduced_at = math.inf

    def play(self, report: Callable[[], bool]) -> None:
        with ThreadPoolExecutor(1) as pool:
            while not self.pace.is_over and not self._is_settled() and not report():
                work = self.pace.round_work
                jobs, work = self._jobs(work)
                if len(jobs) > 1 and self.run.threads > 1:
                    second = pool.submit(jobs[1])
                    plans = [jobs[0](), second.result()]
                else:
                    plans = [job() for job in jobs]
                self.pace.end_round(work)
                self._merge(plans)
                if TUNE("log", 0) and self.pace.round % TUNE("log", 0) == 0:
                    print(f"r{self.pace.round} t={self.run.elapsed_s:.2f} w={self.pace.spent_work/1e9:.2f} cost={self.standing.cost:.7g} ex={self.standing.best.excess_weight:.4g} bound={self.standing.bound:.7g} root={self.root.ascent.bound:.7g} step={self.root.ascent.step:.2g} rev={self.root._reviews} key={self.root.key_users.sum()} L={self.network.link_count} done={self.root.is_done}", self.tree and (self.tree.network.link_count, len(self.tree.nodes), sum(e.expanded for e in self.tree.explorers)), flush=True)
        if not self.root.is_done and self.root.bound == -math.inf:
            self.root.finish()
            self.standing.raise_bound(self.root.bound)

    def _is_settled(self) -> bool:
        if self.standing.is_near_enough:
            self._near_at = min(self._near_at, self.pace.spent_work)
        return self.standing.is_closed or self.pace.spent_work > 1.5 * self._near_at + 2e8

    def _jobs(self, work: float) -> tuple[list[Job], float]:
        standing, pace = self.standing, self.pace
        if self.regions:
            work = max(work, min(TUNE("rwork", 3e8), pace.remaining_work / 10, pace.spent_work / 3))
        jobs: list[Job] = []
        if not self.root.is_done:
            jobs.append(partial(self.root.advance, work, standing.cost, standing.cutoff()))
        elif self.tree and self.tree.can_grow:
            hands = self._tree_hands()
            jobs += [partial(e.explore, work, standing, self.run) for e in self.tree.deal(hands)] if hands else []
        if self.regions:
            self._cut = self.regions.cut(2 - len(jobs), TUNE("rsize", 40))
            jobs += [partial(region.improve, work, self.run) for region in self._cut]
        else:
            for walker in self.walkers[: 2 - len(jobs)]:
                jobs.append(partial(walker.walk, standing.best, work, pace.remaining_work))
        return jobs, work

    def _tree_hands(self) -> int:
        standing = self.standing
        closed = (standing.bound - self.root.bound) / (standing.cost - self.root.bound)
        is_stale = self.pace.spent_work > TUNE("stale", 2) * self._improved_at
        if closed > 0.4 and is_stale:
            return 2 if self.pace.round % 4 else 1
        return 1

    def _merge(self, plans: list[Candidate | None]) -> None:
        standing, root, before = self.standing, self.root, self.standing.best
        if self.regions:
            for region in self._cut:
                self.regions.put_back(region)
            if not self.regions.plan is None and not standing.best.beats(self.regions.plan):
                standing.best = self.regions.plan
        for plan in plans:
            standing.offer(plan)
        if standing.best.beats(before):
            self._improved_at = self.pace.spent_work
        standing.raise_bound(root.bound)
        if self.tree:
            self.tree.gather()
            standing.raise_bound(min(self.tree.bound, standing.cutoff()))
        if not self._guided:
            self._follow_root()
        if root.is_done and not self.tree and not self.shortlist and root.key_users.all():
            self._plant_tree()
        if self.regions and standing.best is not self.regions.plan:
            self.regions.use(self.network, standing.best)

    def _follow_root(self) -> None:
        root, shortlist = self.root, self.shortlist
        if not root.is_done and self.pace.share_spent > TUNE("rootshare", 0.6):
            root.finish()
            self.standing.raise_bound(root.bound)
            root.unlisted = None
        hints, upgrade_price = root.hints(), root.prices[self.network.user_count :]
        if shortlist and root.unlisted:
            unlisted, root.unlisted = root.unlisted, None
            if unlisted.gain.sum() > 0.01 * (self.standing.cost - root.ascent.bound) and shortlist.widen(unlisted.reach, unlisted.gain):
                self.network = shortlist.network
                root.use(self.network, is_complete=shortlist.is_complete)
                if shortlist.is_complete:
                    self.shortlist = None
                for walker in self.walkers:
                    walker.use(self.network)
                if self.regions:
                    self.regions.use(self.network, self.standing.best)
        for walker in self.walkers:
            walker.guide(hints, upgrade_price)
        if self.regions:
            self.regions.hints, self.regions.upgrade_price = hints, upgrade_price
            self.regions.key_users |= root.key_users
        if root.is_done:
            self._guided = True
            search = Search(self.network, 0)
            search.guide(upgrade_price)
            plan = search.complete(paid=np.median(hints, axis=0), should_stop=lambda: self.run.expired)
            if TUNE("log", 0): print("rounded", plan.cost, plan.excess_weight)
            self.standing.offer(plan)

    def _plant_tree(self) -> None:
        standing, network = self.standing, self.network
        gap = standing.cost - self.root.bound
        if gap > 0.8 * self._reduced_at or standing.is_closed:
            return
        self._reduced_at = gap
        bound, costs = self.root.ascent.level_costs()
        keep = bound + costs.link_excess < standing.cutoff()
        used = network.links_of(standing.best.user_site)
        keep[used[used != NONE]] = True
        reduced = with_links(network, np.flatnonzero(keep))
        for walker in self.walkers:
            walker.use(reduced)
        if TUNE("milp", 0):
            import time; t=time.process_time()
            if self.pace.spent_work < TUNE("milp", 0):
                self._reduced_at = math.inf
                return
            f = solve_residual(reduced, Terms(standing.cutoff(), 9e-5 * standing.cost), self.run)
            print("milp", reduced.link_count, f.bound, f.is_proved, time.process_time()-t)
            if f.user_site is not None: standing.offer(Search(network, 0).resume(f.user_site))
            standing.raise_bound(f.bound)
            return
        if reduced.link_count <= _MOST_LINKS_TO_BRANCH and not TUNE("notree", 0):
            self.tree = Tree(reduced, self.root.ascent, self.root.prices, self.run.seed)
