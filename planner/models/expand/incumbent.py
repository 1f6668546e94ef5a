"""The best plan and the best bound so far."""

import math

import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import Flags, Floats
from planner.core.run import OPTIMAL_GAP, Run
from planner.models.expand.layout import SiteLayout
from planner.models.expand.problem import ExpandProblem, Goal, Sites, cost_step, no_sites
from planner.solver.milp.solvers import Progress


class Incumbent:
    """Every method offers its plans here, and they are judged afresh."""

    def __init__(self, problem: ExpandProblem, goal: Goal, run: Run, *, shows_bound: bool) -> None:
        """A bound is shown to the run only if the problem has every allowed position."""
        self.problem, self.goal, self.weight = problem, goal, problem.demand.weight
        self.sites, self.cost, self.uncovered = no_sites(), 0.0, float(self.weight.sum())
        self.bound: float | None = None
        self.is_most_possible = False
        """Whether it is proved that the goal cannot be met, and that no plan covers more."""
        self._run, self._shows_bound = run, shows_bound
        self._step = 0.0 if goal.has_budget else cost_step(problem.rules.cost)

    @property
    def objective(self) -> float:
        return self.goal.objective(self.cost, self.uncovered)

    @property
    def is_met(self) -> bool:
        return self.goal.is_met(self.cost, self.uncovered)

    @property
    def is_proved(self) -> bool:
        floor = self.goal.objective(0.0, 0.0) if self.bound is None else self.bound
        close = self.objective - floor <= OPTIMAL_GAP / 10 * self.objective
        return close if self.is_met else self.is_most_possible

    def offer(self, sites: Sites | None) -> bool:
        """Keep the sites if they are a better plan, and say whether they were."""
        if sites is None:
            return False
        layout = SiteLayout.of(self.problem, sites)
        totals = layout.totals(self.problem)
        if self.goal.rank(*totals) >= self.goal.rank(self.cost, self.uncovered):
            return False
        self.sites, (self.cost, self.uncovered) = layout.sites(), totals
        self._report()
        return True

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None and math.isfinite(bound):
            self.bound = max(self.bound or 0.0, float(self._rounded_up(bound)))
            self._report()

    def may_be_beaten(self, bound: ArrayLike) -> Flags:
        """Where plans with this bound could be better than the best."""
        return self._rounded_up(bound) < self.objective * (1 - 1e-9)

    def watch(self, with_bound: bool) -> Progress:
        """Passes a MILP's progress on to the run."""

        def report(objective: float | None, bound: float | None) -> None:
            if objective is not None:
                floor = max(bound or 0.0, self.bound or 0.0) if with_bound else self.bound
                self._run.report(objective, floor if self._shows_bound else None)

        return report

    def _rounded_up(self, bound: ArrayLike) -> Floats:
        bounds = np.asarray(bound, dtype=float)
        if not self._step:
            return bounds
        return np.ceil(bounds / self._step * (1 - 1e-9) - 1e-6) * self._step

    def _report(self) -> None:
        bound = self.bound if self._shows_bound else None
        self._run.report(self.objective if self.is_met else None, bound)
