"""This module bounds the energy from below, by dual decomposition.

The energy of any schedule y that holds is at least a sum of parts, each of a few variables:

    tables   what each cell's users cause through load and interference (`factors`)
    clauses  for each set of cells that some users depend on: mu_t x their weight if all sleep, less
             mu_t x the allowance in all; or infinity, if no coverage may be lost
    chains   for each cell, its savings and its switching over the periods, within its windows

Give each part a price on each of its variables, with the prices of a variable adding up to 0. The
parts' separate minima then add up to a lower bound, whatever the prices. They are raised by
accelerated gradient steps on a smoothed dual, as in Jojic, Gould and Koller, "Accelerated Dual
Decomposition for MAP Inference". Only the unsmoothed dual is reported.
"""

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from planner.core.arrays import Flags, Floats, Rows
from planner.core.run import Run
from planner.models.sleep.factors import Factors, Tabulator, UsableLinks
from planner.models.sleep.problem import SleepProblem
from planner.radio.rate import MOST_EFFICIENCY

_log = logging.getLogger(__name__)

_FIRST_SCOPE, _WIDEST_SCOPE = 4, 13
_COUNTED_SCOPE = 6  # With --iterations, where the clock must not choose.
_WHOLE_WORK = 3e7  # The most states x periods x users for one table of the whole network.
_WHOLE_CELLS = 20
_TABLE_TIME_SHARE = 0.5
_MOST_ENTRIES = 2e7  # 12 bytes each.
_LONGEST_CLAUSE = 64
_MOST_STEPS = 400
_SMOOTHEST, _SHARPEST = 0.05, 0.001  # In typical savings.
_STEP = 1.5  # In units of the smoothing. Longer steps may diverge.
_CHECK_EVERY = 50
_NEVER = 1e9  # Typical savings. It stands for infinity in the chains.


class Bound(NamedTuple):
    """A `Bound` is an energy that no feasible schedule undercuts."""

    kwh: float
    awake: Flags
    """The relaxation leans to this schedule, which need not be feasible."""


def lower_bound(problem: SleepProblem, run: Run, most_scope: int | None = None) -> Bound:
    """Return the best bound that fits in the run's time. `most_scope` fixes the tables' size."""
    links = UsableLinks.of(problem)
    best_w, awake = _by_capacity_w(problem, links), np.zeros(problem.shape, bool)
    if (tables := _tables(problem, links, run, most_scope)) is not None:
        # Outside sleep_hours all cells are awake, so the loads are known and need no tables.
        for each in tables:
            each.energy_w[~problem.is_open] = 0
        known_w = np.minimum(problem.all_awake.load[~problem.is_open], 1) @ problem.slope_w
        dual_w, awake = _Dual(problem, links, tables).maximise(run)
        best_w = max(best_w, dual_w + known_w.sum())
    always_w = problem.asleep_w.sum() + problem.saving_w[problem.is_fixed].sum()
    kwh = float(problem.hours * (best_w + problem.shape[0] * always_w) / 1000)
    return Bound(kwh, problem.within_windows(awake))


def _by_capacity_w(problem: SleepProblem, links: UsableLinks) -> float:
    """Return the draw of enough cells to carry the traffic at the highest efficiency.

    The tables see only a few cells each, so this is the better bound where all cover all.
    """
    is_free, bandwidth_mhz = problem.is_free, problem.network.carriers.bandwidth_mhz
    is_useful = np.bincount(links.cell, minlength=len(is_free)) > 0
    total_w = 0.0
    for period, limit in enumerate(problem.limit):
        demand_mbps = problem.demand_mbps[period] @ (problem.weight[period] > 0)
        demand_mbps *= problem.coverage
        room_mbps = MOST_EFFICIENCY * bandwidth_mhz * limit * is_useful
        if not demand_mbps:
            continue
        free = np.flatnonzero(is_free & is_useful)
        free = free[np.argsort(problem.saving_w[free] / room_mbps[free])]
        room = np.cumsum(np.append(room_mbps[~is_free].sum(), room_mbps[free]))
        total_w += np.interp(demand_mbps, room, np.cumsum(np.append(0, problem.saving_w[free])))
        price_w = problem.slope_w / np.maximum(limit, 1) / (MOST_EFFICIENCY * bandwidth_mhz)
        total_w += demand_mbps * price_w[is_useful].min()
    return total_w


def _tables(
    problem: SleepProblem, links: UsableLinks, run: Run, most_scope: int | None
) -> list[Factors] | None:
    """Make small tables to raise the floors and to time them, and then the widest that fit."""
    tabulator, free_count = Tabulator(problem, links), int(problem.is_free.sum())
    if most_scope is None and problem.in_service.sum() <= _WHOLE_CELLS:
        work = 2**free_count * problem.demand_mbps.size
        fits = free_count <= _WIDEST_SCOPE and work <= _WHOLE_WORK
        if fits and (whole := tabulator.whole(run.stage(_TABLE_TIME_SHARE * run.remaining_s))):
            return whole
    if run.iteration_limit is not None:
        most_scope = most_scope or _COUNTED_SCOPE
    roomiest = int(math.log2(1 + _MOST_ENTRIES / (1 + tabulator.count * problem.shape[0])))
    widest = most_scope or min(_WIDEST_SCOPE, max(roomiest, 1))
    stage = run.stage(_TABLE_TIME_SHARE * run.remaining_s if most_scope is None else math.inf)
    size, tables = min(_FIRST_SCOPE, widest), None
    while True:
        started_s = run.elapsed_s
        if (found := tabulator.tables(size, run.stage(0.8 * run.remaining_s))) is None:
            return tables
        tables, spent_s = found, run.elapsed_s - started_s
        _log.info("Bound: tables of %d cells in %.2f s", size, spent_s)
        # A further cell doubles the states, and adds its users to each.
        affordable = int(math.log(1 + stage.remaining_s / spent_s, 2.1))
        wider = min(widest - size, widest if most_scope else affordable)
        if wider < 1 or size >= free_count:
            return tables
        # Small tables are mostly overhead, so a long stride is timed again on the way.
        size += wider if wider <= 4 or most_scope else wider - 2


@dataclass
class _Clauses:
    start: Rows
    clause: Rows
    cell: Rows
    weight: Floats
    """In each period, this much weight is lost if all the cells of a clause sleep."""

    @classmethod
    def of(cls, problem: SleepProblem, links: UsableLinks) -> "_Clauses":
        is_free, user_count = problem.is_free, len(links.start) - 1
        user, cell = links.user, links.cell
        is_open = np.bincount(user, ~is_free[cell], user_count) == 0
        is_open &= problem.weight.any(axis=0) & (
            np.bincount(user, None, user_count) <= _LONGEST_CLAUSE
        )
        sets: dict[tuple[int, ...], list[int]] = {}
        start = np.searchsorted(user, np.arange(user_count + 1))
        for each in np.flatnonzero(is_open).tolist():
            sets.setdefault(tuple(sorted(cell[start[each] : start[each + 1]])), []).append(each)
        if problem.coverage >= 1 and sets:
            sets = _minimal(sets, len(is_free))
        lengths = np.array([len(cells) for cells in sets], int)
        weight = np.array([problem.weight[:, users].sum(axis=1) for users in sets.values()])
        return cls(
            np.cumsum(lengths) - lengths,
            np.repeat(np.arange(len(sets)), lengths),
            np.array([cell for cells in sets for cell in cells], int),
            weight.reshape(-1, problem.shape[0]).T,
        )


def _minimal(
    sets: dict[tuple[int, ...], list[int]], cell_count: int
) -> dict[tuple[int, ...], list[int]]:
    """Drop each set that holds another, since it has an awake cell whenever that one has."""
    by_least: list[list[set[int]]] = [[] for _ in range(cell_count)]
    kept = {}
    for cells in sorted(sets, key=len):
        whole = set(cells)
        if not any(other <= whole for cell in cells for other in by_least[cell]):
            by_least[cells[0]].append(whole)
            kept[cells] = sets[cells]
    return kept


class _Dual:
    """This is the dual problem. Each period prices each cell of each table, clause and chain.

    Energies are in typical savings.
    """

    def __init__(self, problem: SleepProblem, links: UsableLinks, tables: list[Factors]) -> None:
        self._problem, self._unit_w = problem, problem.typical_saving_w
        self._tables = [each.energy_w for each in tables]
        for table in self._tables:
            table /= self._unit_w
        self._rough = [table.astype(np.float32) for table in self._tables]
        self._clauses = _Clauses.of(problem, links)
        self._free = np.flatnonzero(problem.is_free)
        parts = [*(each.scope.ravel() for each in tables), self._clauses.cell, self._free]
        self._cuts = np.cumsum([len(part) for part in parts[:-1]])
        self._cell = np.concatenate(parts)
        slots = np.arange(len(self._cell))
        shares = 1 / np.bincount(self._cell)[self._cell]
        self._mean = sparse.csr_array((shares, (slots, self._cell)), (len(slots), problem.shape[1]))
        self._is_hard = self._clauses.weight > problem.allowance[:, None]

    def maximise(self, run: Run) -> tuple[float, Flags]:
        """Return the highest bound found, in watts summed over the periods, and who seems awake."""
        price = ahead = np.zeros((self._problem.shape[0], len(self._cell)))
        lost_price, best, since_restart = np.zeros(len(price)), -math.inf, 0
        started_s, seconds = run.elapsed_s, run.remaining_s
        for step in range(_MOST_STEPS if len(self._cell) else 0):
            if run.expired:
                break
            progress = step / _MOST_STEPS
            if run.iteration_limit is None:
                progress = max(progress, (run.elapsed_s - started_s) / seconds)
            smoothing = _SMOOTHEST * (_SHARPEST / _SMOOTHEST) ** progress
            awake, lost_step = self._marginals(ahead, lost_price, smoothing)
            slope = awake - (awake @ self._mean)[:, self._cell]
            earlier, price = price, ahead + _STEP * smoothing * slope
            since_restart = since_restart + 1 if (slope * (price - earlier)).sum() > 0 else 0
            ahead = price + since_restart / (since_restart + 3) * (price - earlier)
            lost_price = np.maximum(lost_price + lost_step, 0)
            if step % _CHECK_EVERY == _CHECK_EVERY - 1:
                best = max(best, self._value(price, lost_price))
                _log.debug("Bound: step %d, %.8g W", step, best * self._unit_w)
        # Where either of two cells would do, each has a chance of a half, unless one is favoured.
        favoured = price + _SHARPEST * self._cell / self._problem.shape[1]
        likely = self._marginals(favoured, lost_price, _SHARPEST)[0] @ self._mean > 0.5
        return max(best, self._value(price, lost_price)) * self._unit_w, likely

    def _value(self, price: Floats, lost_price: Floats) -> float:
        # Steps leave rounding in the sum of each variable's prices.
        price = price - (price @ self._mean)[:, self._cell]
        *in_tables, in_clauses, in_chains = np.split(price, self._cuts, axis=1)
        total = -float(lost_price @ self._problem.allowance)
        for table, own in zip(self._tables, in_tables, strict=True):
            for energy, each in zip(table, own, strict=True):
                bits = _bits(table)
                total += (energy + each.reshape(len(energy), len(bits)) @ bits).min(axis=1).sum()
        if len(start := self._clauses.start):
            all_gains = np.add.reduceat(np.minimum(in_clauses, 0), start, axis=1)
            some_awake = all_gains + np.maximum(np.minimum.reduceat(in_clauses, start, axis=1), 0)
            total += np.minimum(some_awake, self._lost_cost(lost_price)).sum()
        return total + float(self._chains(in_chains, 1e-9)[0].sum())

    def _lost_cost(self, lost_price: Floats) -> Floats:
        return np.where(self._is_hard, np.inf, lost_price[:, None] * self._clauses.weight)

    def _marginals(self, price: Floats, lost_price: Floats, heat: float) -> tuple[Floats, Floats]:
        """Return each cell's chance of being awake, and a damped Newton step on coverage."""
        *in_tables, in_clauses, in_chains = np.split(price, self._cuts, axis=1)
        chances = []
        for table, own in zip(self._rough, in_tables, strict=True):
            bits, found = _bits(table).astype(np.float32), np.empty(own.shape)
            for period, energy in enumerate(table if len(bits) else ()):
                odds = own[period].astype(np.float32).reshape(len(energy), -1) @ bits
                odds += energy
                odds -= odds.min(axis=1, keepdims=True)
                odds *= np.float32(-1 / heat)
                np.exp(np.maximum(odds, -40, out=odds), out=odds)
                found[period] = (odds @ bits.T / odds.sum(axis=1, keepdims=True)).ravel()
            chances.append(found)

        clauses, lost_step = self._clauses, np.zeros(len(price))
        if len(clauses.start):
            gain = np.maximum(-in_clauses / heat, -600)
            log_all = np.add.reduceat(np.logaddexp(0, gain), clauses.start, axis=1)
            log_lost = -self._lost_cost(lost_price) / heat
            log_total = np.logaddexp(log_all + np.log(-np.expm1(-log_all)), log_lost)
            chances.append(expit(gain) * np.exp(log_all - log_total)[:, clauses.clause])
            lost = np.exp(log_lost - log_total)
            excess = (clauses.weight * lost).sum(axis=1) - self._problem.allowance
            spread = (clauses.weight**2 * (lost * (1 - lost) + 0.01) * ~self._is_hard).sum(axis=1)
            np.divide(heat * excess, spread, out=lost_step, where=spread > 0)
        return np.hstack([*chances, self._chains(in_chains, heat)[1]]), lost_step

    def _chains(self, price: Floats, heat: float) -> tuple[Floats, Floats]:
        """Return each free cell's soft minimum over its schedules, and its chance of being awake.

        Forward and backward over: the state before the first period, the state now (1 is awake),
        and the sleeps begun.
        """
        problem, count = self._problem, len(price)
        awake = (problem.saving_w[self._free] / self._unit_w + price) / heat
        asleep = np.where(problem.may_sleep[:, self._free], 0.0, _NEVER / heat)
        own = -np.stack([asleep, awake], axis=1)[:, None, :, None]
        switch = np.full(count, problem.switch_wh / problem.hours / self._unit_w / heat)
        switch[0] *= problem.wraps
        before = [0, 1] if problem.wraps else [1]
        shape = len(before), 2, min(problem.max_windows, (count + 1) // 2) + 1, len(self._free)
        forward, backward = np.full((2, count + 1, *shape), -2 * _NEVER / heat * count)
        for row, state in enumerate(before):
            forward[0, row, state, 0] = 0
            backward[count, row, state if problem.wraps else slice(None)] = 0
        for period in range(count):
            was, now = forward[period], forward[period + 1]
            now[:, 1] = np.logaddexp(was[:, 1], was[:, 0] - switch[period])
            now[:, 0] = was[:, 0]
            now[:, 0, 1:] = np.logaddexp(was[:, 0, 1:], was[:, 1, :-1] - switch[period])
            now += own[period]
        for period in range(count - 1, 0, -1):
            then, now = backward[period + 1] + own[period], backward[period]
            now[:, 0] = np.logaddexp(then[:, 0], then[:, 1] - switch[period])
            now[:, 1] = then[:, 1]
            now[:, 1, :-1] = np.logaddexp(then[:, 1, :-1], then[:, 0, 1:] - switch[period])
        both = (forward + backward)[1:]
        top = both.max(axis=(1, 2, 3), keepdims=True, initial=-np.inf)
        odds = np.exp(both - top).sum(axis=(1, 3))
        least = -heat * (top[-1, 0, 0, 0] + np.log(odds[-1].sum(axis=0)))
        return least, odds[:, 1] / odds.sum(axis=1)


def _bits(table: np.ndarray) -> Floats:
    """Return whether each cell of a scope (a row) is awake in each state (a column)."""
    states = np.arange(table.shape[-1])
    return (states >> np.arange(table.shape[-1].bit_length() - 1)[:, None] & 1).astype(float)
