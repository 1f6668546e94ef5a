"""Branch and bound on the sites' reach, best bound first."""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import AuditError
from planner.core.run import Run
from planner.solver.bound.relaxation import distinct_levels, suits_whole_items
from planner.solver.bound.volume import Gait, PriceAscent
from planner.solver.network import Network, with_links
from planner.solver.proof.residual import Terms, solve_residual
from planner.solver.search.walk import Candidate, Search
from planner.solver.standing import Standing

_MOST_NODE_BYTES = 500e6
_NODE_WORK = 1.5e5
_LEAF_WORK = 1e7
_NODES_PER_DEAL = 200
_NODES_PER_ROUNDING = 4
_NODE_GAIT = Gait(step=0.5, blend=0.2, patience=5)


@dataclass(order=True)
class Node:
    bound: float
    alive: np.ndarray = field(compare=False)
    """The levels still allowed, as packed bits."""
    prices: Floats = field(compare=False)


class Tree:
    """The open nodes. Each round deals the best of them out to the explorers."""

    def __init__(self, network: Network, root: PriceAscent, seed: int) -> None:
        self.network = network
        alive = distinct_levels(network)
        self.nodes = [Node(root.bound, np.packbits(alive), root.prices.copy())]
        self.explorers = [Explorer(network, seed + number) for number in range(2)]
        self._most_nodes = _MOST_NODE_BYTES / (len(alive) / 8 + root.prices.nbytes)

    @property
    def bound(self) -> float:
        least_open = self.nodes[0].bound if self.nodes else math.inf
        return min(least_open, *(explorer.unresolved_bound for explorer in self.explorers))

    @property
    def can_grow(self) -> bool:
        return 0 < len(self.nodes) < self._most_nodes

    def deal(self, hands: int) -> list["Explorer"]:
        explorers = self.explorers[: min(hands, len(self.nodes))]
        for turn in range(min(len(self.nodes), _NODES_PER_DEAL)):
            explorers[turn % len(explorers)].nodes.append(heapq.heappop(self.nodes))
        return explorers

    def gather(self) -> list[Candidate]:
        """Take back the nodes, and return the better plans that the round has found."""
        plans = [explorer.found for explorer in self.explorers if explorer.found]
        for explorer in self.explorers:
            for node in explorer.nodes:
                heapq.heappush(self.nodes, node)
            explorer.nodes, explorer.found = [], None
        return plans


class Explorer:
    """One thread's share of the tree."""

    def __init__(self, network: Network, seed: int) -> None:
        self.network = network
        self.nodes: list[Node] = []
        self.unresolved_bound = math.inf
        """The least bound of a leaf that could be neither settled nor split."""
        self.found: Candidate | None = None
        self._expanded = 0
        self._ascent = PriceAscent(network, whole_items=suits_whole_items(network))
        self._search = Search(network, seed)
        self._off = network.site_start[:-1] + np.arange(network.site_count)
        self._site = np.repeat(np.arange(network.site_count), np.diff(network.site_start) + 1)
        self._level = (np.arange(len(self._site)) - self._off[self._site]).astype(np.int32)
        # Being on counts for a little even where it is free, so that it can be branched on.
        nudge = 1e-6 * (network.link_open.max() or 1.0)
        self._height = np.insert(network.link_open + nudge, network.site_start[:-1], 0.0)
        self._other_work = 0.0

    def explore(self, work: float, standing: Standing, run: Run) -> None:
        """Work through the nodes in hand."""
        self._best, self._standing, self._run = standing.best, standing, run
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
        return self._standing.cutoff(self._standing.cost_of(self._best))

    def _expand(self, node: Node) -> list[Node]:
        ascent, alive = self._ascent, self._ascent.relaxed.alive
        self._expanded += 1
        self._other_work += _NODE_WORK
        alive[:] = np.unpackbits(node.alive, count=len(alive))
        ascent.relaxed.top_level[:] = np.maximum.reduceat(self._level * alive, self._off)
        self._climb(node)
        if ascent.bound >= self._cutoff:
            return []
        levels, weights = ascent.fractional_plan()
        if self._expanded % _NODES_PER_ROUNDING == 1:
            self._round(levels[0])
        bound, costs = ascent.level_costs()
        if bound >= self._cutoff:
            return []
        if np.isnan(bound + costs.level_excess).any():
            raise AuditError("A reduced cost is not a number, so it can rule nothing out.")
        alive &= bound + costs.level_excess < self._cutoff
        bound = max(bound, node.bound)

        lowest = np.minimum.reduceat(np.where(alive, self._height, np.inf), self._off)
        highest = np.maximum.reduceat(self._height * alive, self._off)
        heights = np.clip(self._height[self._off + levels], lowest, highest)
        mean = weights @ heights
        spread = weights @ np.abs(heights - mean) + 1e-6 * (highest - lowest)
        spread[lowest >= highest] = -1.0
        site = int(spread.argmax())
        if spread[site] < 0:
            self._settle_leaf(bound, bound + costs.link_excess < self._cutoff, highest)
            return []
        split = np.clip(mean[site], lowest[site], np.nextafter(highest[site], 0))
        at_site, is_low, prices = self._site == site, self._height <= split, ascent.prices.copy()
        return [
            Node(bound, np.packbits(alive & ~(at_site & barred)), prices)
            for barred in (is_low, ~is_low)
        ]

    def _climb(self, node: Node) -> None:
        """Raise the node's bound for as long as that looks like closing it."""
        ascent, cutoff = self._ascent, self._cutoff
        cost = self._standing.cost_of(self._best)
        # Steps shrink as the bound nears its target, so the target lies beyond the cutoff.
        target = cost + 0.3 * (cost - node.bound) + 1e-3 * abs(cost)
        ascent.restart(node.prices, _NODE_GAIT)
        ascent.climb(40, target, cutoff)
        before = node.bound
        for _ in range(10):
            if not 0 < 0.3 * (cutoff - ascent.bound) < ascent.bound - before:
                return
            before = ascent.bound
            ascent.climb(20, target, cutoff)

    def _round(self, level: np.ndarray) -> None:
        self._search.guide(self._ascent.prices[self.network.user_count :])
        self._offer(self._search.complete(paid=self.network.paid_at(level)))

    def _offer(self, plan: Candidate) -> None:
        if plan.beats(self._best):
            self._best = self.found = plan

    def _settle_leaf(self, bound: float, may_be_used: np.ndarray, height: Floats) -> None:
        """Every reach is fixed: what remains is who goes where."""
        network = self.network
        self._other_work += _LEAF_WORK
        within = np.delete(self._height, self._off) <= height[network.link_site]
        links = np.flatnonzero(within & may_be_used)
        leaf = with_links(network, links)
        top = np.maximum.reduceat(self._level * self._ascent.relaxed.alive, self._off)
        leaf = leaf._replace(link_open=np.zeros(len(links)))
        reach_cost = float(network.paid_at(top).sum())
        cutoff = self._cutoff
        finish = solve_residual(leaf, Terms(cutoff - reach_cost, tolerance=0.0), self._run)
        if finish.user_site is not None:
            self._offer(self._search.resume(finish.user_site))
        bound = max(bound, finish.bound + reach_cost)
        if bound < self._cutoff - 1e-12 * abs(cutoff):
            self.unresolved_bound = min(self.unresolved_bound, bound)
