"""Benders decomposition (Algorithm 1 of Yu, Bu, Yang and Han), with a cut per device.

The master problem picks the tasks to send. It starts out knowing the local energies and the
sites' CPU; what deadlines forbid, and what sending costs, it learns from the subproblem's cuts.
"""

from typing import NamedTuple

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from planner.gis.space import Floats
from planner.models.device.dinkelbach import dinkelbach
from planner.models.device.direct import choose_local
from planner.models.device.problem import Choice, DeviceProblem
from planner.models.tasks.attach import Mask, Rows
from planner.run import Run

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
        proposal, bound_j = master.solve(run)
        lower_j = min(max(lower_j, bound_j), upper_j)
        if proposal is None:
            break
        sent = proposal
    if np.isinf(upper_j):
        upper_j = np.where(best.sent, problem.edge_j, problem.local_j)[planned].sum()
    return Choice(best.sent, best.power_w, max(0.0, upper_j - lower_j)), pd.DataFrame(trace)


def _cut_off_infeasible(
    master: "_Master", problem: DeviceProblem, planned: Mask, sent: Mask
) -> int:
    """Add a feasibility cut for each way in which the proposal fails, and count them."""
    late_at_site = np.flatnonzero(sent & ~problem.can_send)
    late_on_device = np.flatnonzero(planned & ~sent & ~problem.can_stay)
    master.require(late_at_site, sent=False)
    master.require(late_on_device, sent=True)
    # The master has the CPU limits, but meets them only to its own tolerance.
    overfull = np.flatnonzero(problem.load_ghz(sent) > problem.site_ghz)
    for site in overfull:
        master.forbid_together(np.flatnonzero(sent & (problem.site == site)))
    return len(late_at_site) + len(late_on_device) + len(overfull)


class _Master:
    """A MILP with two columns per device: whether it sends, and its transmit energy.

    That energy is counted in units of its limit as the power falls to zero. The limit gives the
    first cuts, and keeps the later ones well scaled.
    """

    def __init__(self, problem: DeviceProblem, planned: Mask) -> None:
        self._count = count = len(planned)
        floor_j = np.log(2) * problem.bits / (problem.bandwidth_hz * problem.snr_per_w)
        # A floor above the local energy already rules sending out, unless nothing else works.
        self._unit_j = np.minimum(floor_j, 2 * problem.local_j)
        self._scale = 1e3 / np.median(np.minimum(problem.local_j, 1e3 * floor_j))
        self._highs = highs = highspy.Highs()
        for option, value in (("output_flag", False), ("mip_rel_gap", _GAP), ("mip_abs_gap", 0.0)):
            highs.setOptionValue(option, value)
        devices = np.arange(count, dtype=np.int32)
        highs.addVars(2 * count, np.zeros(2 * count), np.r_[planned, np.full(count, np.inf)])
        highs.changeColsIntegrality(count, devices, np.ones(count, dtype=np.uint8))
        costs = self._scale * np.r_[-problem.local_j, self._unit_j]
        highs.changeColsCost(2 * count, np.arange(2 * count, dtype=np.int32), costs)
        highs.changeObjectiveOffset(self._scale * problem.local_j[planned].sum())
        shape = (len(problem.site_ghz), 2 * count)
        loads = sparse.csr_array((problem.edge_ghz, (problem.site, devices)), shape)
        self._add_rows(loads, -np.inf, problem.site_ghz)
        self.add_optimality_cuts(np.arange(count), self._unit_j)

    def add_optimality_cuts(self, rows: Rows, energy_j: Floats) -> None:
        """energy >= energy_j * sent, where `energy_j` is the dual of fixing `sent`."""
        slope = sparse.diags_array(energy_j / self._unit_j[rows])
        self._add_rows(self._pick(rows + self._count) - slope @ self._pick(rows), 0.0, np.inf)

    def require(self, rows: Rows, *, sent: bool) -> None:
        self._add_rows(self._pick(rows), float(sent), float(sent))

    def forbid_together(self, rows: Rows) -> None:
        self._highs.addRow(-np.inf, len(rows) - 1, len(rows), rows, np.ones(len(rows)))

    def solve(self, run: Run) -> tuple[Mask | None, float]:
        """The tasks to send, if any were found in time, and a lower bound in joules."""
        highs = self._highs
        highs.setOptionValue("time_limit", run.remaining_s)
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None, 0.0
        sent = np.array(highs.getSolution().col_value[: self._count]) > 0.5
        return sent, info.mip_dual_bound / self._scale

    def _pick(self, columns: Rows) -> sparse.csr_array:
        """A row with a single one for each of these columns."""
        entries = (np.ones(len(columns)), (np.arange(len(columns)), columns))
        return sparse.csr_array(entries, (len(columns), 2 * self._count))

    def _add_rows(self, matrix: sparse.sparray, low: float, high: float | Floats) -> None:
        rows = sparse.csr_array(matrix)
        count = rows.shape[0]
        limits = np.full(count, low), np.full(count, high)
        self._highs.addRows(count, *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
