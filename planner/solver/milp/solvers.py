"""Solving a `Program` on any solver, within the time limit and open to Ctrl-C.

HiGHS looks at neither for long stretches of a large problem, and other solvers cannot be asked to.
So they run in a process of their own, which sends back each solution and bound, and can be ended.
"""

import contextlib
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import IO

from planner.core.arrays import Flags
from planner.core.errors import InputError
from planner.core.run import Run
from planner.solver.milp.program import Answer, Job, Program, run_highs
from planner.solver.milp.pulp_solvers import run_other, solver_name

_FEW_VARIABLES = 5000
"""Up to here HiGHS stops when it is asked to, and is not worth starting a process for."""

_POLL_S = 0.05
_GRACE_S = 0.5  # For a solver that is asked to stop to send what it has.

Send = Callable[[Answer], None]
Progress = Callable[[float | None, float | None], None]
"""Hears the best objective and bound so far."""


def solve_program(program: Program, run: Run, start: Flags, progress: Progress) -> Answer:
    """The best solution and bound within the run's time. `start` is used if it is feasible."""
    job = Job(program, start, time.time() + run.remaining_s, solver_name(run.solver), run.seed)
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
            solving = pool.submit(run_highs, job, keep, lambda: run.expired)
            while wait([solving], _POLL_S).not_done:  # Windows cannot interrupt an endless wait.
                pass
            solving.result()
    else:
        _run_apart(job, keep, run)
    return best


def _run_apart(job: Job, keep: Send, run: Run) -> None:
    """Give `keep` what the solver finds, until it finishes or the run expires."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "job").write_bytes(pickle.dumps(job))
        command = [sys.executable, "-P", "-m", __name__, folder]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with (
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
                start_new_session=True,
            ) as process,
            ThreadPoolExecutor(1) as pool,
        ):
            assert process.stdout is not None
            listening = pool.submit(_listen, process.stdout, keep)
            try:
                while not listening.done() and not run.expired:
                    wait([listening], _POLL_S)
                if not listening.done():
                    _end(process, gently=True)
                    wait([listening], _GRACE_S)
            finally:
                _end(process, gently=False)
            if not listening.result() and not run.expired:
                raise InputError(
                    f"The solver {job.solver} ended with no answer, perhaps out of memory. "
                    "Use --method auto, or limit the sites' reach."
                )


def _listen(pipe: IO[bytes], keep: Send) -> bool:
    """Pass on what the process sends. False if it ended without saying that it had finished."""
    while True:
        try:
            message = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return False
        if message is None:
            return True
        if isinstance(message, InputError):
            raise message
        keep(message)


def _end(process: subprocess.Popen[bytes], *, gently: bool) -> None:
    """The whole group, since a solver such as CBC is a further process."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGINT if gently else signal.SIGKILL)
    elif not gently:
        process.kill()


def _end_with_parent(folder: Path) -> None:
    """Wait for standard input to close, as it does however the parent ends, and clean up."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _work(folder: Path) -> None:
    """The solver's process. Whatever a solver prints is kept out of the pipe."""
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def send(message: Answer | InputError | None) -> None:
        pickle.dump(message, pipe)
        pipe.flush()

    os.chdir(folder)
    job: Job = pickle.loads((folder / "job").read_bytes())
    # Not a daemon: it still cleans up if this thread fails on a pipe that nobody reads.
    threading.Thread(target=_end_with_parent, args=(folder,)).start()
    try:
        if job.solver == "HiGHS":
            run_highs(job, send, stop.is_set)
        else:
            send(run_other(job, stop.is_set))
    except Exception as error:
        send(InputError(f"The solver {job.solver} failed: {error!r}. Try another --solver."))
    send(None)


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
