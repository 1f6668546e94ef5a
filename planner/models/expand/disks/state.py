"""The methods share the problem, its incumbent, and the run to report to."""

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
    """A `Selection` is a set of new sites, with its cost and the weight left uncovered."""

    sites: Sites
    cost: float
    uncovered: float


class ExpandState:
    """An `ExpandState` keeps the best plan and the best bound of one solve."""

    def __init__(self, problem: ExpandProblem, goal: Goal, run: Run, *, shows_bound: bool) -> None:
        """A bound is shown to the run only if the problem has every allowed position."""
        self.problem, self.goal, self.weight = problem, goal, problem.demand.weight
        self.is_most_possible = False
        """This is true once it is proved that no plan meets the goal, or covers more."""
        self.on_better: Callable[[], object] = lambda: None
        """This is called after each better plan that meets the goal."""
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
        """This is the best plan so far."""
        return self._incumbent.best

    @property
    def objective(self) -> float:
        """The objective is infinite until the goal is met."""
        return self._incumbent.cost

    @property
    def bound(self) -> float | None:
        """This is the best lower bound so far, if there is one."""
        return max(0.0, self._incumbent.bound) if self._incumbent.bound > -math.inf else None

    @property
    def is_met(self) -> bool:
        """This is true if the best plan meets the goal."""
        return self.objective < math.inf

    @property
    def is_proved(self) -> bool:
        """This is true if no plan can be better than the best."""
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
        """Keep a lower bound if it is the best so far."""
        if bound is not None and math.isfinite(bound):
            self._incumbent.raise_bound(bound)
            self._report()

    def may_be_beaten(self, bound: Floats) -> Flags:
        """Return where plans with this bound could be better than the best."""
        return bound < (self._incumbent.cutoff() if self._unit else self.objective * (1 - 1e-9))

    def watch(self, with_bound: bool) -> Progress:
        """Return a callback that passes a MILP's progress on to the run."""

        def report(objective: float | None, bound: float | None) -> None:
            if objective is not None:
                floor = max(bound or 0.0, self.bound or 0.0) if with_bound else self.bound
                self._run.report(objective, floor if self._shows_bound else None)

        return report

    def _report(self) -> None:
        bound = self.bound if self._shows_bound else None
        self._run.report(self.objective if self.is_met else None, bound)
