"""Running a `Program` on a solver that PuLP knows, and reading honestly how the run ended."""

import math
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp

from planner.cover.milp_program import Program
from planner.cover.problem import Flags
from planner.errors import InputError, unknown_name
from planner.run import Run

_GAP = 1e-6
_Status = highspy.HighsModelStatus
_ALIASES = {"cbc": "PULP_CBC_CMD", "glpk": "GLPK_CMD"}

Progress = Callable[[float | None, float | None], None]
"""Hears the best objective and bound so far."""


class Answer(NamedTuple):
    chosen: Flags | None = None
    bound: float | None = None
    """Infinite if the program is proved to have no solution."""


def solver_name(given: str) -> str:
    """PuLP's own spelling of a solver that is installed."""
    known = {name.lower(): name for name in pulp.listSolvers()} | _ALIASES
    if given.lower() not in known:
        raise unknown_name("solver", given, pulp.listSolvers())
    name = known[given.lower()]
    if not pulp.getSolver(name, msg=False).available():
        installed = ", ".join(pulp.listSolvers(onlyAvailable=True))
        raise InputError(f"The solver {name} is not installed. These are: {installed}.")
    return name


def export(program: Program, path: Path) -> None:
    writers = {".lp": pulp.LpProblem.writeLP, ".mps": pulp.LpProblem.writeMPS}
    if path.suffix.lower() not in writers:
        raise InputError(f"Cannot write the MILP to {path}: the name must end in .lp or .mps.")
    translated = program.to_pulp()
    assert translated is not None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        writers[path.suffix.lower()](translated[0], str(path))
    except OSError as error:
        raise InputError(f"Cannot write the MILP to {path}: {error.strerror}.") from error


def solve_program(program: Program, run: Run, start: Flags, progress: Progress) -> Answer:
    """The best solution and bound within the run's time. `start` is used if it is feasible."""
    scale = _cost_scale(float(np.abs(program.cost) @ start) or np.abs(program.cost).max(initial=0))
    # Handing a model to a solver takes about as long as building it, and cannot be cut short.
    building = run.stage(run.remaining_s / 2)
    translated = program.to_pulp(scale, give_up=lambda: building.expired)
    if translated is None:
        return Answer()
    model, variables = translated
    if has_start := program.allows(start):
        for variable, value in zip(variables, start.tolist(), strict=True):
            variable.setInitialValue(int(value))

    def report(objective: float, bound: float) -> None:
        progress(*(value / scale if math.isfinite(value) else None for value in (objective, bound)))

    name = solver_name(run.solver)
    if name == "HiGHS":
        bound = _run_highs(model, run, report, has_start=has_start)
    else:
        bound = _run_other(name, model, run)
    chosen = np.array([(variable.varValue or 0) > 0.5 for variable in variables], bool)
    return Answer(
        chosen if program.allows(chosen) else None, bound / scale if bound > -math.inf else None
    )


def _cost_scale(typical_cost: float) -> float:
    """Solvers' tolerances are absolute, so very small or very large costs need another unit."""
    if not typical_cost or 1 <= typical_cost <= 1e8:
        return 1.0
    return 2.0 ** round(math.log2(1e4 / typical_cost))


def _run_highs(
    model: pulp.LpProblem, run: Run, report: Callable[[float, float], None], *, has_start: bool
) -> float:
    """PuLP's steps one by one, to add a start, progress and Ctrl-C, and to read the bound."""
    solver = pulp.HiGHS(mip=False, msg=False, gapRel=_GAP, gapAbs=0, random_seed=run.seed % 2**31)
    solver.createAndConfigureSolver(model)
    solver.buildSolverModel(model)
    highs, variables = model.solverModel, model.variables()
    # PuLP would mark the integers one at a time, which is slow.
    columns = np.arange(len(variables), dtype=np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    if has_start:
        values = [1.0 if variable.varValue is None else variable.varValue for variable in variables]
        highs.setSolution(len(columns), columns, np.array(values, float))

    def watch(event: Any) -> None:
        report(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        if run.expired:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(watch)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
    highs.setOptionValue("time_limit", run.remaining_s)
    # On a thread of its own, so that this one is free to notice Ctrl-C.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(highs.run).result()

    solution, status = highs.getSolution(), highs.getModelStatus()
    if solution.value_valid:
        for variable, value in zip(variables, solution.col_value, strict=True):
            variable.varValue = value
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return math.inf
    has_bound = status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt)
    return highs.getInfo().mip_dual_bound if has_bound else -math.inf


def _run_other(name: str, model: pulp.LpProblem, run: Run) -> float:
    """PuLP reads no bound from these, so there is one only if the solver ends in good time."""
    limit_s = max(1, math.floor(run.remaining_s))
    watch = Run(time_limit_s=limit_s, interrupt=run.interrupt)
    try:
        solver = pulp.getSolver(name, msg=False, timeLimit=limit_s, gapRel=_GAP)
    except TypeError:
        solver = pulp.getSolver(name, msg=False, timeLimit=limit_s)
    try:
        with tempfile.TemporaryDirectory() as solver.tmpDir:
            model.solve(solver)
    except pulp.PulpSolverError as error:
        if not watch.expired:
            raise InputError(f"The solver {name} failed: {error}. Try --solver HiGHS.") from error
    if watch.expired:
        return -math.inf
    if model.status == pulp.LpStatusInfeasible:
        return math.inf
    if model.sol_status != pulp.LpSolutionOptimal:
        return -math.inf
    objective = float(model.objective.value())
    return objective - _GAP * abs(objective)
