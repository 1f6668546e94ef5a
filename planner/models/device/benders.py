"""Benders decomposition (Algorithm 1 of Yu, Bu, Yang and Han), with a cut per device.

The master problem picks the tasks to send. It starts out knowing the local energies and the
sites' CPU; what deadlines forbid, and what sending costs, it learns from the subproblem's cuts.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.models.device.dinkelbach import dinkelbach
from planner.models.device.direct import cheapest, choose_local
from planner.models.device.problem import Choice, DeviceProblem
from planner.models.tasks.attach import Mask, Rows

_GAP = 1e-8


class Iteration(NamedTuple):
    iteration: int
    upper_bound: float
    """The best plan so far; NaN until the master proposes one that is feasible."""
    lower_bound: float
    optimality_cuts: int
    feasibility_cuts: int
    dinkelbach_iterations: int


def solve_benders(problem: DeviceProblem, planned: Mask, run: Run) -> tuple[Choice, pd.DataFrame]:
    """The best choice and the trace. Should time run out first, the choice is that of `local`."""
    master = _Master(problem, planned)
    best, upper_j = choose_local(problem, planned), np.inf
    lower_j = 0.0
    sent = np.zeros_like(planned)
    priced = np.zeros_like(planned)
    trace: list[Iteration] = []
    while True:
        rows = np.flatnonzero(sent & problem.can_send)
        powers = dinkelbach(problem, rows)
        feasibility_cuts = _cut_off_infeasible(master, problem, planned, sent)
        new = ~priced[rows]
        master.add_optimality_cuts(rows[new], powers.energy_j[new])
        priced[rows] = True
        energy_j = powers.energy_j.sum() + problem.local_j[planned & ~sent].sum()
        if not feasibility_cuts and energy_j < upper_j:
            power_w = np.zeros(len(sent))
            power_w[rows] = powers.power_w
            best, upper_j = Choice(sent, power_w), energy_j
        shown_j = float(upper_j) if np.isfinite(upper_j) else np.nan
        cuts = (int(new.sum()), feasibility_cuts)
        trace.append(Iteration(len(trace) + 1, shown_j, lower_j, *cuts, powers.iterations))
        run.report(None if np.isnan(shown_j) else shown_j, lower_j)
        stalled = len(trace) > 1 and not any(cuts)
        if lower_j >= upper_j * (1 - _GAP) or stalled or run.expired:
            break
        sent, bound_j = master.solve(run)
        lower_j = max(lower_j, bound_j)
    if np.isinf(upper_j):
        upper_j = np.where(best.sent, problem.edge_j, problem.local_j)[planned].sum()
    return Choice(best.sent, best.power_w, upper_j - lower_j), pd.DataFrame(trace)


def _cut_off_infeasible(
    master: "_Master", problem: DeviceProblem, planned: Mask, sent: Mask
) -> int:
    """Add a feasibility cut for each task that the proposal makes late, and count them."""
    late = planned & ~np.where(sent, problem.can_send, problem.can_stay)
    master.add_feasibility_cuts(late, sent=~sent[late])
    return int(late.sum())


class _Master:
    """Minimise the sum of `local_j * (1 - sent) + alpha` over the devices, with `sent` 0 or 1.

    Optimality cuts read `alpha >= slope * sent`, feasibility cuts fix `sent`, and each site's CPU
    is a row. With `alpha` at its highest cut this is a knapsack per site. It is solved as one,
    since a MILP solver stalls when the tasks' savings are in step with their CPU.
    """

    def __init__(self, problem: DeviceProblem, planned: Mask) -> None:
        self._problem, self._planned = problem, planned
        # The first cuts: the energy of sending as the power falls to zero.
        self._slope_j = np.log(2) * problem.bits / (problem.bandwidth_hz * problem.snr_per_w)
        self._free = planned.copy()
        self._must_send = np.zeros_like(planned)

    def add_optimality_cuts(self, rows: Rows, slope_j: Floats) -> None:
        """Each slope is the subproblem's dual for fixing that device's `sent`."""
        self._slope_j[rows] = np.maximum(self._slope_j[rows], slope_j)

    def add_feasibility_cuts(self, which: Mask, *, sent: Mask) -> None:
        self._free[which], self._must_send[which] = False, sent

    def solve(self, run: Run) -> tuple[Mask, float]:
        """The tasks to send, and a lower bound in joules."""
        sent, missed_j = cheapest(self._problem, self._slope_j, self._must_send, self._free, run)
        energy_j = np.where(sent, self._slope_j, self._problem.local_j)[self._planned].sum()
        return sent, float(energy_j - missed_j)
