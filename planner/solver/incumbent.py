"""An incumbent keeps the best plan so far and the best lower bound, for any kind of plan."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from planner.core.arrays import Floats
from planner.core.run import OPTIMAL_GAP

EXACT_GAP = 1e-7
"""A relative gap this small is rounding, and a search for anything better stops."""

P = TypeVar("P")


class Incumbent(Generic[P]):
    """An `Incumbent` holds a plan and a bound. Both leave out `offset`, which every plan pays.

    `unit` divides the cost of every plan, or is 0. Bounds are rounded up to a multiple of it.
    """

    def __init__(
        self,
        best: P,
        *,
        cost_of: Callable[[P], float],
        beats: Callable[[P, P], bool],
        offset: float = 0.0,
        unit: float = 0.0,
    ) -> None:
        self.best, self.cost_of, self.offset = best, cost_of, offset
        self.bound = -math.inf
        self._beats, self._unit = beats, unit

    @property
    def cost(self) -> float:
        """The cost of the best plan."""
        return self.cost_of(self.best)

    def cutoff(self, cost: float | None = None) -> float:
        """Return the least bound that shows that no plan is better than one of `cost`."""
        cost = self.cost if cost is None else cost
        rounding = EXACT_GAP * abs(cost + self.offset) + 1e-13 * abs(cost)
        return cost - max(rounding, self._unit * (1 - 1e-5) - 1e-9 * abs(cost))

    def offer(self, plan: P | None) -> bool:
        """Keep the plan if it is better, and say whether it was."""
        if plan is None or not self._beats(plan, self.best):
            return False
        self.best = plan
        return True

    def raise_bound(self, bound: float | None) -> None:
        """Keep a bound if it is higher.

        One that is above the plan is kept too, for the audit to see.
        """
        if bound is None:
            return
        if self._unit and self.cutoff() <= bound <= self.cost + 1e-9 * abs(self.cost):
            bound = self.cost
        elif self._unit and math.isfinite(bound):
            bound = self._unit * math.ceil((bound - 1e-9 * abs(bound)) / self._unit - 1e-5)
        self.bound = max(self.bound, bound)

    @property
    def is_closed(self) -> bool:
        """Whether the bound proves that no plan is better."""
        return self.bound >= self.cutoff()

    @property
    def is_near_enough(self) -> bool:
        """Whether the plan would be called optimal."""
        return self.cost - self.bound <= 0.99 * OPTIMAL_GAP * abs(self.cost + self.offset)


def whole_unit(*parts: Floats) -> float:
    """Return the greatest whole number that divides all these costs, or 0 if there is none."""
    if any((part != np.round(part)).any() or abs(part).max(initial=0) > 1e15 for part in parts):
        return 0.0
    return float(math.gcd(*(int(np.gcd.reduce(part.astype(np.int64))) for part in parts)))
