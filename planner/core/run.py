"""One solver run: its limits, its seed, and the line back to whoever watches it."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from planner.core.clock import THREAD_CLOCK, Clock

OPTIMAL_GAP = 1e-4
_LEAST_GRACE_S, _GRACE_SHARE = 0.05, 0.04

Result = TypeVar("Result")


class TracePoint(NamedTuple):
    seconds: float
    objective: float | None
    lower_bound: float | None


class EarlierPlan(Protocol):
    """What a solver may take from a plan that was made before."""

    model: str
    sites: Any
    users: Any
    tables: dict[str, Any]
    details: dict[str, Any]
    settings: dict[str, Any]
    solver_state: Any


class Cluster(Protocol):
    """Other processes, which are sent each job as a pickle."""

    @property
    def cores(self) -> int:
        """0 while there are none."""

    def results(
        self, jobs: Sequence[Callable[[], Result]], is_late: Callable[[], bool]
    ) -> dict[int, Result]:
        """By number, of the jobs that were done before it was late or the workers were lost."""


@dataclass
class _Deadline:
    """Says whether so many seconds have gone since it was first asked."""

    seconds: float
    began_s: float | None = None

    def __call__(self) -> bool:
        self.began_s = self.began_s or time.monotonic()
        return time.monotonic() - self.began_s >= self.seconds


@dataclass
class Run:
    """Solvers poll `expired` a few times a second, and `report` what they have so far."""

    time_limit_s: float = 30.0
    seed: int = 0
    iteration_limit: int | None = None
    """Ends a search after this many of its rounds, which makes the result repeatable."""
    threads: int = 2
    radio_threads: int | None = None
    """For signals, which are the same on any number of threads. None is one for each core."""
    is_sketch: bool = False
    """Whether only a first plan to show is wanted, for which a smaller problem will do."""
    solver: str = "HiGHS"
    """The PuLP solver behind `exact`."""
    export_path: Path | None = None
    """Where `exact` also writes its MILP, as `.lp` or `.mps`."""
    warm_start: EarlierPlan | None = None
    from_plan: EarlierPlan | None = None
    """An earlier plan that says which site each user belongs to."""
    interrupt: threading.Event = field(default_factory=threading.Event)
    """Set by Ctrl-C, or by any other thread: stop soon and return the best plan so far."""
    trace: list[TracePoint] = field(default_factory=list)
    on_plan: Callable[[Any], None] | None = None
    """Called with each better plan, by the methods that search. The search waits for it."""
    cluster: Cluster | None = None
    """Takes the jobs of `map`, in place of the threads."""
    clock: Clock = field(default_factory=Clock)
    started_s: float = 0.0

    @property
    def elapsed_s(self) -> float:
        return self.clock.now_s() - self.started_s

    @property
    def remaining_s(self) -> float:
        return 0.0 if self.interrupt.is_set() else max(0.0, self.time_limit_s - self.elapsed_s)

    @property
    def expired(self) -> bool:
        return self.remaining_s <= 0.0

    @property
    def is_overdue(self) -> bool:
        """Whether the time is so far gone that work which is nearly done should be dropped too."""
        grace_s = max(_LEAST_GRACE_S, _GRACE_SHARE * self.time_limit_s)
        return self.interrupt.is_set() or self.elapsed_s > self.time_limit_s + grace_s

    def report(self, objective: float | None, lower_bound: float | None = None) -> None:
        """Record the best objective and bound so far, for the progress bar and the report."""
        if not self.trace or self.trace[-1][1:] != (objective, lower_bound):
            self.trace.append(TracePoint(self.elapsed_s, objective, lower_bound))

    def stage(self, seconds: float) -> "Run":
        """A run for one step of this one: at most `seconds` long, with a trace of its own."""
        limit_s = min(seconds, self.remaining_s)
        return replace(
            self, time_limit_s=limit_s, started_s=self.clock.now_s(), trace=[], on_plan=None
        )

    @property
    def cores(self) -> int:
        """How many of the jobs of `map` run at once."""
        return (self.cluster and self.cluster.cores) or self.threads

    @property
    def should_stop(self) -> Callable[[], bool]:
        """For a job of `map` to poll. One that is sent away cannot hear of an interrupt."""
        return _Deadline(self.remaining_s) if self.cluster else lambda: self.expired

    def map(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """The results, in order, of jobs that share nothing and can be pickled.

        Those that the cluster fails to do are done here.
        """
        return cast(list[Result], self._map(jobs, lambda: False))

    def map_in_time(self, jobs: Sequence[Callable[[], Result]]) -> list[Result | None]:
        """As `map`, with None for the jobs that are not done before the run is overdue."""
        return self._map(jobs, lambda: self.is_overdue)

    def _map(
        self, jobs: Sequence[Callable[[], Result]], is_late: Callable[[], bool]
    ) -> list[Result | None]:
        results = self.cluster.results(jobs, is_late) if self.cluster else {}

        def result(number: int) -> Result | None:
            if number in results:
                return results[number]
            return None if is_late() else jobs[number]()

        with self.thread_pool(self.threads) as threads:
            return list(threads.map(result, range(len(jobs))))

    def thread_pool(self, threads: int) -> ThreadPoolExecutor:
        """Threads whose compiling stops this run's clock."""
        return ThreadPoolExecutor(threads, initializer=THREAD_CLOCK.set, initargs=(self.clock,))
