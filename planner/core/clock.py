"""A run's clock, which stands still while kernels compile, and a way out of work that overruns."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal


class Clock:
    """Counts from when it is made. Threads of one run share it; other runs have their own."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at_s = 0.0
        self._zero_s = time.perf_counter()
        self.compilations = 0
        """How many kernels are being compiled, as opposed to loaded from the cache."""

    def now_s(self) -> float:
        with self._lock:
            return (self._paused_at_s if self._pauses else time.perf_counter()) - self._zero_s

    def pause(self) -> None:
        with self._lock:
            if not self._pauses:
                self._paused_at_s = time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if not self._pauses:
                self._zero_s += time.perf_counter() - self._paused_at_s

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Have this clock stop whenever the calling thread compiles."""
        token = THREAD_CLOCK.set(self)
        try:
            yield
        finally:
            THREAD_CLOCK.reset(token)


THREAD_CLOCK: ContextVar[Clock | None] = ContextVar("clock", default=None)
"""The clock of the run that this thread works for."""

_IS_LATE: ContextVar[Callable[[], bool]] = ContextVar("is_late", default=bool)


class _LateError(Exception):
    pass


@contextmanager
def abandoned_when(is_late: Callable[[], bool]) -> Iterator[None]:
    """Leave the block at its first `checkpoint` that finds it late."""
    token = _IS_LATE.set(is_late)
    try:
        yield
    except _LateError:
        pass
    finally:
        _IS_LATE.reset(token)


def checkpoint() -> Literal[False]:
    """For long work whose parts are of no use alone, such as listing a city's links.

    It can stand in for a `should_stop`.
    """
    if _IS_LATE.get()():
        raise _LateError
    return False
