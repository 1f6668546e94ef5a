"""Handing a `Program` to a solver through PuLP, and reading honestly how the run ended."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp
from numpy.typing import ArrayLike

from planner.core.arrays import Flags
from planner.solver.milp.program import Program

_GAP = 1e-7
_Status = highspy.HighsModelStatus


class Job(NamedTuple):
    program: Program
    start: Flags
    """Used only if it is feasible."""
    solver: str
    seed: int
    deadline_s: float
    """By `time.time`, which all processes share."""

    @property
    def remaining_s(self) -> float:
        return max(0.0, self.deadline_s - time.time())


class Answer(NamedTuple):
    """A solution, a bound, or both."""

    chosen: Flags | None = None
    bound: float | None = None
    """Infinite if the program is proved to have no solution."""


Send = Callable[[Answer], None]


def run_highs(job: Job, send: Send, should_stop: Callable[[], bool]) -> None:
    """PuLP's steps one by one, to add a start and to send each solution and bound as it comes."""
    scale = _cost_scale(job)
    model, variables = job.program.to_pulp(scale)
    solver = pulp.HiGHS(mip=False, msg=False, gapRel=_GAP, gapAbs=0, random_seed=job.seed)
    solver.createAndConfigureSolver(model)
    solver.buildSolverModel(model)
    highs, column = model.solverModel, np.array([variable.index for variable in variables], int)
    # PuLP would mark the integers one at a time, which is slow.
    columns = np.arange(highs.getNumCol(), dtype=np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    if job.program.allows(job.start):
        values = np.ones(len(columns))
        values[column] = job.start
        highs.setSolution(len(columns), columns, values)
    best_bound = -math.inf

    def send_solution(values: ArrayLike) -> None:
        send(Answer(chosen=np.asarray(values)[column] > 0.5))

    def send_bound(bound: float) -> None:
        nonlocal best_bound
        if best_bound < bound < math.inf:
            best_bound = bound
            send(Answer(bound=bound / scale))

    def watch(event: Any) -> None:
        send_bound(event.data_out.mip_dual_bound)
        if should_stop():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(watch)
    highs.cbMipImprovingSolution.subscribe(lambda event: send_solution(event.data_out.mip_solution))
    highs.setOptionValue("time_limit", job.remaining_s)
    highs.run()

    solution, status = highs.getSolution(), highs.getModelStatus()
    if solution.value_valid:
        send_solution(solution.col_value)
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        send(Answer(bound=math.inf))
    elif status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
        send_bound(highs.getInfo().mip_dual_bound)


def run_other(job: Job, was_stopped: Callable[[], bool]) -> Answer:
    """PuLP reads no bound from these, so there is one only if the solver ends in good time."""
    scale = _cost_scale(job)
    model, variables = job.program.to_pulp(scale)
    limit_s, started_s = max(1, math.floor(job.remaining_s)), time.time()
    try:
        solver = pulp.getSolver(job.solver, msg=False, timeLimit=limit_s, gapRel=_GAP)
    except TypeError:
        solver = pulp.getSolver(job.solver, msg=False, timeLimit=limit_s)
    solver.tmpDir = "."  # PuLP splits the command at spaces, so no path in it may have one.
    try:
        model.solve(solver)
    except pulp.PulpSolverError:
        if was_stopped():
            return Answer()
        raise
    chosen = np.array([(variable.varValue or 0) > 0.5 for variable in variables], bool)
    if was_stopped() or time.time() - started_s >= limit_s:
        return Answer(chosen)
    if model.status == pulp.LpStatusInfeasible:
        return Answer(bound=math.inf)
    if model.sol_status != pulp.LpSolutionOptimal:
        return Answer(chosen)
    objective = job.program.objective(chosen)
    return Answer(chosen, objective - _GAP * abs(objective))


def _cost_scale(job: Job) -> float:
    """Solvers' tolerances are absolute, so very small or very large costs need another unit."""
    costs = np.abs(job.program.cost)
    typical_cost = float(costs @ job.start) or costs.max(initial=0)
    if not typical_cost or 1 <= typical_cost <= 1e8:
        return 1.0
    return 2.0 ** round(math.log2(1e4 / typical_cost))
