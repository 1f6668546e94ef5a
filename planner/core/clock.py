"""A run's clock stands still while kernels compile, and a deadline says when work must stop."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


class Clock:
    """A `Clock` counts seconds from when it is made. The threads of one run share one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at_s = 0.0
        self._zero_s = time.perf_counter()
        self.compilations = 0
        """This many kernels are being compiled now, as opposed to loaded from the cache."""

    def now_s(self) -> float:
        """Return the seconds since the clock was made, less those for which it stood still."""
        with self._lock:
            return (self._paused_at_s if self._pauses else time.perf_counter()) - self._zero_s

    def pause(self) -> None:
        """Stop the clock until every `pause` has had its `resume`."""
        with self._lock:
            if not self._pauses:
                self._paused_at_s = time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        """End one pause."""
        with self._lock:
            self._pauses -= 1
            if not self._pauses:
                self._zero_s += time.perf_counter() - self._paused_at_s

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock for the length of a block."""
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
"""This holds the clock of the run that the current thread works for."""


@dataclass(frozen=True)
class Deadline:
    """A `Deadline` says when work must stop: at a time on a clock, or sooner if it is told to.

    Work that has something to show at any moment polls `expired`, and returns what it has. Work
    whose parts are of no use alone calls `check`, and whoever gave the deadline catches the error.
    A copy in another process has the seconds that were left, and does not hear of `stop`.
    """

    end_s: float = math.inf
    """The time is up at this reading of `clock`."""
    stop: threading.Event | None = None
    """Any thread may set this event, which ends the time at once."""
    clock: Clock = field(default_factory=Clock)

    @property
    def remaining_s(self) -> float:
        """These are the seconds that are left, which are never fewer than 0."""
        is_stopped = self.stop is not None and self.stop.is_set()
        return 0.0 if is_stopped else max(0.0, self.end_s - self.clock.now_s())

    @property
    def expired(self) -> bool:
        """Whether the time is up."""
        return self.remaining_s <= 0.0

    def check(self) -> None:
        """Raise `InterruptedError` if the time is up."""
        if self.expired:
            raise InterruptedError("The work was stopped before it had ended.")

    def __reduce__(self) -> tuple[type["Deadline"], tuple[float]]:
        return Deadline, (self.remaining_s,)


NEVER = Deadline()
"""This deadline is for work that runs to its end."""
