"""Reduced-cost fixing, a tree and a MILP close the gap that the root bound leaves.

A link whose reduced cost lifts the bound to the incumbent's cost is in no better plan. Over the
other links, `tree` branches on the sites' levels. Where who goes where is the hard part, cutting
planes do better than prices, and HiGHS is given the whole reduced problem.
"""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from planner.core.arrays import NONE, Flags
from planner.core.run import OPTIMAL_GAP, Run
from planner.solver.bound.root import RootBound
from planner.solver.bound.volume import PriceAscent
from planner.solver.branching.tree import Tree
from planner.solver.incumbent import Incumbent
from planner.solver.link_arrays import ArrayPlan, LinkArrays, among_users, with_links
from planner.solver.milp.restricted import Restricted
from planner.solver.params import BranchParams
from planner.solver.search.covers import CoverRepair

_log = logging.getLogger(__name__)


class BranchAndBound:
    """`BranchAndBound` reduces the problem, and gives what remains to the tree or to HiGHS."""

    @staticmethod
    def supports(plan: ArrayPlan, params: BranchParams) -> bool:
        """Return whether few enough sites are in use, given that all links are listed."""
        return plan.busy_sites <= params.most_busy_sites

    @staticmethod
    def is_due_early(arrays: LinkArrays, spent_work: float, params: BranchParams) -> bool:
        """Return whether a problem is so small that HiGHS should not wait for the prices or the
        tree.
        """
        is_small = (
            arrays.link_count <= params.small_links and arrays.user_count <= params.small_users
        )
        return is_small and spent_work > params.work_before_small_milp

    def __init__(
        self, root: RootBound, incumbent: Incumbent[ArrayPlan], params: BranchParams, run: Run
    ) -> None:
        self.root, self.incumbent, self.params, self.run = root, incumbent, params, run
        self.key_users = root.key_users.copy()
        self.reduced: LinkArrays | None = None
        """These are the key users' links that a better plan could use."""
        self.is_final = False
        """It is set when the incumbent is proved near enough, and must not be replaced."""
        self._tree: Tree | None = None
        self._tried_at_gap = self._milp_tried_at_gap = math.inf
        self._milp: tuple[Future[tuple[ArrayPlan | None, float]], Run, ArrayPlan] | None = None
        """HiGHS cannot be paused between rounds, so it has a thread to itself."""
        self._may_try_early = True
        self._may_try_milp = run.iteration_limit is None and _has_packing(root.arrays)

    @property
    def threads_in_background(self) -> int:
        """This is the number of threads that HiGHS is using between rounds."""
        return 1 if self._milp else 0

    @property
    def share_closed(self) -> float:
        """This is the share of the gap at the root that has been closed."""
        root_gap = max(self.incumbent.cost - self.root.bound, 1e-300)
        return (self.incumbent.bound - self.root.bound) / root_gap

    def jobs(self, count: int, work: float) -> list[Callable[[], None]]:
        """Return up to `count` jobs, which each explore the tree for about `work`."""
        if self._milp or not self._tree or not self._tree.can_grow:
            return []
        solvers = self._tree.share_out(count)
        return [partial(solver.explore, work, self.incumbent, self.run) for solver in solvers]

    def review(self, spent_work: float, more_key_users: Flags) -> None:
        """Take in the results of a round, and prepare the next."""
        incumbent, params = self.incumbent, self.params
        if self._milp:
            if self._milp[0].done():
                self.close()
            return
        if self._tree:
            self._gather(self._tree)
        if incumbent.is_closed:
            return
        gap, tree = incumbent.cost - self.root.bound, self._tree
        may_try_early = self._may_try_early and self.key_users.all()
        if not tree and gap <= params.retry_at_gap_share * self._tried_at_gap:
            self._tried_at_gap = gap
            self.key_users |= more_key_users
            self._start_tree()
        elif tree and may_try_early and self.is_due_early(tree.arrays, spent_work, params):
            self._may_try_early = False
            limits = self._tolerance, params.small_milp_nodes
            found = Restricted(tree.arrays).solve_below(incumbent.cutoff(), self.run, *limits)
            self._take(*found, incumbent.best)
        elif tree and self._may_try_milp and spent_work > params.work_before_milp:
            self._start_milp(gap)

    def close(self) -> None:
        """Stop the MILP, if one runs, and take what it has."""
        if self._milp:
            (future, run, start), self._milp = self._milp, None
            run.interrupt.set()
            self._take(*future.result(), start)

    @property
    def _tolerance(self) -> float:
        return 0.1 * OPTIMAL_GAP * abs(self.incumbent.cost + self.incumbent.offset)

    def _take(self, found: ArrayPlan | None, bound: float, plan: ArrayPlan) -> None:
        """Take in HiGHS's answer, from a run that had to beat `plan`."""
        incumbent = self.incumbent
        plan = found if found and found.beats(plan) else plan
        incumbent.offer(plan)
        if incumbent.cost < bound - 1e-6 * abs(bound):
            return  # A plan in hand refutes the bound, so HiGHS has had numerical trouble.
        if incumbent.cost_of(plan) - bound <= 2 * self._tolerance:
            # What the search found meanwhile depends on timing, and is no better to speak of.
            incumbent.best, self.is_final = plan, True
        incumbent.raise_bound(bound)

    def _reduce(self) -> tuple[LinkArrays, PriceAscent]:
        arrays, ascent, incumbent = self.root.arrays, self.root.ascent, self.incumbent
        if not self.key_users.all():
            arrays = among_users(arrays, self.key_users)
            ascent = PriceAscent(arrays)
            is_priced = np.append(self.key_users, np.ones(arrays.site_count, np.bool_))
            ascent.evaluate_at(self.root.prices[is_priced])
        bound, costs = ascent.reduced_costs()
        keep = bound + costs.link_reduced_cost < incumbent.cutoff()
        used = arrays.links_of(incumbent.best.user_site[self.key_users])
        keep[used[used != NONE]] = True
        if len(arrays.backup_group):  # The users of a group must keep the same links.
            is_paid = arrays.level_cost <= arrays.paid_by(used)[arrays.link_site]
            keep |= is_paid & arrays.is_backup[arrays.link_user]
        return with_links(arrays, np.flatnonzero(keep)), ascent

    def _start_tree(self) -> None:
        self.reduced, ascent = self._reduce()
        if self.reduced.link_count <= self.params.most_links:
            _log.info("Branching on the %s links that remain", f"{self.reduced.link_count:,}")
            self._tree = Tree(self.reduced, ascent, self.run)

    def _gather(self, tree: Tree) -> None:
        incumbent, plans = self.incumbent, tree.gather()
        incumbent.raise_bound(min(tree.bound, incumbent.cutoff(), *map(incumbent.cost_of, plans)))
        for plan in plans:
            if tree.arrays.user_count == len(self.key_users):
                incumbent.offer(plan)
            else:
                self._extend(tree, plan)

    def _extend(self, tree: Tree, key_plan: ArrayPlan) -> None:
        """Repair a plan for the key users. If it missed others, branch again with those too."""
        arrays = self.root.arrays
        paid = tree.arrays.paid_by(tree.arrays.links_of(key_plan.user_site))
        missed = np.zeros(arrays.user_count, np.bool_)
        self.incumbent.offer(CoverRepair(arrays, self.run.seed).cover(paid, missed).plan)
        if missed.any():
            self.key_users |= missed
            self._tree, self._tried_at_gap = None, math.inf

    def _start_milp(self, gap: float) -> None:
        if gap >= self._milp_tried_at_gap:
            return
        self._milp_tried_at_gap = gap
        reduced = self._reduce()[0]
        if reduced.link_count > self.params.most_milp_links:
            return
        _log.info("HiGHS takes the %s links that remain", f"{reduced.link_count:,}")
        self._may_try_milp = False
        run, pool = replace(self.run, interrupt=Event()), self.run.thread_pool(1)
        limits = self.incumbent.cutoff(), run, self._tolerance
        future = pool.submit(Restricted(reduced).solve_below, *limits)
        pool.shutdown(wait=False)
        self._milp = future, run, self.incumbent.best


def _has_packing(arrays: LinkArrays) -> bool:
    """Return whether a choice that prices cannot settle is left once every level is fixed."""
    if len(arrays.link_saving) or len(arrays.backup_group):
        return True
    return bool(arrays.may_leave_out and np.ptp(arrays.weight) > 0)
