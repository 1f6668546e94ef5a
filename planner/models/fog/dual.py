"""Algorithm 1 of Nguyen, Ha and Le: a penalty on unplaced data, and prices on the constraints.

The paper moves the deadlines' multipliers by subgradient steps. Its closed form for a flow is a
maximum of the Lagrangian, not a minimum, so those steps drive the flows apart. Here each
multiplier is solved for instead, from its deadline being tight; the CPU prices take the steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import lean_kernel
from planner.core.run import Run
from planner.models.fog.airtime import Spending, spend
from planner.models.fog.feasible import tidy
from planner.models.fog.problem import (
    Allocation,
    FogProblem,
    ghz_for,
    longest_frame_s,
    per_server,
    rate_from,
)
from planner.models.fog.response import Response, new_response, respond
from planner.models.fog.roots import narrow, start_search

_FIRST_PENALTY = 100.0
_PENALTY_GROWTH = 10.0
_MOST_PENALTIES = 8
_MOST_STEPS = 150
_TOLERANCE = 1e-4
_LOGIT_LIMIT = 20.0
_IDLE_LOGIT = -4.0
"""A cell that sends nothing waits with a short frame. From no frame at all it could not return."""


class Priced(NamedTuple):
    allocation: Allocation
    overload: float
    """The largest share by which the iterate exceeded a CPU limit, before its repair."""


def solve_dual(
    problem: FogProblem, inside: Allocation, run: Run, watch: Callable[[Spending], None]
) -> Priced:
    """The best repaired iterate. `inside` meets every limit, and is what repairs lean on."""
    price_scale = problem.all_local_j.sum() / problem.server_ghz.sum()
    response = new_response(problem, np.full(len(problem.server_ghz), price_scale))
    frame_s = inside.frame_s.copy()
    best, best_j = Priced(inside, 0.0), spend(problem, inside).energy_j.sum()
    steps, most_steps = 0, run.iteration_limit or _MOST_PENALTIES * _MOST_STEPS
    for penalty in _FIRST_PENALTY * _PENALTY_GROWTH ** np.arange(_MOST_PENALTIES):
        response.leak[:] = 1 / (2 * penalty * problem.all_local_j)
        prices = _PriceSteps(problem, response.cpu_price, first_step=0.02 if steps else 1.0)
        for _ in range(_MOST_STEPS):
            if run.expired or steps >= most_steps:
                return best
            _balance_frames(problem, response, frame_s)
            excess = per_server(problem, ghz_for(problem, response.rate)) / problem.server_ghz - 1
            repaired = _repair(problem, Allocation(frame_s, response.rate), inside)
            spending = spend(problem, repaired)
            watch(spending)
            steps += 1
            if spending.energy_j.sum() < best_j:
                best_j = spending.energy_j.sum()
                best = Priced(repaired, max(0.0, float(excess.max())))
            mispriced_j = np.abs(excess) @ (response.cpu_price * problem.server_ghz)
            if excess.max() < _TOLERANCE and mispriced_j < _TOLERANCE * best_j:
                break
            prices.move(excess)
        if np.max(response.leak * response.split_price) < _TOLERANCE:
            break
    return best


class _Steps:
    """Equation 22 on the prices' logarithms, with a step that halves when an excess flips."""

    def __init__(self, count: int, first_step: float) -> None:
        self._step = np.full(count, first_step)
        self._direction = np.zeros(count)

    def factor(self, excess: Floats) -> Floats:
        direction = np.sign(excess)
        self._step *= np.where(direction * self._direction < 0, 0.5, 1.2)
        np.minimum(self._step, 1.0, out=self._step)
        self._direction = direction
        return np.exp(self._step * direction)


class _PriceSteps:
    """Sites that trade work need nearly equal prices, so their own steps soon grow small.

    A second step moves all prices together, on the excess of the whole network.
    """

    def __init__(self, problem: FogProblem, cpu_price: Floats, first_step: float) -> None:
        self._server_ghz, self._cpu_price = problem.server_ghz, cpu_price
        self._each, self._all = _Steps(len(cpu_price), first_step), _Steps(1, first_step)

    def move(self, excess: Floats) -> None:
        overall = np.array([excess @ (self._cpu_price * self._server_ghz)])
        self._cpu_price *= self._each.factor(excess) * self._all.factor(overall)
        np.maximum(self._cpu_price, 1e-100, out=self._cpu_price)


@lean_kernel
def _balance_frames(problem: FogProblem, response: Response, frame_s: Floats) -> None:
    """Set each frame so that its price equals the sum of its deadlines' multipliers."""
    for cell in range(len(frame_s)):
        limit_s = problem.frame_limit_s[cell]
        search = start_search(np.log(frame_s[cell] / (limit_s - frame_s[cell])), _LOGIT_LIMIT)
        while not search.done:
            frame_s[cell] = limit_s / (1 + np.exp(-search.guess))
            respond(problem, response, cell, frame_s[cell])
            multipliers = 0.0
            for device in range(problem.first_device[cell], problem.first_device[cell + 1]):
                for route in range(problem.first_route[device], problem.first_route[device + 1]):
                    multipliers += response.split_price[device] * response.rate[route]
            frame_price = np.exp(response.log_frame_price[cell])
            surplus = (frame_price - multipliers) / (frame_price + multipliers)
            search = narrow(
                search, surplus if multipliers > 0 else np.tanh(_IDLE_LOGIT - search.guess)
            )


def _repair(problem: FogProblem, iterate: Allocation, inside: Allocation) -> Allocation:
    """Scale the CPU down to each limit, and shorten the frames until urgent work fits again."""
    ghz = np.minimum(ghz_for(problem, iterate.rate), 1e9 * problem.server_ghz.max())
    overload = np.maximum(per_server(problem, ghz) / problem.server_ghz, 1.0)
    scaled = rate_from(problem, ghz / overload[problem.route_server])
    for blend in (0.0, 0.01, 0.1, 0.5):
        rate = (1 - blend) * scaled + blend * inside.rate
        frame_s = np.minimum(iterate.frame_s, longest_frame_s(problem, rate))
        if np.all(frame_s > 0.5 * np.minimum(iterate.frame_s, inside.frame_s)):
            return tidy(problem, Allocation(frame_s, rate))
    return inside
