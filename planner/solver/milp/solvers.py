"""Solving a `Program` on any solver that PuLP knows, or writing it out for another."""

import math
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pulp

from planner.core.arrays import Flags
from planner.core.errors import InputError, unknown_name
from planner.core.run import Run
from planner.solver.milp.drivers import Answer, Job, run_highs
from planner.solver.milp.process import run_apart
from planner.solver.milp.program import Program

_ALIASES = {"cbc": "PULP_CBC_CMD", "glpk": "GLPK_CMD"}
_FEW_VARIABLES = 5000
"""Up to here HiGHS stops when it is asked to, and is not worth starting a process for."""

Progress = Callable[[float | None, float | None], None]
"""Hears the best objective and bound so far."""


def solver_name(given: str) -> str:
    """PuLP's own spelling of a solver that is installed."""
    known = {name.lower(): name for name in pulp.listSolvers()} | _ALIASES
    if given.lower() not in known:
        raise unknown_name("solver", given, pulp.listSolvers())
    name = known[given.lower()]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if not pulp.getSolver(name, msg=False).available():
            installed = ", ".join(pulp.listSolvers(onlyAvailable=True))
            raise InputError(f"The solver {name} is not installed. These are: {installed}.")
    return name


def export(program: Program, path: Path) -> None:
    writers = {".lp": pulp.LpProblem.writeLP, ".mps": pulp.LpProblem.writeMPS}
    if path.suffix.lower() not in writers:
        raise InputError(f"Cannot write the MILP to {path}: the name must end in .lp or .mps.")
    try:
        writers[path.suffix.lower()](program.to_pulp()[0], str(path))
    except OSError as error:
        raise InputError(f"Cannot write the MILP to {path}: {error.strerror}.") from error


def solve_program(program: Program, run: Run, start: Flags, progress: Progress) -> Answer:
    """The best solution and bound within the run's time. `start` is used if it is feasible."""
    job = Job(program, start, solver_name(run.solver), run.seed, time.time() + run.remaining_s)
    best = Answer(start if program.allows(start) else None)

    def keep(news: Answer) -> None:
        nonlocal best
        if news.bound is not None:
            best = best._replace(bound=news.bound)
        if news.chosen is not None and program.allows(news.chosen):
            found = [news.chosen] if best.chosen is None else [news.chosen, best.chosen]
            best = best._replace(chosen=min(found, key=program.objective))
        if best.chosen is not None and best.bound != math.inf:
            progress(program.objective(best.chosen), best.bound)

    if run.expired:
        return best
    if job.solver == "HiGHS" and len(program.cost) <= _FEW_VARIABLES:
        # On a thread of its own, so that this one is free to notice Ctrl-C.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(run_highs, job, keep, lambda: run.expired).result()
    else:
        run_apart(job, keep, run)
    return best
