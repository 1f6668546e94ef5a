"""Sharing a cell's frame between its devices, by the Lambert-W step.

Sending a share u in a slot t costs noise_w * t * (exp(y) - 1), where y = air_s * u / t is the
spectral efficiency in nats. If a second of the frame has a price, the best y depends on that price
alone, and a share then costs noise_w * air_s * exp(y), its time included.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner, lean_kernel
from planner.models.fog.problem import Allocation, FogProblem, offloaded_share
from planner.models.fog.roots import narrow, start_search

LOG_PRICE_LIMIT = 300.0
_MOST_NATS = 600.0
"""Beyond this an energy would overflow. Only trial points, which are then refused, come near."""


class Spending(NamedTuple):
    """What an allocation costs once each frame is shared in the best way. Per device."""

    share: Floats
    nats: Floats
    slot_s: Floats
    local_j: Floats
    radio_j: Floats
    log_frame_price: Floats
    """Per cell."""

    @property
    def energy_j(self) -> Floats:
        return self.local_j + self.radio_j


def spend(problem: FogProblem, allocation: Allocation, near: Spending | None = None) -> Spending:
    """A `near` spending only makes this quicker."""
    share = offloaded_share(problem, allocation)
    nats = np.empty(len(share))
    log_price = np.zeros(len(allocation.frame_s)) if near is None else near.log_frame_price.copy()
    _fill_frames(problem, share, allocation.frame_s, log_price, nats)
    slot_s = problem.air_s * share / nats
    return Spending(
        share=share,
        nats=nats,
        slot_s=slot_s,
        local_j=problem.all_local_j * np.maximum(1 - share, 0.0) ** 3,
        radio_j=problem.noise_w * slot_s * np.expm1(np.minimum(nats, _MOST_NATS)),
        log_frame_price=log_price,
    )


@inner
def best_nats(relative_price: float) -> float:
    """1 + W0((relative_price - 1) / e), where that price is the frame's over `noise_w`.

    This solves (y - 1) exp(y) + 1 = relative_price directly, which stays accurate at the
    branch point of W0, where frames are cheap.
    """
    if relative_price < 1.0:
        root = np.sqrt(2 * relative_price)
        nats = root - root**2 / 3 + 11 * root**3 / 72
        if root < 1e-4:
            return nats
    else:
        log = np.log1p((relative_price - 1) / math.e)
        nats = 1 + log * (1 - np.log1p(log) / (2 + log))
    for _ in range(8):
        step = (nats + np.expm1(-nats) - relative_price * np.exp(-nats)) / nats
        nats -= step
        if abs(step) < 1e-8 * nats:
            break
    return nats


@inner
def imbalance(wanted: float, available: float) -> float:
    """About log(wanted / available), but finite at zero."""
    return np.log(wanted / available + 1e-30)


@lean_kernel
def _fill_frames(
    problem: FogProblem, share: Floats, frame_s: Floats, log_price: Floats, nats: Floats
) -> None:
    """Find each cell's price, at which the slots fill its frame, starting from `log_price`."""
    for cell in range(len(frame_s)):
        devices = range(problem.first_device[cell], problem.first_device[cell + 1])
        search = start_search(log_price[cell], LOG_PRICE_LIMIT)
        slots_s = 0.0
        while not search.done:
            price, slots_s = np.exp(search.guess), 0.0
            for device in devices:
                nats[device] = best_nats(price / problem.noise_w[device])
                slots_s += problem.air_s[device] * share[device] / nats[device]
            search = narrow(search, imbalance(slots_s, frame_s[cell]))
        log_price[cell] = search.guess
        if slots_s > 0:
            for device in devices:
                nats[device] *= slots_s / frame_s[cell]
