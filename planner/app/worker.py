"""The server starts two processes here: the solver's, and one that compiles kernels ahead."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from planner.core.errors import InputError
from planner.core.workers import Pipe, Process

CRASHED = "The solver stopped unexpectedly, perhaps for want of memory. Every edit is saved."


class Worker:
    """A `Worker` is the solver's process as the server sees it. One that dies is started again.

    Args:
        home: The project's folder.
        on_event: Another thread calls it with the kind of each event, its job and its details.
    """

    def __init__(self, home: Path, on_event: Callable[..., None]) -> None:
        self._home, self._on_event = home, on_event
        self._lock = threading.Lock()
        self._numbers = count()
        self._is_closed = False
        self._replies: dict[int, Future[Any]] = {}
        self._outbox = ThreadPoolExecutor(1)
        self._process: Process | None = None

    @property
    def is_running(self) -> bool:
        """Whether the process has been started, and has not died since."""
        return self._process is not None

    def send(self, *message: Any) -> None:
        """Send a message without waiting, even for a process that is still starting."""
        with self._lock:
            if self._is_closed:
                raise InputError("The workbench is stopping.")
            if self._process is None:
                # Idle BLAS threads spin, and take the core that the browser needs.
                limit = {"OPENBLAS_NUM_THREADS": "1"}
                self._process = Process(partial(_serve, self._home), environment=limit)
                threading.Thread(target=self._listen, args=(self._process,), daemon=True).start()
            self._outbox.submit(self._process.send, message)

    def move_to(self, home: Path) -> None:
        """Have the solver work for the project in another folder."""
        self._home = home
        self.send("home", home)

    def call(self, method: str, **arguments: Any) -> Any:
        """Call the `Solver`'s method of this name, and return its result."""
        number = next(self._numbers)
        reply = self._replies[number] = Future()
        self.send("call", number, method, arguments)
        return reply.result()

    def close(self) -> None:
        """Kill the process, and start no other."""
        self._is_closed = True
        if process := self._process:
            process.close()

    def _listen(self, process: Process) -> None:
        with closing(process):
            for kind, number, *details in process:
                if kind != "reply":
                    self._on_event(kind, number, *details)
                elif details[1] is None:
                    self._replies.pop(number).set_result(details[0])
                else:
                    self._replies.pop(number).set_exception(InputError(details[1]))
        with self._lock:
            self._process = None
            while self._replies:
                self._replies.popitem()[1].set_exception(InputError(CRASHED))
        self._on_event("crashed", None)


def _serve(home: Path, pipe: Pipe) -> None:
    from planner.app.solver import Solver

    Solver(pipe, home).serve()


def compiling_ahead() -> closing[Process]:
    """Fill the cache of kernels while a block runs, on whatever time the solver leaves unused."""
    return closing(Process(_compile))


def _compile(_: Pipe) -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    from planner.api.compiling import STAGES

    for trial in (trial for stage in STAGES for trial in stage.values()):
        with suppress(Exception):  # It fails again, with its message, for the job that needs it.
            trial()
