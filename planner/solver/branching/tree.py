"""The tree is a Lagrangian branch and bound on the sites' levels, which takes the best bound first.

A node is the set of levels that each site may still take. Its prices start from its parent's, and
levels whose reduced cost lifts the bound to the cutoff are dropped. It branches on the site whose
cost varies most over the volume algorithm's recent plans: at most its mean, or more. Once every
level is fixed, what remains is a generalised assignment problem, and HiGHS decides it.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import AuditError
from planner.core.run import Run
from planner.solver.bound.lagrangian import distinct_levels, suits_whole_items
from planner.solver.bound.volume import PriceAscent, StepParams
from planner.solver.budget import LEAST_JOBS
from planner.solver.incumbent import Incumbent
from planner.solver.link_arrays import ArrayPlan, LinkArrays
from planner.solver.milp.restricted import Restricted
from planner.solver.search.annealing import PlanAnnealer

_MOST_NODE_BYTES = 500e6
# What the Python around a node, and HiGHS at a leaf, count for in units of work.
_NODE_WORK = 1.5e5
_LEAF_WORK = 1e7
_NODES_PER_ROUND = 200  # More keep the threads busy, and stray further from best bound first.
_NODES_PER_ROUNDING = 4  # Rounding a node to a plan costs about as much as bounding it.
# A node starts near its best prices, so its steps are long and shrink quickly.
_NODE_STEPS = StepParams(step=0.5, blend=0.2, patience=5)


@dataclass(order=True)
class Node:
    """A `Node` is a part of the problem that is still open, with its bound and its prices."""

    bound: float
    allowed: np.ndarray = field(compare=False)
    """These are the levels that are still allowed, as packed bits."""
    prices: Floats = field(compare=False)


class Tree:
    """A `Tree` holds the open nodes. Each round shares the best of them out among the threads."""

    def __init__(self, arrays: LinkArrays, root: PriceAscent, run: Run) -> None:
        self.arrays = arrays
        allowed, jobs = distinct_levels(arrays), max(LEAST_JOBS, run.threads)
        self.nodes = [Node(root.bound, np.packbits(allowed), root.prices.copy())]
        self.solvers = [NodeSolver(arrays, run.seed + number) for number in range(jobs)]
        self._most_nodes = _MOST_NODE_BYTES / (len(allowed) / 8 + root.prices.nbytes)

    @property
    def bound(self) -> float:
        """This is the least bound of any node that is not settled."""
        least_open = self.nodes[0].bound if self.nodes else math.inf
        return min(least_open, *(solver.unresolved_bound for solver in self.solvers))

    @property
    def can_grow(self) -> bool:
        """Whether there are open nodes, and room for more."""
        return 0 < len(self.nodes) < self._most_nodes

    def share_out(self, count: int) -> list["NodeSolver"]:
        """Deal the best nodes to up to `count` solvers, and return those solvers."""
        solvers = self.solvers[: min(count, len(self.nodes))]
        for turn in range(min(len(self.nodes), _NODES_PER_ROUND)):
            solvers[turn % len(solvers)].nodes.append(heapq.heappop(self.nodes))
        return solvers

    def gather(self) -> list[ArrayPlan]:
        """Take back the nodes, and return the better plans that the round has found."""
        plans = [solver.found for solver in self.solvers if solver.found]
        for solver in self.solvers:
            for node in solver.nodes:
                heapq.heappush(self.nodes, node)
            solver.nodes, solver.found = [], None
        return plans


class NodeSolver:
    """A `NodeSolver` works on one thread's share of the tree."""

    def __init__(self, arrays: LinkArrays, seed: int) -> None:
        self.arrays = arrays
        self.nodes: list[Node] = []
        self.unresolved_bound = math.inf
        """This is the least bound of a leaf that could be neither settled nor split."""
        self.found: ArrayPlan | None = None
        self._expanded = 0
        self._ascent = PriceAscent(arrays, whole_items=suits_whole_items(arrays))
        self._search = PlanAnnealer(arrays, seed)
        self._off = arrays.site_start[:-1] + np.arange(arrays.site_count)
        self._site = np.repeat(np.arange(arrays.site_count), np.diff(arrays.site_start) + 1)
        self._level = (np.arange(len(self._site)) - self._off[self._site]).astype(np.int32)
        # Being on counts for a little even where it is free, so that it can be branched on.
        least_cost = 1e-6 * (arrays.level_cost.max() or 1.0)
        self._cost = np.insert(arrays.level_cost + least_cost, arrays.site_start[:-1], 0.0)
        self._other_work = 0.0

    def explore(self, work: float, incumbent: Incumbent[ArrayPlan], run: Run) -> None:
        """Work through the nodes that were shared out."""
        self._best, self._incumbent, self._run = incumbent.best, incumbent, run
        stop = self._work + work
        while self.nodes and self._work < stop and not run.expired:
            node = heapq.heappop(self.nodes)
            if node.bound < self._cutoff:
                for child in self._expand(node):
                    heapq.heappush(self.nodes, child)

    @property
    def _work(self) -> float:
        return self._ascent.work + self._search.work + self._other_work

    @property
    def _cutoff(self) -> float:
        return self._incumbent.cutoff(self._incumbent.cost_of(self._best))

    def _expand(self, node: Node) -> list[Node]:
        ascent, allowed = self._ascent, self._ascent.relaxed.allowed
        self._expanded += 1
        self._other_work += _NODE_WORK
        allowed[:] = np.unpackbits(node.allowed, count=len(allowed))
        ascent.relaxed.top_level[:] = np.maximum.reduceat(self._level * allowed, self._off)
        self._ascend(node)
        if ascent.bound >= self._cutoff:
            return []
        levels, weights = ascent.fractional_plan()
        if self._expanded % _NODES_PER_ROUNDING == 1:
            self._round(levels[0])
        bound, costs = ascent.reduced_costs()
        if bound >= self._cutoff:
            return []
        if np.isnan(bound + costs.level_reduced_cost).any():
            raise AuditError("A reduced cost is not a number, so it can rule nothing out.")
        allowed &= bound + costs.level_reduced_cost < self._cutoff
        bound = max(bound, node.bound)

        lowest = np.minimum.reduceat(np.where(allowed, self._cost, np.inf), self._off)
        highest = np.maximum.reduceat(self._cost * allowed, self._off)
        paid = np.clip(self._cost[self._off + levels], lowest, highest)
        mean = weights @ paid
        spread = weights @ np.abs(paid - mean) + 1e-6 * (highest - lowest)
        spread[lowest >= highest] = -1.0
        site = int(spread.argmax())
        if spread[site] < 0:
            self._settle_leaf(bound, bound + costs.link_reduced_cost < self._cutoff, highest)
            return []
        split = np.clip(mean[site], lowest[site], np.nextafter(highest[site], 0))
        at_site, is_low, prices = self._site == site, self._cost <= split, ascent.prices.copy()
        return [
            Node(bound, np.packbits(allowed & ~(at_site & barred)), prices)
            for barred in (is_low, ~is_low)
        ]

    def _ascend(self, node: Node) -> None:
        """Raise the node's bound for as long as that looks like closing it."""
        ascent, cutoff = self._ascent, self._cutoff
        cost = self._incumbent.cost_of(self._best)
        # Steps shrink as the bound nears its target, so the target lies beyond the cutoff.
        target = cost + 0.3 * (cost - node.bound) + 1e-3 * abs(cost)
        ascent.restart(node.prices, _NODE_STEPS)
        ascent.ascend(40, target, cutoff)
        before = node.bound
        for _ in range(10):
            if not 0 < 0.3 * (cutoff - ascent.bound) < ascent.bound - before:
                return
            before = ascent.bound
            ascent.ascend(20, target, cutoff)

    def _round(self, level: np.ndarray) -> None:
        self._search.guide(self._ascent.prices[self.arrays.user_count :])
        self._offer(self._search.complete(paid=self.arrays.paid_at(level)))

    def _offer(self, plan: ArrayPlan) -> None:
        if plan.beats(self._best):
            self._best = self.found = plan

    def _settle_leaf(self, bound: float, may_be_used: np.ndarray, top_cost: Floats) -> None:
        """Decide who goes where, in a node that fixes every reach."""
        arrays = self.arrays
        self._other_work += _LEAF_WORK
        within = np.delete(self._cost, self._off) <= top_cost[arrays.link_site]
        links = np.flatnonzero(within & may_be_used)
        top = np.maximum.reduceat(self._level * self._ascent.relaxed.allowed, self._off)
        reach_cost = float(arrays.paid_at(top).sum())
        cutoff = self._cutoff
        plan, leaf_bound = Restricted(arrays, links).solve_below(cutoff - reach_cost, self._run)
        if plan:
            self._offer(plan)
        bound = max(bound, leaf_bound + reach_cost)
        if bound < self._cutoff - 1e-12 * abs(cutoff):
            self.unresolved_bound = min(self.unresolved_bound, bound)
