"""The exact finish: what the bound has not ruled out, as a MILP on HiGHS.

Branching on reach leaves open who goes where. With unequal demands or upgrades that is a hard
problem of its own, on which cutting planes do better than prices.
"""

import math
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from planner.core.arrays import NONE, Floats, Indices, Rows
from planner.core.run import Run
from planner.solver.milp.program import row_scales
from planner.solver.network import Network

_Status = highspy.HighsModelStatus


class Finish(NamedTuple):
    user_site: Indices | None
    bound: float
    """No plan of the network costs less than this, unless it is above the cutoff anyway."""
    is_proved: bool


class Terms(NamedTuple):
    cutoff: float
    """Only plans that cost less are of interest."""
    tolerance: float
    most_nodes: int = 2**31 - 1


class _Model:
    """Columns between 0 and 1, and rows, gathered in blocks."""

    def __init__(self) -> None:
        self.cost: list[Floats] = []
        self.is_whole: list[np.ndarray] = []
        self.limits: list[Floats] = []
        self.entries: list[tuple[np.ndarray, ...]] = []

    def columns(self, cost: Floats, *, whole: bool) -> Rows:
        first = sum(map(len, self.cost))
        self.cost.append(cost)
        self.is_whole.append(np.full(len(cost), whole))
        return first + np.arange(len(cost))

    def rows(self, count: int, low: float, high: float | Floats) -> Rows:
        first = sum(map(len, self.limits))
        self.limits.append(np.column_stack([np.full(count, low), np.broadcast_to(high, count)]))
        return first + np.arange(count)

    def add(self, rows: Rows, columns: Rows, values: float | Floats) -> None:
        self.entries.append(np.broadcast_arrays(rows, columns, values))

    def at_most(self, lesser: Rows, greater: Rows) -> None:
        rows = self.rows(len(lesser), -np.inf, 0.0)
        self.add(rows, lesser, 1.0)
        self.add(rows, greater, -1.0)

    def pass_to(self, highs: highspy.Highs, cost_scale: float) -> None:
        cost, limits = np.concatenate(self.cost), np.concatenate(self.limits)
        rows, columns, values = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(len(limits), len(cost)))
        row_scale = row_scales(matrix)
        matrix, limits = sparse.csc_array(matrix * row_scale[:, None]), limits * row_scale[:, None]
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = cost * cost_scale
        model.col_lower_, model.col_upper_ = np.zeros(len(cost)), np.ones(len(cost))
        model.row_lower_, model.row_upper_ = limits[:, 0], limits[:, 1]
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        model.integrality_ = [kinds[whole] for whole in np.concatenate(self.is_whole).tolist()]
        highs.passModel(model)


def solve_residual(network: Network, terms: Terms, run: Run) -> Finish:
    """Find the best plan of a network below a cutoff, or show that there is none."""
    model, serves = _formulate(network)
    # A power of two brings the costs to a size that suits HiGHS's tolerances, without rounding.
    costs = np.abs(np.concatenate(model.cost))
    size = max(abs(terms.cutoff), costs[costs > 0].min()) if costs.any() else 1.0
    scale = 1.0 if 1 <= size <= 1e8 else 2.0 ** round(math.log2(1e4 / size))
    highs = highspy.Highs()
    # The feasibility tolerance stays at its default: at 1e-8, HiGHS 1.16 proves wrong optima.
    options = {
        "output_flag": False,
        "time_limit": run.remaining_s,
        "objective_bound": terms.cutoff * scale,
        "mip_max_nodes": terms.most_nodes,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": terms.tolerance * scale,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    model.pass_to(highs, scale)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(run.expired))
    highs.run()

    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_Status.kInfeasible, _Status.kObjectiveBound):
        return Finish(None, terms.cutoff, True)
    user_site = None
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        used = np.flatnonzero(np.array(highs.getSolution().col_value)[serves] > 0.5)
        user_site = np.full(network.user_count, NONE, np.int32)
        user_site[network.link_user[used]] = network.link_site[used]
    stopped = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)
    bound = info.mip_dual_bound / scale if status in stopped else -math.inf
    return Finish(user_site, min(bound, terms.cutoff), status == _Status.kOptimal)


def _formulate(network: Network) -> tuple[_Model, Rows]:
    """The model, and its column for each link. A site's reach is a chain of nested steps."""
    model, site, user = _Model(), network.link_site, network.link_user
    is_first = np.diff(site, prepend=NONE) > 0
    rise = np.where(is_first, network.link_open, np.diff(network.link_open, prepend=0.0))
    is_step = is_first | (rise > 0)
    steps = model.columns(rise[is_step], whole=True)
    further = np.flatnonzero(~is_first[is_step])
    model.at_most(steps[further], steps[further - 1])
    on, used_sites = steps[is_first[is_step]], site[is_first]

    link_cost = network.link_cost if len(network.link_cost) else np.zeros(len(site))
    serves = model.columns(link_cost, whole=True)
    model.at_most(serves, steps[np.cumsum(is_step) - 1])
    served_once = model.rows(network.user_count, 1.0, 1.0)
    model.add(served_once[user], serves, 1.0)

    def limit(columns: Rows, links: Rows, demand: Floats, capacity: Floats) -> None:
        links = links[np.isfinite(capacity[site[links]])]
        rows = model.rows(network.site_count, -np.inf, 0.0)
        model.add(rows[site[links]], columns[links], demand[user[links]])
        model.add(rows[used_sites], on, -np.nan_to_num(capacity[used_sites], posinf=0.0))

    limit(serves, np.arange(len(site)), network.demand, network.capacity)
    if len(network.link_saving):
        saves = np.flatnonzero(network.link_saving > 0)
        upgrades = np.zeros(len(site), np.int64)
        upgrades[saves] = model.columns(-network.link_saving[saves], whole=True)
        model.at_most(upgrades[saves], serves[saves])
        limit(upgrades, saves, network.upgrade_demand, network.upgrade_capacity)
    if network.max_sites < network.site_count:
        model.add(model.rows(1, 0.0, network.max_sites), on[~network.always_on[used_sites]], 1.0)
    if math.isfinite(network.shortfall_price):
        left_out = model.columns(network.shortfall_price * network.weight, whole=False)
        model.add(served_once, left_out, 1.0)
    elif network.spare_weight > 0:
        left_out = model.columns(np.zeros(network.user_count), whole=False)
        model.add(served_once, left_out, 1.0)
        model.add(model.rows(1, 0.0, network.spare_weight), left_out, network.weight)
    return model, serves
