"""Choosing among listed sites, as a MILP.

`build` is 1 for a site that is built. Users that the same sites cover form a group, and `missed`
is 1 for a group that none of them covers.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from planner.cover.milp_program import Program, Term
from planner.cover.milp_solvers import Progress, solve_program
from planner.cover.problem import Flags
from planner.gis.space import Floats
from planner.models.expand.problem import KIND, POSITION, Goal, Ints, Problem, Sites
from planner.models.expand.reach import coverage_matrix
from planner.run import Run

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
        self._weight = np.bincount(group, weight[users], len(first))
        self._unreached = float(np.delete(weight, users).sum())

    def at_price(self, price: float) -> Program:
        """The least cost, plus a price for each unit of weight that is missed."""
        # A penalty that dwarfs every cost decides nothing more by growing, and harms the solver.
        penalty = np.minimum(price * self._weight, 1e4 * self._problem.rules.cost.max())
        return self._program(self._cost, penalty)

    def for_goal(self, goal: Goal, *, spaced: bool = True) -> Program:
        """The goal's own objective and constraint."""
        if goal.has_budget:
            program = self._program(np.zeros(len(self._cost)), self._weight, spaced=spaced)
            program.constant = goal.lost + self._unreached
            spending: Term = (0, np.arange(len(self._cost)), self._cost)
            program.add_constraints("budget", [spending], "<=", goal.budget)
            return program
        program = self._program(self._cost, np.zeros(len(self._weight)), spaced=spaced)
        allowance = goal.allowance - self._unreached
        share = np.minimum(self._weight / allowance, 2.0) if allowance > 0 else 2.0
        missed = len(self._cost) + np.arange(len(self._weight))
        program.add_constraints("coverage", [(0, missed, share)], "<=", 1 if allowance >= 0 else -1)
        return program

    def solve(
        self, program: Program, start: Sites, run: Run, progress: Progress = lambda *_: None
    ) -> tuple[Sites | None, float | None]:
        """The best sites found, if any, and the program's bound."""
        built = is_among(self.options, start)
        missed = self._covers @ built.astype(float) == 0
        chosen, bound = solve_program(program, run, np.append(built, missed), progress)
        return None if chosen is None else self.options[chosen[: len(built)]], bound

    def _program(self, site_cost: Floats, group_cost: Floats, *, spaced: bool = True) -> Program:
        program = Program()
        program.add_variables("build", site_cost)
        missed = program.add_variables("missed", group_cost)
        links = self._covers.tocoo()
        terms: list[Term] = [(links.row, links.col, 1), (np.arange(len(missed)), missed, 1)]
        program.add_constraints("cover", terms, ">=", np.ones(len(missed)))
        if spaced:
            self._add_spacing(program)
        return program

    def _add_spacing(self, program: Program) -> None:
        """A position that is built on closes all within the spacing; within half, one is built."""
        positions, place = np.unique(self.options[:, POSITION], return_inverse=True)
        spots = KDTree(self._problem.blocks.balls_m[positions, :3])
        options = KDTree(spots.data[place])
        spacing_m = self._problem.rules.spacing_m
        pairs = spots.sparse_distance_matrix(options, spacing_m, output_type="ndarray")
        row, column, ones = pairs["i"], pairs["j"], np.ones(len(positions))
        close = pairs["v"] <= spacing_m / 2
        program.add_constraints("crowd", [(row[close], column[close], 1)], "<=", ones)
        if not close.all():
            coefficient = np.where(place[column] == row, _MOST_NEIGHBOURS, 1)
            terms: list[Term] = [(row, column, coefficient)]
            program.add_constraints("spacing", terms, "<=", _MOST_NEIGHBOURS * ones)


def fingerprints(matrix: csr_array) -> Ints:
    """For each row, 64 bits that stand for its set of columns."""
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, matrix.shape[1])
    return np.diff(np.append(0, keys[matrix.indices].cumsum())[matrix.indptr])


def is_among(sites: Sites, others: Sites) -> Flags:
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(site) in known for site in sites.tolist()], dtype=bool)
