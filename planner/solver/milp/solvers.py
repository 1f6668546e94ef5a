"""This module solves a `Program` on any solver, within the time limit and open to Ctrl-C.

HiGHS looks at neither for long stretches of a large problem, and other solvers cannot be asked to.
So they run in a process of their own, which sends back each solution and bound, and can be ended.
"""

import math
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from functools import partial

from planner.core.arrays import Flags
from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.messages import Fix, Message, Option
from planner.core.run import Run
from planner.core.workers import Pipe, Process, interrupt_children
from planner.solver.milp.program import MilpAnswer, MilpJob, Program, run_highs
from planner.solver.milp.pulp_solvers import run_other, solver_name

_FEW_VARIABLES = 5000
"""With up to this many variables, HiGHS stops when it is asked to, and needs no process."""

_POLL_S = 0.05
_GRACE_S = 0.5  # For a solver that is asked to stop to send what it has.
_READY, _FINISHED = "ready", "finished"

Send = Callable[[MilpAnswer], None]
Progress = Callable[[float | None, float | None], None]
"""A `Progress` is called with the best objective and the best bound so far."""


def solve_program(program: Program, run: Run, start: Flags, progress: Progress) -> MilpAnswer:
    """Return the best solution and bound in the run's time, from `start` if that is feasible."""
    job = MilpJob(program, start, solver_name(run.solver), run.seed, most_nodes=run.node_limit)
    best = MilpAnswer(start if program.allows(start) else None)

    def keep(news: MilpAnswer) -> None:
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
            solving = pool.submit(run_highs, job, keep, run.deadline)
            while wait([solving], _POLL_S).not_done:  # Windows cannot interrupt an endless wait.
                pass
            solving.result()
    else:
        _run_apart(job, keep, run.deadline)
    return best


def _run_apart(job: MilpJob, keep: Send, deadline: Deadline) -> None:
    """Give `keep` what the solver finds in its own process, until it finishes or time is up."""

    def listen(process: Process) -> bool:
        for message in process:
            if message == _READY:
                process.send(deadline)  # Only now, so that the start counts against it.
            elif message == _FINISHED:
                return True
            elif isinstance(message, Message):
                raise InputError(message)
            else:
                keep(message)
        return False

    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        ThreadPoolExecutor(1) as pool,
        closing(Process(partial(_solve, job), scratch=folder, quiet=True)) as process,
    ):
        listening = pool.submit(listen, process)
        while not listening.done() and not deadline.expired:
            wait([listening], _POLL_S)
        process.send(Deadline(0))
        wait([listening], _GRACE_S)
    if not listening.result() and not deadline.expired:
        raise InputError(
            f"The solver {job.solver} ended with no answer, perhaps out of memory.",
            Fix(method="auto"),
            "Or limit the sites' reach.",
        )


def _solve(job: MilpJob, parent: Pipe) -> None:
    """Run the solver, in its own process. The parent sends its deadline, and another to stop it."""
    stop, deadlines = threading.Event(), iter(parent)
    parent.send(_READY)
    deadline = replace(next(deadlines), stop=stop)

    def stop_when_told() -> None:
        next(deadlines)
        stop.set()
        interrupt_children()  # A solver such as CBC is a further process.

    threading.Thread(target=stop_when_told, daemon=True).start()
    try:
        if job.solver == "HiGHS":
            run_highs(job, parent.send, deadline)
        else:
            parent.send(run_other(job, deadline))
    except Exception as error:
        failure = f"The solver {job.solver} failed: {error!r}. Try another "
        parent.send(Message(failure, Option("solver"), ".", subject="solver"))
    parent.send(_FINISHED)
