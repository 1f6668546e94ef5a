"""A primal-dual interior-point method on the rates and the frames.

Every iterate meets every limit, so the search can stop at any time. It ends at a local optimum,
with the sites' CPU prices; `bound` then says how near that is to the best.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.models.fog.airtime import Spending, spend
from planner.models.fog.newton import Limits, Point, Step, newton_step
from planner.models.fog.problem import (
    Allocation,
    FogProblem,
    ghz_for,
    offloaded_share,
    per_cell,
    per_device,
    per_server,
)

_FINAL_WEIGHT = 1e-8
"""The barrier's share of each cell's energy at the end, which is about the relative error."""
_SHRINK = 0.15
_MOST_STEPS = 1000
_MOST_STEPS_PER_WEIGHT = 40
_DUAL_DRIFT = 30.0


class Optimum(NamedTuple):
    allocation: Allocation
    cpu_price: Floats
    cell_j: Floats
    steps: int


def minimise(
    problem: FogProblem,
    start: Allocation,
    run: Run,
    watch: Callable[[Spending], None] | None = None,
) -> Optimum:
    """Descend from a strictly feasible start. `watch` sees each iterate."""
    point = Point(start, spend(problem, start), _slack(problem, start))
    limit_count = 2 + 2 * per_cell(problem, np.diff(problem.first_route).astype(float))
    cell_weight = 0.3 * per_cell(problem, point.spending.energy_j) / limit_count
    weight = _weights(problem, cell_weight)
    dual = Limits(*(w / slack for w, slack in zip(weight, point.slack, strict=True)))
    cpu_price = dual.cpu
    steps = steps_at_weight = 0
    while steps < _MOST_STEPS and not run.expired:
        step = newton_step(problem, point, weight, dual)
        length, moved = _line_search(problem, point, step, weight)
        if length > 0.1:
            cpu_price = step.cpu_price
        dual = Limits(*map(_move_dual, dual, weight, point.slack, moved.slack, [length] * 5))
        point, steps, steps_at_weight = moved, steps + 1, steps_at_weight + 1
        if watch is not None:
            watch(point.spending)
        centred = step.decrease_j < 0.05 * cell_weight @ limit_count or length == 0
        if centred or steps_at_weight >= _MOST_STEPS_PER_WEIGHT:
            final = _FINAL_WEIGHT * per_cell(problem, point.spending.energy_j) / limit_count
            if np.all(cell_weight < 2 * final):
                break
            cell_weight = np.maximum(_SHRINK * cell_weight, final)
            weight, steps_at_weight = _weights(problem, cell_weight), 0
    cell_j = per_cell(problem, point.spending.energy_j)
    return Optimum(point.allocation, np.maximum(cpu_price, 1e-100), cell_j, steps)


def _slack(problem: FogProblem, allocation: Allocation) -> Limits:
    above_least = offloaded_share(problem, allocation) - problem.least_share
    return Limits(
        rate=allocation.rate,
        cpu=problem.server_ghz - per_server(problem, ghz_for(problem, allocation.rate)),
        share=np.where(problem.least_share > 0, above_least, 1.0),
        short_frame=allocation.frame_s - problem.least_frame_s,
        long_frame=problem.frame_limit_s - allocation.frame_s,
    )


def _weights(problem: FogProblem, cell_weight: Floats) -> Limits:
    """A limit weighs as much as the routes under it, which keeps iterates off its curved edge."""
    route_weight = cell_weight[problem.cell[problem.route_device]]
    share_weight = per_device(problem, route_weight) * (problem.least_share > 0)
    cpu_weight = per_server(problem, route_weight)
    return Limits(route_weight, cpu_weight, share_weight, cell_weight, cell_weight)


def _line_search(
    problem: FogProblem, point: Point, step: Step, weight: Limits
) -> tuple[float, Point]:
    """The longest step that stays well inside the limits and lowers the barrier function."""
    length = 0.99 / max((-step.direction.rate / point.allocation.rate).max(), 0.99)
    arcs = list(zip(point.allocation, step.direction, step.bend, strict=True))
    while length > 1e-10:
        trial = Allocation(*(at + length * (ahead + length * bend) for at, ahead, bend in arcs))
        slack = _slack(problem, trial)
        kept = [new / old for new, old in zip(slack, point.slack, strict=True)]
        if all(np.all(ratio > 0.005) for ratio in kept):
            spending = spend(problem, trial, point.spending)
            change_j = (spending.energy_j - point.spending.energy_j).sum()
            change_j -= sum(w @ np.log(ratio) for w, ratio in zip(weight, kept, strict=True))
            if change_j <= -1e-4 * length * step.decrease_j + 1e-13 * point.spending.energy_j.sum():
                return length, Point(trial, spending, slack)
        length *= 0.6
    return 0.0, point


def _move_dual(dual: Floats, weight: Floats, old: Floats, new: Floats, length: float) -> Floats:
    """Newton's step on dual * slack = weight, kept near to what that equation gives."""
    moved = dual + length * (weight / old - dual) - dual * (new - old) / old
    return np.clip(moved, weight / new / _DUAL_DRIFT, weight / new * _DUAL_DRIFT)
