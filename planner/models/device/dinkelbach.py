"""Dinkelbach's method for each device's transmit power (Algorithm 2 of Yu, Bu, Yang and Han)."""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.models.device.problem import DeviceProblem
from planner.models.tasks.attach import Rows

_TOLERANCE = 1e-12
_MOST_ITERATIONS = 100


class Powers(NamedTuple):
    power_w: Floats
    energy_j: Floats
    iterations: int


def dinkelbach(problem: DeviceProblem, rows: Rows) -> Powers:
    """Minimise p * bits / rate(p) for each of these devices, within its deadline and power limit.

    Each step minimises `ratio * p * bits - rate(p)`, and sets `ratio` to rate / (p * bits). The
    paper has one ratio for all devices, which would minimise a ratio of sums; here each has one.
    """
    bits, highest_w = problem.bits[rows], problem.max_power_w[rows]
    power_w = highest_w  # the step for a ratio of zero
    rate_bps = problem.rate_bps(power_w, rows)
    iterations, settled = 1, not len(rows)
    while not settled and iterations < _MOST_ITERATIONS:
        ratio = rate_bps / (power_w * bits)
        stationary_w = (
            problem.bandwidth_hz / (ratio * bits * np.log(2)) - 1 / problem.snr_per_w[rows]
        )
        power_w = np.clip(stationary_w, problem.least_power_w[rows], highest_w)
        rate_bps = problem.rate_bps(power_w, rows)
        settled = bool(np.all(rate_bps - ratio * power_w * bits <= _TOLERANCE * rate_bps))
        iterations += 1
    return Powers(power_w, power_w * bits / rate_bps, iterations)
