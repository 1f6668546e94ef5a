"""What the methods share during a solve: the problem, its incumbent, and the run to report to."""

import math
from collections.abc import Callable
from typing import NamedTuple

from planner.core.arrays import Flags, Floats
from planner.core.run import OPTIMAL_GAP, Run
from planner.models.expand.disks.layout import SiteLayout
from planner.models.expand.disks.problem import ExpandProblem, Goal, Sites, cost_step, no_sites
from planner.solver.incumbent import Incumbent
from planner.solver.milp.solvers import Progress


class Selection(NamedTuple):
    sites: Sites
    cost: float
    uncovered: float


class ExpandState:
    def __init__(self, problem: ExpandProblem, goal: Goal, run: Run, *, shows_bound: bool) -> None:
        """A bound is shown to the run only if the problem has every allowed position."""
        self.problem, self.goal, self.weight = problem, goal, problem.demand.weight
        self.is_most_possible = False
        """Whether it is proved that the goal cannot be met, and that no plan covers more."""
        self.on_better: Callable[[], None] = lambda: None
        """Called with each better plan that meets the goal."""
        self._run, self._shows_bound = run, shows_bound
        self._unit = 0.0 if goal.has_budget else cost_step(problem.rules.cost)
        self._incumbent = Incumbent(
            Selection(no_sites(), 0.0, float(self.weight.sum())),
            cost_of=lambda plan: goal.objective(*plan[1:]) if goal.is_met(*plan[1:]) else math.inf,
            beats=lambda plan, other: goal.rank(*plan[1:]) < goal.rank(*other[1:]),
            unit=self._unit,
        )

    @property
    def best(self) -> Selection:
        return self._incumbent.best

    @property
    def objective(self) -> float:
        """Infinite until the goal is met."""
        return self._incumbent.cost

    @property
    def bound(self) -> float | None:
        return max(0.0, self._incumbent.bound) if self._incumbent.bound > -math.inf else None

    @property
    def is_met(self) -> bool:
        return self.objective < math.inf

    @property
    def is_proved(self) -> bool:
        floor = self.goal.objective(0.0, 0.0) if self.bound is None else self.bound
        close = self.objective - floor <= OPTIMAL_GAP / 10 * self.objective
        return close if self.is_met else self.is_most_possible

    def offer(self, sites: Sites | None) -> bool:
        """Evaluate the sites afresh, and say whether they became the incumbent."""
        if sites is None:
            return False
        layout = SiteLayout.of(self.problem, sites)
        if kept := self._incumbent.offer(Selection(layout.sites(), *layout.totals(self.problem))):
            self._report()
            if self.is_met:
                self.on_better()
        return kept

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None and math.isfinite(bound):
            self._incumbent.raise_bound(bound)
            self._report()

    def may_be_beaten(self, bound: Floats) -> Flags:
        """Where plans with this bound could be better than the best."""
        return bound < (self._incumbent.cutoff() if self._unit else self.objective * (1 - 1e-9))

    def watch(self, with_bound: bool) -> Progress:
        """Passes a MILP's progress on to the run."""

        def report(objective: float | None, bound: float | None) -> None:
            if objective is not None:
                floor = max(bound or 0.0, self.bound or 0.0) if with_bound else self.bound
                self._run.report(objective, floor if self._shows_bound else None)

        return report

    def _report(self) -> None:
        bound = self.bound if self._shows_bound else None
        self._run.report(self.objective if self.is_met else None, bound)
