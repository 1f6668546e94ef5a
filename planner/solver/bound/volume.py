"""The volume algorithm raises the Lagrangian bound L.

Barahona and Anbil, "The volume algorithm: producing primal solutions with a subgradient method".
From the best prices p so far, with g a running average of subgradients and T a known plan's cost,

    trial = p + step (T - L(p)) D g / (g' D g)

The diagonal D grows with each price, because one input can hold both a city centre and empty
country. The same average of the subproblems' choices is a fractional plan.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Indices, Records, record_type
from planner.core.jit import copy_into, inner, lean_kernel
from planner.solver.bound.lagrangian import (
    ReducedCosts,
    SiteTerms,
    Subproblems,
    new_subproblems,
    price_choices,
    relax,
)
from planner.solver.link_arrays import LinkArrays

HISTORY = 64  # Older choices weigh next to nothing in the average.
# A vanishing subgradient would otherwise fling prices so far that rounding swamps the bound.
_LONGEST_STEP = 2.0
_PROGRESS = record_type(f8="bound step blend base_scale", i8="patience misses iteration")


class StepParams(NamedTuple):
    """`StepParams` says how long the first steps are, and how they change."""

    step: float
    blend: float
    """A new subgradient gets at most this weight in the average."""
    patience: int
    """This many steps may fail before they get shorter."""


class Ascent(NamedTuple):
    """An `Ascent` is the state of the volume algorithm, as its kernel takes it."""

    prices: Floats
    trial: Floats
    direction: Floats
    floor: Floats
    scale: Floats
    recent_levels: Indices
    """This ring holds the last `HISTORY` choices of levels. Their blend is a fractional plan."""
    recent_blend: Floats
    progress: Records


@lean_kernel
def ascend_prices(
    arrays: LinkArrays,
    relaxed: Subproblems,
    ascent: Ascent,
    iterations: int,
    target: float,
    enough: float,
) -> None:
    """Take up to `iterations` steps towards `target`, and stop at a bound of `enough`."""
    progress = ascent.progress[0]
    prices = ascent.prices
    direction = ascent.direction
    subgradient = relaxed.subgradient
    for _ in range(iterations):
        if progress.bound >= enough:
            return
        _step(ascent, target)
        bound = relax(arrays, relaxed, ascent.trial)
        along, subgradient_norm, direction_norm = 0.0, 0.0, 0.0
        for row in range(len(prices)):
            if prices[row] > ascent.floor[row] or direction[row] > 0:
                along += ascent.scale[row] * subgradient[row] * direction[row]
                subgradient_norm += ascent.scale[row] * subgradient[row] ** 2
                direction_norm += ascent.scale[row] * direction[row] ** 2
        shortest = (direction_norm - along) / (
            subgradient_norm + direction_norm - 2 * along + 1e-300
        )
        blend = max(
            min(shortest, progress.blend), progress.blend / 10, 1 / (progress.iteration + 1)
        )
        for row in range(len(prices)):
            direction[row] += blend * (subgradient[row] - direction[row])
        slot = progress.iteration % HISTORY
        ascent.recent_blend[slot] = blend
        copy_into(ascent.recent_levels[slot], relaxed.level)
        progress.iteration += 1
        progress.misses += 1
        if bound > progress.bound:
            progress.bound, progress.misses = bound, 0
            copy_into(prices, ascent.trial)
            if along >= 0:
                progress.step = min(2.0, progress.step * 1.1)
        elif progress.misses >= progress.patience:
            progress.step, progress.misses = progress.step * 0.66, 0
        relaxed.totals[0].work += 5 * len(prices)


@inner
def _step(ascent: Ascent, target: float) -> None:
    progress, prices, direction = ascent.progress[0], ascent.prices, ascent.direction
    norm = 0.0
    for row in range(len(prices)):
        height = prices[row] - ascent.floor[row]
        ascent.scale[row] = progress.base_scale + height
        if height > 0 or direction[row] > 0:
            norm += ascent.scale[row] * direction[row] ** 2
    length = (
        progress.step * (target - progress.bound) / norm if norm > 0 and progress.iteration else 0.0
    )
    length = min(length, _LONGEST_STEP)
    for row in range(len(prices)):
        moved = prices[row] + length * ascent.scale[row] * direction[row]
        ascent.trial[row] = max(moved, ascent.floor[row])


class PriceAscent:
    """A `PriceAscent` holds the prices of one problem, and the bound that they give."""

    def __init__(self, arrays: LinkArrays, *, whole_items: bool = False) -> None:
        self.arrays = arrays
        self.relaxed = new_subproblems(arrays, whole_items=whole_items)
        prices, trial, direction, floor, scale = np.zeros((5, len(self.relaxed.subgradient)))
        floor[: arrays.user_count] = _price_floor(arrays)
        recent_levels = np.zeros((HISTORY, arrays.site_count), np.int32)
        progress = np.zeros(1, _PROGRESS)
        self._ascent = Ascent(
            prices, trial, direction, floor, scale, recent_levels, np.zeros(HISTORY), progress
        )
        self._progress = progress[0]
        self.prices = prices

    @property
    def bound(self) -> float:
        """This is the best bound so far."""
        return float(self._progress["bound"])

    @property
    def step(self) -> float:
        """This is the present length of a step."""
        return float(self._progress["step"])

    @property
    def iteration(self) -> int:
        """This is the number of steps since the last restart."""
        return int(self._progress["iteration"])

    @property
    def work(self) -> float:
        """This is the work that has been done so far."""
        return float(self.relaxed.totals[0]["work"])

    def restart(self, prices: Floats, params: StepParams) -> None:
        """Start again from these prices, and forget the bound."""
        np.maximum(prices, self._ascent.floor, out=self.prices)
        self._ascent.progress[0] = (-np.inf, params.step, params.blend, 0.0, params.patience, 0, 0)

    def evaluate_at(self, prices: Floats) -> None:
        """Take prices that were found elsewhere, and work out their bound."""
        self.restart(prices, StepParams(step=0.0, blend=1.0, patience=1))
        self.ascend(1, 0.0)

    def set_blend(self, blend: float) -> None:
        """Average the subgradients over a longer stretch."""
        self._progress["blend"] = blend

    def ascend(self, iterations: int, target: float, enough: float = np.inf) -> None:
        """Step towards `target`, the cost of a known plan, and stop at a bound of `enough`."""
        height = float((self.prices - self._ascent.floor).sum()) or abs(target) or 1.0
        self._progress["base_scale"] = height / self.arrays.user_count
        ascend_prices(
            self.arrays, self.relaxed, self._ascent, iterations, float(target), float(enough)
        )

    def fractional_plan(self) -> tuple[Indices, Floats]:
        """Return recent choices of levels, a row each, and weights for them that add up to 1."""
        count = min(self.iteration, HISTORY)
        newest_first = (self.iteration - 1 - np.arange(count)) % HISTORY
        weight = self._ascent.recent_blend[newest_first]
        weight[1:] *= np.cumprod(1 - weight[:-1])
        return self._ascent.recent_levels[newest_first], weight / weight.sum()

    def reduced_costs(self) -> tuple[float, ReducedCosts]:
        """Return the bound at the best prices, and the reduced costs that add to it."""
        costs = ReducedCosts(np.empty(len(self.relaxed.allowed)), np.empty(self.arrays.link_count))
        terms = SiteTerms(*np.empty((4, self.arrays.site_count)))
        return price_choices(self.arrays, self.relaxed, self.prices, costs, terms), costs

    def site_terms(self, prices: Floats) -> tuple[float, SiteTerms]:
        """Return the bound at other prices, and the sites' parts in it."""
        terms = SiteTerms(*np.empty((4, self.arrays.site_count)))
        no_costs = ReducedCosts(*np.empty((2, 0)))
        return price_choices(self.arrays, self.relaxed, prices, no_costs, terms), terms


def _price_floor(arrays: LinkArrays) -> Floats:
    """Return each price's floor: the user's cheapest link, or 0 if it may be left out."""
    if not len(arrays.link_cost):
        return np.zeros(arrays.user_count)
    floor = np.full(arrays.user_count, np.inf)
    net_cost = arrays.link_cost - (arrays.link_saving if len(arrays.link_saving) else 0.0)
    np.minimum.at(floor, arrays.link_user, net_cost)
    may_be_left_out = (arrays.weight <= arrays.spare_weight) | np.isinf(floor)
    return np.where(may_be_left_out, np.minimum(floor, 0.0), floor)
