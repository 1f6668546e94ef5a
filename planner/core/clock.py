"""A clock that stands still while kernels compile, so that no time limit pays for compiling."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class SolverClock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at_s = 0.0
        self._paused_for_s = 0.0
        self.compiling = False
        """True while a kernel is being compiled, as opposed to loaded from the cache."""

    def now_s(self) -> float:
        with self._lock:
            wall_s = self._paused_at_s if self._pauses else time.perf_counter()
            return wall_s - self._paused_for_s

    def pause(self) -> None:
        with self._lock:
            if not self._pauses:
                self._paused_at_s = time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if not self._pauses:
                self._paused_for_s += time.perf_counter() - self._paused_at_s

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()


CLOCK = SolverClock()
