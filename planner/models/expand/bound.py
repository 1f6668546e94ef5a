"""A lower bound over every allowed position, from the linear relaxation by column generation.

Charge each user so that no site, anywhere, covers charges of more than its cost. Then any plan
costs at least the charges of the users that it covers, and the cheapest users that make up the
target give a bound. Good charges are the duals of the relaxation. They come from primal-dual
steps (Chambolle and Pock) over a pool of sites, and each round cuts them until they hold at
every position; the sites that needed cutting join the pool. So a bound never rests on the
steps having converged.

Sectors are relaxed to their disks, and the spacing between new sites is left out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.jit import inner, kernel
from planner.core.run import Run
from planner.models.expand.anneal import climb_all
from planner.models.expand.layout import Layout
from planner.models.expand.pricing import cut_to_limits
from planner.models.expand.problem import KIND, Goal, Ints, Problem, Sites, cost_step, no_sites
from planner.models.expand.reach import list_covered, site_at

_RESCALINGS_PER_ROUND = 4
_STEPS_PER_RESCALING = 25
_MOST_NEW_SITES = 60_000
_TILES_PER_CALL = 5_000
_POOL_PER_SITE_IN_USE = 4
_PATIENCE_ROUNDS = 12
_SHARE_FLOOR = 0.03
_CHARGE_FLOOR = 0.1


class _Runs(NamedTuple):
    """Each site's users as ranges, which prefix sums add up several times faster than lists."""

    start: Ints
    ranges: NDArray[np.uint32]


class _Side(NamedTuple):
    """The variables of the primal or of the dual."""

    value: Floats
    step: Floats
    limit: Floats
    """A site's cost; the most that a user may be charged."""


class Relaxation:
    """Call `improve` for as long as there is time; `bound` holds after every call.

    With sectors the search for sites is not exhaustive, so `bound` stays trivial, and only the
    pool and the price are of use.
    """

    def __init__(self, problem: Problem, goal: Goal, sites: Sites, price: float) -> None:
        self.problem, self.goal, weight = problem, goal, problem.demand.weight
        self.highest_price = 2 * problem.rules.cost.max() / weight[weight > 0].min()
        """At this price the lightest user pays for the dearest site."""
        covers_all = goal.allowance == 0 and not goal.has_budget
        self.price = self.highest_price if covers_all or not price else price
        self.sites = sites
        self.share = np.ones(len(sites))
        """How much of each site the relaxed plan builds."""
        self.safe_charge = np.zeros(len(weight))
        """The charges behind `bound`."""
        self.bound = goal.objective(0.0, 0.0)
        self.has_converged = False
        self._price_is_fixed = covers_all
        self._charge = self._ceiling()
        self._empty = Layout.of(problem, no_sites())
        self._random = np.ones(1, dtype=np.uint64)
        self._rounds = 0
        self._history: list[float] = []

    def ranked_sites(self, least_share: float = 0.0) -> Sites:
        """The pool, from the site that the relaxed plan builds most of."""
        order = np.argsort(-self.share, kind="stable")
        return self.sites[order[self.share[order] >= least_share]]

    def improve(self, run: Run) -> None:
        """One round: step, cut the charges until they are safe, and renew the pool."""
        runs, charge = _runs_of(self.problem, self.sites), np.zeros(len(self._charge))
        for _ in range(_RESCALINGS_PER_ROUND):
            if run.expired:
                return
            charge += self._descend(runs) / _RESCALINGS_PER_ROUND
        self._rounds += 1
        found = self._cut(charge, run)
        if found is None:
            return
        bound = float(bound_from_charges(self.problem, self.goal, self._empty.open_weight))
        if bound > self.bound and not self.problem.rules.sectored:
            self.bound, self.safe_charge = bound, self._empty.open_weight.copy()
        self._history.append(max([bound, *self._history[-1:]]))
        if len(self._history) > _PATIENCE_ROUNDS:
            self.has_converged = self._history[-1] <= self._history[-_PATIENCE_ROUNDS] * 1.00002
        if self.problem.rules.sectored:
            self._empty.open_weight[:] = charge
            varied = self.sites[self.share > 0.05]
            climb_all(self.problem, self._empty, varied, self._random)
            found = np.concatenate([found, varied])
        self._renew_pool(self._cost() - _sum_by_site(runs, charge), found)

    def _renew_pool(self, waste: Floats, found: Sites) -> None:
        """Idle sites stay while there is room, because dropped ones tend to be needed again."""
        in_use = self.share > 0
        order = np.argsort(np.where(in_use, -math.inf, waste / self._cost()))
        kept = order[: _POOL_PER_SITE_IN_USE * in_use.sum() + 1000]
        sites = np.concatenate([self.sites[kept], found])
        self.sites, first = np.unique(sites, axis=0, return_index=True)
        self.share = np.append(self.share[kept], np.zeros(len(found)))[first]

    def _cost(self) -> Floats:
        return self.problem.rules.cost[self.sites[:, KIND]]

    def _ceiling(self) -> Floats:
        return np.minimum(self.price * self.problem.demand.weight, self.problem.rules.cost.max())

    def _descend(self, runs: _Runs) -> Floats:
        """Take steps, and move the price toward the goal. Returns the steps' mean charges.

        Charges span orders of magnitude, so each step is sized to its own variable. Any
        positive sizes keep the iteration stable when they are normalised like this.
        """
        weight, cost, ceiling = self.problem.demand.weight, self._cost(), self._ceiling()
        site_size = self.share + _SHARE_FLOOR
        user_size = self._charge + _CHARGE_FLOOR * np.minimum(ceiling, self._charge.mean())
        site_step = site_size / np.maximum(_sum_by_site(runs, user_size), 1e-3 * cost)
        user_step = user_size / np.maximum(_sum_by_user(runs, site_size, len(weight)), 0.1)
        shares, charges = (
            _Side(self.share, site_step, cost),
            _Side(self._charge, user_step, ceiling),
        )
        mean_charge = _take_steps(runs, shares, charges, _STEPS_PER_RESCALING)
        if self._rounds > 1 and not self._price_is_fixed:
            missing = np.maximum(0.0, 1 - _sum_by_user(runs, self.share, len(weight)))
            pressure = self.goal.pressure(float(cost @ self.share), float(weight @ missing))
            self.price = min(self.price * pressure ** (2 / (8 + self._rounds)), self.highest_price)
        return mean_charge

    def _cut(self, charge: Floats, run: Run) -> Sites | None:
        """Leave safe charges as the empty layout's weights. None if time ran out first."""
        self._empty.open_weight[:] = charge
        found, count = np.empty((_MOST_NEW_SITES, 5), dtype=np.int64), 0
        for start in range(0, len(self.problem.tiles), _TILES_PER_CALL):
            if run.expired:
                return None
            part = self.problem._replace(tiles=self.problem.tiles[start : start + _TILES_PER_CALL])
            count += cut_to_limits(part, self._empty, self.problem.rules.cost, found[count:])
        return found[:count]


def bound_from_charges(
    problem: Problem, goal: Goal, charge: Floats, waste: Floats | float = 0.0
) -> Floats:
    """The fractional knapsack over safe charges, for plans that cost `waste` more than theirs."""
    users = np.flatnonzero(problem.demand.weight)
    users = users[np.argsort(charge[users] / problem.demand.weight[users])]
    weight = np.append(0.0, problem.demand.weight[users].cumsum())
    cost = np.append(0.0, charge[users].cumsum())
    if not goal.has_budget:
        return np.asarray(waste + np.interp(weight[-1] - goal.allowance, weight, cost))
    step = cost_step(problem.rules.cost)
    money = math.floor(goal.budget / step * (1 + 1e-9)) * step if step else goal.budget
    return goal.lost + (weight[-1] - np.interp(np.maximum(0.0, money - waste), cost, weight))


def _runs_of(problem: Problem, sites: Sites) -> _Runs:
    start = np.zeros(len(sites) + 1, dtype=np.int64)
    _find_runs(problem, sites, _Runs(start, np.empty((0, 2), dtype=np.uint32)))
    runs = _Runs(start, np.empty((start[-1], 2), dtype=np.uint32))
    _find_runs(problem, sites, runs)
    return runs


@kernel
def _find_runs(problem: Problem, sites: Sites, runs: _Runs) -> None:
    """Fill in `runs.start`, and the ranges if there is room for them."""
    users = np.empty(len(problem.demand.weight) + 1, dtype=np.int64)
    count = 0
    for row in range(len(sites)):
        found = list_covered(problem, site_at(sites, row), problem.demand.weight, users)
        for index in range(found):
            begins = index == 0 or users[index] != users[index - 1] + 1
            count += begins
            if len(runs.ranges):
                if begins:
                    runs.ranges[count - 1, 0] = users[index]
                runs.ranges[count - 1, 1] = users[index] + 1
        runs.start[row + 1] = count


@inner
def _gather(runs: _Runs, site: int, prefix: Floats) -> float:
    total = 0.0
    for run in range(np.uint64(runs.start[site]), np.uint64(runs.start[site + 1])):
        total += prefix[runs.ranges[run, 1]] - prefix[runs.ranges[run, 0]]
    return total


@inner
def _scatter(runs: _Runs, site: int, amount: float, changes: Floats) -> None:
    for run in range(np.uint64(runs.start[site]), np.uint64(runs.start[site + 1])):
        changes[runs.ranges[run, 0]] += amount
        changes[runs.ranges[run, 1]] -= amount


@kernel
def _gather_all(runs: _Runs, prefix: Floats, totals: Floats) -> None:
    for site in range(len(totals)):
        totals[site] = _gather(runs, site, prefix)


@kernel
def _scatter_all(runs: _Runs, amounts: Floats, changes: Floats) -> None:
    for site in range(len(amounts)):
        _scatter(runs, site, amounts[site], changes)


def _sum_by_site(runs: _Runs, by_user: Floats) -> Floats:
    totals = np.empty(len(runs.start) - 1)
    _gather_all(runs, np.append(0.0, by_user.cumsum()), totals)
    return totals


def _sum_by_user(runs: _Runs, by_site: Floats, users: int) -> Floats:
    changes = np.zeros(users + 1)
    _scatter_all(runs, by_site, changes)
    return changes[:-1].cumsum()


@kernel
def _take_steps(runs: _Runs, shares: _Side, charges: _Side, steps: int) -> Floats:
    mean_charge = np.zeros(len(charges.value))
    prefix, changes = np.zeros(len(charges.value) + 1), np.zeros(len(charges.value) + 1)
    for user in range(len(charges.value)):
        prefix[user + 1] = prefix[user] + charges.value[user]
    for _ in range(steps):
        for site in range(len(shares.value)):
            old = shares.value[site]
            excess = _gather(runs, site, prefix) - shares.limit[site]
            shares.value[site] = max(0.0, old + shares.step[site] * excess)
            if old > 0 or excess > 0:
                _scatter(runs, site, 2 * shares.value[site] - old, changes)
        cover = total = 0.0
        for user in range(len(charges.value)):
            cover += changes[user]
            changes[user] = 0.0
            charge = charges.value[user] + charges.step[user] * (1 - cover)
            charges.value[user] = min(max(charge, 0.0), charges.limit[user])
            total += charges.value[user]
            prefix[user + 1] = total
            mean_charge[user] += charges.value[user] * (1 / steps)
    return mean_charge
