"""Closing the gap that the root bound leaves: by branching on reach, and then by a MILP."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from planner.core.arrays import NONE, Flags
from planner.core.run import OPTIMAL_GAP, Run
from planner.solver.bound.root import RootBound
from planner.solver.bound.volume import PriceAscent
from planner.solver.network import Network, among_users, with_links
from planner.solver.proof.residual import Finish, Terms, solve_residual
from planner.solver.proof.tree import Tree
from planner.solver.search.layout import Painter
from planner.solver.search.walk import Candidate, Search
from planner.solver.standing import Standing

_MOST_LINKS_TO_BRANCH = 150_000
_MOST_LINKS_FOR_MILP = 12_000
_WORK_BEFORE_MILP = 3e8
# HiGHS settles so few links in a fraction of a second, however the demands have to be packed.
FEW_LINKS = 300
_FEW_NODES = 1_000
SMALL_WORK = 1e7
_RETRY_AT_GAP_SHARE = 0.8


class Proof:
    """Works on the links that the root's prices have not ruled out."""

    def __init__(self, root: RootBound, standing: Standing, run: Run) -> None:
        self.root, self.standing, self.run = root, standing, run
        self.key_users = root.key_users.copy()
        self.reduced: Network | None = None
        """The key users' links that a better plan could use."""
        self._tree: Tree | None = None
        self._tried_at_gap = self._milp_tried_at_gap = math.inf
        self._milp: _BackgroundMilp | None = None
        self._has_tried_small = False
        self._may_try_milp = run.iteration_limit is None and _has_packing(root.network)

    @property
    def threads_in_background(self) -> int:
        return 1 if self._milp else 0

    @property
    def share_closed(self) -> float:
        """How much of the gap at the root has been closed."""
        standing = self.standing
        return (standing.bound - self.root.bound) / max(standing.cost - self.root.bound, 1e-300)

    def jobs(self, hands: int, work: float) -> list[Callable[[], None]]:
        if self._milp or not self._tree or not self._tree.can_grow:
            return []
        explorers = self._tree.deal(hands)
        return [partial(explorer.explore, work, self.standing, self.run) for explorer in explorers]

    def review(self, spent_work: float, more_key_users: Flags) -> None:
        """Take in the results of a round, and prepare the next."""
        if self._milp:
            if self._milp.is_done:
                self.close()
            return
        if self._tree:
            self._gather(self._tree)
        if self.standing.is_closed:
            return
        gap = self.standing.cost - self.root.bound
        if not self._tree and gap <= _RETRY_AT_GAP_SHARE * self._tried_at_gap:
            self._tried_at_gap = gap
            self.key_users |= more_key_users
            self._plant()
        elif self._tree and self._is_small(self._tree) and spent_work > SMALL_WORK:
            self._has_tried_small = True
            self._milp = _BackgroundMilp(self._tree.network, self.standing, self.run, _FEW_NODES)
            self._milp.wait()
            self.close()
        elif self._tree and self._may_try_milp and spent_work > _WORK_BEFORE_MILP:
            self._try_milp(gap)

    def close(self) -> None:
        """Stop the MILP, if one runs, and take what it has."""
        if not self._milp:
            return
        milp, self._milp, standing = self._milp, None, self.standing
        finish, plan = milp.stop(), milp.start
        if finish.user_site is not None:
            found = Search(self.root.network, 0).resume(finish.user_site)
            plan = found if found.beats(plan) else plan
        standing.offer(plan)
        if standing.cost < finish.bound - 1e-6 * abs(finish.bound):
            return  # A plan in hand refutes the bound, so HiGHS has had numerical trouble.
        proved_gap = standing.cost_of(plan) - finish.bound
        if finish.is_proved and proved_gap <= OPTIMAL_GAP * abs(standing.cost + standing.offset):
            # What the search found meanwhile depends on timing, and is no better to speak of.
            standing.best, standing.is_final = plan, True
        standing.raise_bound(finish.bound)

    def _is_small(self, tree: Tree) -> bool:
        is_few = tree.network.link_count <= FEW_LINKS and bool(self.key_users.all())
        return is_few and not self._has_tried_small

    def _reduce(self) -> tuple[Network, PriceAscent]:
        network, ascent, standing = self.root.network, self.root.ascent, self.standing
        if not self.key_users.all():
            network = among_users(network, self.key_users)
            ascent = PriceAscent(network)
            is_priced = np.append(self.key_users, np.ones(network.site_count, np.bool_))
            ascent.stand_at(self.root.prices[is_priced])
        bound, costs = ascent.level_costs()
        keep = bound + costs.link_excess < standing.cutoff()
        used = network.links_of(standing.best.user_site[self.key_users])
        keep[used[used != NONE]] = True
        return with_links(network, np.flatnonzero(keep)), ascent

    def _plant(self) -> None:
        self.reduced, ascent = self._reduce()
        if self.reduced.link_count <= _MOST_LINKS_TO_BRANCH:
            self._tree = Tree(self.reduced, ascent, self.run.seed)

    def _gather(self, tree: Tree) -> None:
        standing, plans = self.standing, tree.gather()
        standing.raise_bound(min(tree.bound, standing.cutoff(), *map(standing.cost_of, plans)))
        for plan in plans:
            if tree.network.user_count == len(self.key_users):
                standing.offer(plan)
            else:
                self._extend(tree, plan)

    def _extend(self, tree: Tree, key_plan: Candidate) -> None:
        """A plan that is cheaper for the key users than for all calls for a tree with more."""
        network = self.root.network
        paid = tree.network.paid_by(tree.network.links_of(key_plan.user_site))
        missed = np.zeros(network.user_count, np.bool_)
        self.standing.offer(Painter(network, self.run.seed).layout(paid, missed).candidate)
        if missed.any():
            self.key_users |= missed
            self._tree, self._tried_at_gap = None, math.inf

    def _try_milp(self, gap: float) -> None:
        if gap >= self._milp_tried_at_gap:
            return
        self._milp_tried_at_gap = gap
        reduced = self._reduce()[0]
        if reduced.link_count <= _MOST_LINKS_FOR_MILP:
            self._may_try_milp = False
            self._milp = _BackgroundMilp(reduced, self.standing, self.run)


class _BackgroundMilp:
    """HiGHS cannot be paused between rounds, so it has a thread to itself."""

    def __init__(
        self, network: Network, standing: Standing, run: Run, most_nodes: int = 2**31 - 1
    ) -> None:
        self.start, self._parent = standing.best, run
        self._run = replace(run, interrupt=Event())
        tolerance = 0.1 * OPTIMAL_GAP * abs(standing.cost + standing.offset)
        terms = Terms(standing.cutoff(), tolerance, most_nodes)
        pool = ThreadPoolExecutor(1)
        self._finish: Future[Finish] = pool.submit(solve_residual, network, terms, self._run)
        pool.shutdown(wait=False)

    @property
    def is_done(self) -> bool:
        return self._finish.done()

    def wait(self) -> None:
        while not self._parent.expired and not wait([self._finish], 0.05).done:
            pass

    def stop(self) -> Finish:
        self._run.interrupt.set()
        return self._finish.result()


def _has_packing(network: Network) -> bool:
    """Whether a knapsack that prices cannot settle is left once every reach is fixed."""
    if len(network.link_saving):
        return True
    may_leave_out = network.spare_weight > 0 or math.isfinite(network.shortfall_price)
    return bool(may_leave_out and np.ptp(network.weight) > 0)
