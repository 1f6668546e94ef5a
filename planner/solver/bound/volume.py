"""Raising the Lagrangian bound with the volume algorithm.

Barahona and Anbil, "The volume algorithm: producing primal solutions with a subgradient method".
Prices step from the best so far along a running average of subgradients. Each price has a step
size of its own, because one input can hold both a city centre and empty country.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Indices, Records
from planner.core.jit import inner, lean_kernel
from planner.solver.bound.relaxation import (
    LevelCosts,
    Relaxation,
    SiteTerms,
    new_relaxation,
    price_choices,
    relax,
)
from planner.solver.network import Network

HISTORY = 64
# A vanishing subgradient would otherwise fling prices so far that rounding swamps the bound.
_LONGEST_STEP = 2.0
_PACE = np.dtype(
    [
        ("bound", "f8"),
        ("step", "f8"),
        ("blend", "f8"),
        ("base_scale", "f8"),
        ("patience", "i8"),
        ("misses", "i8"),
        ("iteration", "i8"),
    ],
    align=True,
)


class Gait(NamedTuple):
    step: float
    blend: float
    """The most weight that a new subgradient gets in the average."""
    patience: int
    """How many steps may fail before they get shorter."""


class Ascent(NamedTuple):
    prices: Floats
    trial: Floats
    direction: Floats
    floor: Floats
    scale: Floats
    recent_levels: Indices
    """The last `HISTORY` choices of levels, in a ring. Their blend is a fractional plan."""
    recent_blend: Floats
    pace: Records


@lean_kernel
def _ascend(
    network: Network, relaxed: Relaxation, ascent: Ascent, iterations: int, goal: Floats
) -> None:
    """Aim at `goal[0]`, and stop on reaching `goal[1]`."""
    pace, prices, direction, slack = ascent.pace[0], ascent.prices, ascent.direction, relaxed.slack
    for _ in range(iterations):
        if pace.bound >= goal[1]:
            return
        _step(ascent, goal[0])
        bound = relax(network, relaxed, ascent.trial)
        along, slack_norm, direction_norm = 0.0, 0.0, 0.0
        for row in range(len(prices)):
            if prices[row] > ascent.floor[row] or direction[row] > 0:
                along += ascent.scale[row] * slack[row] * direction[row]
                slack_norm += ascent.scale[row] * slack[row] ** 2
                direction_norm += ascent.scale[row] * direction[row] ** 2
        shortest = (direction_norm - along) / (slack_norm + direction_norm - 2 * along + 1e-300)
        blend = max(min(shortest, pace.blend), pace.blend / 10, 1 / (pace.iteration + 1))
        for row in range(len(prices)):
            direction[row] += blend * (slack[row] - direction[row])
        slot = pace.iteration % HISTORY
        ascent.recent_blend[slot] = blend
        for site in range(len(relaxed.level)):
            ascent.recent_levels[slot, site] = relaxed.level[site]
        pace.iteration += 1
        pace.misses += 1
        if bound > pace.bound:
            pace.bound, pace.misses = bound, 0
            for row in range(len(prices)):
                prices[row] = ascent.trial[row]
            if along >= 0:
                pace.step = min(2.0, pace.step * 1.1)
        elif pace.misses >= pace.patience:
            pace.step, pace.misses = pace.step * 0.66, 0
        relaxed.totals[0].work += 5 * len(prices)


@inner
def _step(ascent: Ascent, target: float) -> None:
    pace, prices, direction = ascent.pace[0], ascent.prices, ascent.direction
    norm = 0.0
    for row in range(len(prices)):
        height = prices[row] - ascent.floor[row]
        ascent.scale[row] = pace.base_scale + height
        if height > 0 or direction[row] > 0:
            norm += ascent.scale[row] * direction[row] ** 2
    length = pace.step * (target - pace.bound) / norm if norm > 0 and pace.iteration else 0.0
    length = min(length, _LONGEST_STEP)
    for row in range(len(prices)):
        moved = prices[row] + length * ascent.scale[row] * direction[row]
        ascent.trial[row] = max(moved, ascent.floor[row])


class PriceAscent:
    """The prices of one network, and the bound that they give."""

    def __init__(self, network: Network, *, whole_items: bool = False) -> None:
        self.network = network
        self.relaxed = new_relaxation(network, whole_items=whole_items)
        prices, trial, direction, floor, scale = np.zeros((5, len(self.relaxed.slack)))
        floor[: network.user_count] = _price_floor(network)
        recent_levels = np.zeros((HISTORY, network.site_count), np.int32)
        pace = np.zeros(1, _PACE)
        self._ascent = Ascent(
            prices, trial, direction, floor, scale, recent_levels, np.zeros(HISTORY), pace
        )
        self._pace = pace[0]
        self.prices = prices

    @property
    def bound(self) -> float:
        return float(self._pace["bound"])

    @property
    def step(self) -> float:
        return float(self._pace["step"])

    @property
    def iteration(self) -> int:
        return int(self._pace["iteration"])

    @property
    def work(self) -> float:
        return float(self.relaxed.totals[0]["work"])

    def restart(self, prices: Floats, gait: Gait) -> None:
        np.maximum(prices, self._ascent.floor, out=self.prices)
        self._ascent.pace[0] = (-np.inf, gait.step, gait.blend, 0.0, gait.patience, 0, 0)

    def stand_at(self, prices: Floats) -> None:
        """Take prices that were found elsewhere, and work out their bound."""
        self.restart(prices, Gait(step=0.0, blend=1.0, patience=1))
        self.climb(1, 0.0)

    def steady(self, blend: float) -> None:
        """Average the subgradients over a longer stretch."""
        self._pace["blend"] = blend

    def climb(self, iterations: int, target: float, enough: float = np.inf) -> None:
        """Step towards `target`, the cost of a known plan, and stop at a bound of `enough`."""
        height = float((self.prices - self._ascent.floor).sum()) or abs(target) or 1.0
        self._pace["base_scale"] = height / self.network.user_count
        goal = np.array([target, enough])
        _ascend(self.network, self.relaxed, self._ascent, iterations, goal)

    def fractional_plan(self) -> tuple[Indices, Floats]:
        """Recent choices of levels, a row each, and weights for them that add up to 1."""
        count = min(self.iteration, HISTORY)
        newest_first = (self.iteration - 1 - np.arange(count)) % HISTORY
        weight = self._ascent.recent_blend[newest_first]
        weight[1:] *= np.cumprod(1 - weight[:-1])
        return self._ascent.recent_levels[newest_first], weight / weight.sum()

    def level_costs(self) -> tuple[float, LevelCosts]:
        """The bound, and what each level and each link would add to it."""
        costs = LevelCosts(np.empty(len(self.relaxed.alive)), np.empty(self.network.link_count))
        terms = SiteTerms(*np.empty((4, self.network.site_count)))
        return price_choices(self.network, self.relaxed, self.prices, costs, terms), costs

    def site_terms(self, prices: Floats) -> tuple[float, SiteTerms]:
        """The bound at other prices, and the sites' parts in it."""
        terms = SiteTerms(*np.empty((4, self.network.site_count)))
        no_costs = LevelCosts(*np.empty((2, 0)))
        return price_choices(self.network, self.relaxed, prices, no_costs, terms), terms


def _price_floor(network: Network) -> Floats:
    """No price need be below the user's cheapest link, nor below 0 if it may be left out."""
    if not len(network.link_cost):
        return np.zeros(network.user_count)
    floor = np.full(network.user_count, np.inf)
    net_cost = network.link_cost - (network.link_saving if len(network.link_saving) else 0.0)
    np.minimum.at(floor, network.link_user, net_cost)
    may_be_left_out = (network.weight <= network.spare_weight) | np.isinf(floor)
    return np.where(may_be_left_out, np.minimum(floor, 0.0), floor)
