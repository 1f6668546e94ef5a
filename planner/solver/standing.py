"""Where a solve stands: the best plan, the best bound, and the effort left."""

import math

import numpy as np

from planner.core.run import OPTIMAL_GAP, Run
from planner.solver.network import Network
from planner.solver.search.walk import Candidate

EXACT_GAP = 1e-7
JOBS_PER_ROUND = 2

_FIRST_ROUND_WORK = 2e6
_LONGEST_ROUND_WORK = 1e8
_ROUND_GROWTH = 1.25
_NOMINAL_WORK_PER_S = 4e8


class Standing:
    """Costs here are a network's: they leave out `offset`, and count any priced shortfall."""

    def __init__(self, network: Network, best: Candidate, offset: float, unit: float) -> None:
        self.best = best
        self.bound = -math.inf
        self.offset = offset
        self.is_final = False
        """Set when `best` is proved near enough, and must not be replaced."""
        self._unit = unit
        self._shortfall_price = network.shortfall_price

    def cost_of(self, plan: Candidate) -> float:
        return plan.cost + (self._shortfall_price * plan.excess_weight if plan.excess_weight else 0)

    @property
    def cost(self) -> float:
        return self.cost_of(self.best)

    @property
    def busy_sites(self) -> int:
        return int(np.count_nonzero(np.bincount(self.best.user_site + 1)[1:]))

    def cutoff(self, cost: float | None = None) -> float:
        """A bound this high shows that there is no better plan than one of `cost`."""
        cost = self.cost if cost is None else cost
        rounding = EXACT_GAP * abs(cost + self.offset) + 1e-13 * abs(cost)
        return cost - max(rounding, self._unit * (1 - 1e-5) - 1e-9 * abs(cost))

    def offer(self, plan: Candidate | None) -> None:
        if plan is not None and plan.beats(self.best):
            self.best = plan

    def raise_bound(self, bound: float) -> None:
        """Round up to the next whole cost. A bound above the plan is kept, for the audit to see."""
        if self._unit and self.cutoff() <= bound <= self.cost + 1e-9 * abs(self.cost):
            bound = self.cost
        elif self._unit and math.isfinite(bound):
            bound = self._unit * math.ceil((bound - 1e-9 * abs(bound)) / self._unit - 1e-5)
        self.bound = max(self.bound, bound)

    @property
    def is_closed(self) -> bool:
        return self.bound >= self.cutoff()

    @property
    def is_near_enough(self) -> bool:
        return self.cost - self.bound <= 0.99 * OPTIMAL_GAP * abs(self.cost + self.offset)


def cost_unit(network: Network) -> float:
    """A whole number that divides the cost of every plan; 0 if there is none."""
    parts = [network.link_open, network.link_cost, network.link_saving]
    if math.isfinite(network.shortfall_price):
        parts.append(network.shortfall_price * network.weight)
    if any((part != np.round(part)).any() or abs(part).max(initial=0) > 1e15 for part in parts):
        return 0.0
    return float(math.gcd(*(int(np.gcd.reduce(part.astype(np.int64))) for part in parts)))


class Pace:
    """Counts rounds, and says how much work is left in them.

    Plans are made in units of work, not seconds, so that a seed repeats. Only once a third of the
    time has gone does the speed of the machine come into them.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.round = 0
        self.spent_work = 0.0
        self._started_s = run.elapsed_s

    @property
    def round_work(self) -> float:
        """What each of the two jobs of this round should do."""
        return min(_LONGEST_ROUND_WORK, _FIRST_ROUND_WORK * _ROUND_GROWTH ** min(self.round, 50))

    @property
    def is_over(self) -> bool:
        limit = self.run.iteration_limit
        return self.run.expired or (limit is not None and self.round >= limit)

    @property
    def remaining_work(self) -> float:
        run = self.run
        if run.iteration_limit is not None:
            return (run.iteration_limit - self.round) * self.round_work
        if run.elapsed_s < run.time_limit_s / 3 or not self.round:
            return max(0.0, run.time_limit_s * _NOMINAL_WORK_PER_S - self.spent_work)
        return run.remaining_s * self.spent_work / (run.elapsed_s - self._started_s)

    @property
    def share_spent(self) -> float:
        return self.spent_work / (self.spent_work + self.remaining_work + 1)

    def end_round(self, work: float) -> None:
        self.round += 1
        self.spent_work += work
