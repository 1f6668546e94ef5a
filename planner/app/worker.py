"""The solver's process as the server sees it, and the process that compiles kernels ahead."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from itertools import count
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from planner.core.errors import InputError

CRASHED = "The solver stopped unexpectedly, perhaps for want of memory. Every edit is saved."
_SPAWN = multiprocessing.get_context("spawn")


class Worker:
    """Starts its process again when that has died. `on_event` is called from another thread."""

    def __init__(self, home: Path, on_event: Callable[..., None]) -> None:
        self._home, self._on_event = home, on_event
        self._lock = threading.Lock()
        self._numbers = count()
        self._is_closed = False
        self._replies: dict[int, Future[Any]] = {}
        self._outbox: SimpleQueue[Any] | None = None
        self.process: BaseProcess | None = None

    @property
    def is_running(self) -> bool:
        return self._outbox is not None

    def send(self, *message: Any) -> None:
        """Never waits, not even for a process that is still starting."""
        with self._lock:
            if self._is_closed:
                raise InputError("The workbench is stopping.")
            if self._outbox is None:
                self._outbox = self._start()
            self._outbox.put(message)

    def call(self, name: str, **arguments: Any) -> Any:
        """What the `Solver` method of this name returns."""
        number = next(self._numbers)
        reply = self._replies[number] = Future()
        self.send("call", number, name, arguments)
        return reply.result()

    def close(self) -> None:
        self._is_closed = True
        if self.process is not None:
            self.process.kill()

    def _start(self) -> "SimpleQueue[Any]":
        pipe, theirs = _SPAWN.Pipe()
        outbox: SimpleQueue[Any] = SimpleQueue()
        self.process = _SPAWN.Process(target=_serve, args=(theirs, self._home))
        self.process.start()
        theirs.close()
        threading.Thread(target=_post, args=(outbox, pipe), daemon=True).start()
        threading.Thread(target=self._listen, args=(pipe, outbox), daemon=True).start()
        return outbox

    def _listen(self, pipe: Connection, outbox: "SimpleQueue[Any]") -> None:
        with suppress(EOFError, OSError):
            while True:
                kind, number, *details = pipe.recv()
                if kind != "reply":
                    self._on_event(kind, number, *details)
                elif details[1] is None:
                    self._replies.pop(number).set_result(details[0])
                else:
                    self._replies.pop(number).set_exception(InputError(details[1]))
        with self._lock:
            self._outbox = None
            outbox.put(None)
            while self._replies:
                self._replies.popitem()[1].set_exception(InputError(CRASHED))
        self._on_event("crashed", None)


def _post(outbox: "SimpleQueue[Any]", pipe: Connection) -> None:
    with suppress(OSError):
        for message in iter(outbox.get, None):
            pipe.send(message)


def _serve(pipe: Connection, home: Path) -> None:
    _live_with_the_server()
    from planner.app.solver import Solver

    Solver(pipe, home).serve()


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Fill the cache of kernels, on whatever time the solver leaves unused."""
    process = _SPAWN.Process(target=_compile)
    process.start()
    try:
        yield
    finally:
        process.kill()


def _compile() -> None:
    _live_with_the_server()
    if hasattr(os, "nice"):
        os.nice(19)
    from planner.api.compiling import STAGES

    for trial in (trial for stage in STAGES for trial in stage.values()):
        with suppress(Exception):  # It fails again, with its message, for the job that needs it.
            trial()


def _live_with_the_server() -> None:
    """Leave Ctrl-C to the server, and end with it, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if server := multiprocessing.parent_process():
            server.join()
            os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
