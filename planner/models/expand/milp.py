"""Choosing among listed sites, as a MILP.

`build` is 1 for a site that is built. Users that the same sites cover form a group, and `missed`
is 1 for a group that none of them covers.
"""

import highspy
import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats
from planner.core.run import Run
from planner.models.expand.problem import KIND, POSITION, Goal, Ints, Problem, Sites
from planner.models.expand.reach import coverage_matrix
from planner.solver.milp.program import Program, Term
from planner.solver.milp.solvers import Progress, solve_program

_QUICK_HIGHS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "mip_rel_gap": 1e-4,
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_MOST_NEIGHBOURS = 6
"""No more points than this fit within the spacing of a point and keep it among themselves."""


class Choice:
    """Which of the `options` to build, so as to cover `weight`."""

    def __init__(self, problem: Problem, options: Sites, weight: Floats) -> None:
        self.options = options
        self._problem, self._cost = problem, problem.rules.cost[options[:, KIND]]
        by_user = coverage_matrix(problem, options, weight).T.tocsr()
        users = np.flatnonzero(np.diff(by_user.indptr))
        by_user = by_user[users]
        _, first, group = np.unique(fingerprints(by_user), return_index=True, return_inverse=True)
        self._covers = by_user[first]
        self._weight = np.bincount(group, weight[users], len(first)).astype(float)
        self._unreached = float(np.delete(weight, users).sum())

    def best_at_price(self, price: float, start: Sites, run: Run) -> Sites | None:
        """The least cost, plus a price for each unit of weight that is missed.

        This is the search's inner loop, so HiGHS is called directly, and first without
        integers: most of these small programs have a whole answer anyway.
        """
        # A penalty that dwarfs every cost decides nothing more by growing, and harms the solver.
        penalty = np.minimum(price * self._weight / self._problem.rules.cost.max(), 1e4)
        cost = np.append(self._cost / self._problem.rules.cost.max(), penalty)
        spacing, most = self._spacing()
        blocks = [[-self._covers, -eye_array(len(penalty))], [spacing, None]]
        rows, limit = block_array(blocks, format="csr"), np.append(-np.ones(len(penalty)), most)
        columns, options = np.arange(len(cost), dtype=np.int32), len(self.options)

        highs = highspy.Highs()
        for name, value in (_QUICK_HIGHS | {"time_limit": run.remaining_s}).items():
            highs.setOptionValue(name, value)
        highs.addVars(len(cost), np.zeros(len(cost)), np.ones(len(cost)))
        highs.changeColsCost(len(cost), columns, cost)
        no_floor = np.full(len(limit), -np.inf)
        highs.addRows(len(limit), no_floor, limit, rows.nnz, rows.indptr, rows.indices, rows.data)
        highs.run()
        built = np.array(highs.getSolution().col_value[:options])
        if np.abs(built - built.round()).max(initial=0) > 1e-6:
            highs.changeColsIntegrality(options, columns[:options], np.ones(options, np.uint8))
            highs.setSolution(len(cost), columns, self._values(start).astype(float))
            highs.run()
            built = np.array(highs.getSolution().col_value[:options])
        return self.options[built > 0.5] if highs.getSolution().value_valid else None

    def for_goal(self, goal: Goal, *, spaced: bool = True) -> Program:
        """The goal's own objective and constraint."""
        if goal.has_budget:
            program = self._program(np.zeros(len(self._cost)), self._weight, spaced=spaced)
            program.constant = goal.lost + self._unreached
            spending: Term = (0, np.arange(len(self._cost)), _shares(self._cost, goal.budget))
            program.add_constraints("budget", [spending], "<=", 1)
            return program
        program = self._program(self._cost, np.zeros(len(self._weight)), spaced=spaced)
        allowance = goal.allowance - self._unreached
        missed = len(self._cost) + np.arange(len(self._weight))
        missing: Term = (0, missed, _shares(self._weight, allowance))
        program.add_constraints("coverage", [missing], "<=", 1 if allowance >= 0 else -1)
        return program

    def solve(
        self, program: Program, start: Sites, run: Run, progress: Progress = lambda *_: None
    ) -> tuple[Sites | None, float | None]:
        """The best sites found, if any, and the program's bound."""
        if not len(self.options):
            allowed = program.allows(self._values(self.options))
            return (self.options, program.constant) if allowed else (None, np.inf)
        chosen, bound = solve_program(program, run, self._values(start), progress)
        return None if chosen is None else self.options[chosen[: len(self.options)]], bound

    def _values(self, sites: Sites) -> Flags:
        built = is_among(self.options, sites)
        return np.append(built, self._covers @ built.astype(float) == 0)

    def _program(self, site_cost: Floats, group_cost: Floats, *, spaced: bool = True) -> Program:
        program = Program()
        program.add_variables("build", site_cost)
        missed = program.add_variables("missed", group_cost)
        links = self._covers.tocoo()
        terms: list[Term] = [(links.row, links.col, 1), (np.arange(len(missed)), missed, 1)]
        program.add_constraints("cover", terms, ">=", np.ones(len(missed)))
        if spaced:
            spacing, most = self._spacing()
            links = spacing.tocoo()
            program.add_constraints("spacing", [(links.row, links.col, links.data)], "<=", most)
        return program

    def _spacing(self) -> tuple[csr_array, Floats]:
        """Rows and limits: one site within half the spacing of a position, and if it stands on
        that position, no other within the whole."""
        positions, place = np.unique(self.options[:, POSITION], return_inverse=True)
        spots = KDTree(self._problem.blocks.balls_m[positions, :3])
        options = KDTree(spots.data[place])
        spacing_m = self._problem.rules.spacing_m
        pairs = spots.sparse_distance_matrix(options, spacing_m, output_type="ndarray")
        row, column, close = pairs["i"], pairs["j"], pairs["v"] <= spacing_m / 2
        shape, ones = (len(positions), len(place)), np.ones(len(positions))
        crowds = csr_array((np.ones(close.sum()), (row[close], column[close])), shape=shape)
        if close.all():
            return crowds, ones
        coefficient = np.where(place[column] == row, _MOST_NEIGHBOURS, 1.0)
        closings = csr_array((coefficient, (row, column)), shape=shape)
        return vstack([crowds, closings], format="csr"), np.append(ones, _MOST_NEIGHBOURS * ones)


def _shares(amounts: Floats, limit: float) -> Floats:
    """A row that has no unit, since solvers' tolerances are absolute. 2 stands for too much."""
    return np.minimum(amounts / limit, 2.0) if limit > 0 else np.full(len(amounts), 2.0)


def fingerprints(matrix: csr_array) -> Ints:
    """For each row, 64 bits that stand for its set of columns."""
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, matrix.shape[1])
    return np.diff(np.append(0, keys[matrix.indices].cumsum())[matrix.indptr])


def is_among(sites: Sites, others: Sites) -> Flags:
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(site) in known for site in sites.tolist()], dtype=bool)
