"""The best allocation and its proof: descend, bound, and branch on a frame while a gap is left."""

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.core.run import OPTIMAL_GAP, Run
from planner.models.fog.airtime import Spending, spend
from planner.models.fog.barrier import Optimum, minimise
from planner.models.fog.bound import Bound, lower_bound
from planner.models.fog.feasible import interior_start, tidy, urgent_rates
from planner.models.fog.problem import Allocation, FogProblem, ghz_for, per_cell, per_device

_GAP = OPTIMAL_GAP / 2
_BOUND_TOLERANCE = 1e-6
_STEEPEST_NATS = 100.0
"""A range of frames that needs a faster radio than this gets a bound, but no descent."""


class Found(NamedTuple):
    allocation: Allocation
    energy_j: float
    lower_bound_j: float
    nodes: int


class _Node(NamedTuple):
    """A problem with narrowed frames, which sorts by its bound."""

    lower_bound_j: float
    number: int
    problem: FogProblem
    optimum: Optimum
    bound: Bound


def search(
    problem: FogProblem,
    start: Allocation,
    run: Run,
    *,
    watch: Callable[[Spending], None],
    report: Callable[[float, float], None],
) -> Found:
    """`watch` sees the first descent, and `report` each better energy and bound after it."""
    numbers = itertools.count()

    def bounded(part: FogProblem, optimum: Optimum, known_j: float) -> _Node:
        bound = lower_bound(part, optimum.cpu_price, _BOUND_TOLERANCE * optimum.cell_j, run)
        return _Node(max(known_j, bound.energy_j), next(numbers), part, optimum, bound)

    root = bounded(problem, minimise(problem, start, run, watch), 0.0)
    best, best_j = _finish(problem, root.optimum)
    waiting, closed_j, nodes = [root], np.inf, 1
    while waiting and waiting[0].lower_bound_j < best_j * (1 - _GAP):
        report(best_j, min(closed_j, waiting[0].lower_bound_j))
        if run.expired or nodes >= (run.iteration_limit or np.inf):
            break
        node = heapq.heappop(waiting)
        parts = _branch(node)
        if not parts:
            closed_j = min(closed_j, node.lower_bound_j)
        for part in parts:
            nodes += 1
            rate = urgent_rates(part, _STEEPEST_NATS)
            if rate is None:
                closed_j = min(closed_j, max(node.lower_bound_j, _price_out(part, node, run)))
                continue
            optimum = minimise(part, interior_start(part, rate), run)
            heapq.heappush(waiting, bounded(part, optimum, node.lower_bound_j))
            allocation, energy_j = _finish(problem, optimum)
            if energy_j < best_j:
                best, best_j = allocation, energy_j
    return Found(best, best_j, min([closed_j, *(node.lower_bound_j for node in waiting)]), nodes)


def _finish(problem: FogProblem, optimum: Optimum) -> tuple[Allocation, float]:
    allocation = tidy(problem, optimum.allocation)
    return allocation, float(spend(problem, allocation).energy_j.sum())


def _price_out(part: FogProblem, parent: _Node, run: Run) -> float:
    """A bound for frames that seem to leave too little CPU: dearer CPU then raises it freely."""
    tolerance_j = _BOUND_TOLERANCE * parent.optimum.cell_j
    return max(
        lower_bound(part, factor * parent.optimum.cpu_price, tolerance_j, run).energy_j
        for factor in (1, 1.1, 1.5, 3, 10, 1000)
    )


def _branch(node: _Node) -> list[FogProblem]:
    """Split the frame of the cell that would gain most by leaving the plan, at these prices."""
    problem, (frame_s, rate) = node.problem, node.optimum.allocation
    bill_j = node.optimum.cpu_price[problem.route_server] * ghz_for(problem, rate)
    gain_j = node.optimum.cell_j + per_cell(problem, per_device(problem, bill_j))
    gain_j -= node.bound.cell_j
    cell = np.argmax(gain_j)
    low_s, high_s = problem.least_frame_s[cell], problem.frame_limit_s[cell]
    settled = gain_j[cell] < 2 * _BOUND_TOLERANCE * node.optimum.cell_j[cell]
    if settled or high_s - low_s < 1e-6 * high_s:
        return []
    # Shorter frames are never less feasible, so a cut just below this one has plans on each side.
    cut_s = low_s + 0.98 * (frame_s[cell] - low_s)
    if frame_s[cell] - low_s < 0.1 * (node.bound.frame_s[cell] - low_s):
        cut_s = (frame_s[cell] + node.bound.frame_s[cell]) / 2
    is_cut = np.arange(len(frame_s)) == cell
    return [
        problem._replace(frame_limit_s=np.where(is_cut, cut_s, problem.frame_limit_s)),
        problem._replace(least_frame_s=np.where(is_cut, cut_s, problem.least_frame_s)),
    ]
