"""Keeping a MILP solver to the time limit and to Ctrl-C.

HiGHS looks at neither for long stretches of a large problem, and other solvers cannot be asked to.
So they run in a process of their own, which sends back each solution and bound, and can be ended.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import IO

from planner.core.errors import InputError
from planner.core.run import Run
from planner.solver.milp.drivers import Answer, Job, Send, run_highs, run_other

_POLL_S = 0.05
_GRACE_S = 0.5


def run_apart(job: Job, keep: Send, run: Run) -> None:
    """Give `keep` what the solver finds, until it finishes or the run expires."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "job").write_bytes(pickle.dumps(job))
        command = [sys.executable, "-P", "-m", __name__, folder]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with (
            subprocess.Popen(
                command,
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
