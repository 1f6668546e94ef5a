"""A run holds a solver's limits and seed, and reports its progress to whoever watches."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from planner.core.clock import NEVER, THREAD_CLOCK, Clock, Deadline

OPTIMAL_GAP = 1e-4
_LEAST_GRACE_S, _GRACE_SHARE = 0.05, 0.04

Result = TypeVar("Result")


class TracePoint(NamedTuple):
    """A `TracePoint` holds the best objective and lower bound at one moment of a run."""

    seconds: float
    objective: float | None
    lower_bound: float | None


class EarlierPlan(Protocol):
    """An `EarlierPlan` is what a solver may take from a plan that was made before."""

    model: str
    sites: Any
    users: Any
    tables: dict[str, Any]
    details: dict[str, Any]
    settings: dict[str, Any]
    solver_state: Any


class Cluster(Protocol):
    """A `Cluster` is a set of other processes, which are sent each job as a pickle."""

    @property
    def cores(self) -> int:
        """This is the number of cores that can take jobs now, which may be 0."""

    def results(
        self, jobs: Sequence[Callable[[], Result]], deadline: Deadline
    ) -> dict[int, Result]:
        """Return the results, by position in `jobs`, of those that were done by the deadline."""


@dataclass
class Run:
    """A `Run` is one call of a solver, which polls `expired` and `report`s what it has so far."""

    time_limit_s: float = 30.0
    seed: int = 0
    iteration_limit: int | None = None
    """A search ends after this many of its rounds, which makes the result repeatable."""
    node_limit: int = 2**31 - 1
    """HiGHS ends a MILP after this many nodes of its tree."""
    threads: int = 2
    radio_threads: int | None = None
    """Signals are computed on this many threads. None stands for one on each core."""
    is_sketch: bool = False
    """If this is true, only a first plan to show is wanted, so a smaller problem will do."""
    solver: str = "HiGHS"
    """`exact` uses the PuLP solver of this name."""
    export_path: Path | None = None
    """`exact` also writes its MILP to this file, as `.lp` or `.mps`."""
    warm_start: EarlierPlan | None = None
    from_plan: EarlierPlan | None = None
    """This earlier plan says which site each user belongs to."""
    interrupt: threading.Event = field(default_factory=threading.Event)
    """Ctrl-C or any other thread sets this event, to ask for the best plan so far."""
    trace: list[TracePoint] = field(default_factory=list)
    on_plan: Callable[[Any], None] | None = None
    """A method that searches calls this with each better plan, and waits for it."""
    on_report: Callable[[float | None, float | None], None] | None = None
    """This is given each objective and lower bound that is reported."""
    cluster: Cluster | None = None
    """A cluster takes the jobs of `map`, in place of the threads."""
    clock: Clock = field(default_factory=Clock)
    started_s: float = 0.0
    abandon_at: Deadline = NEVER
    """Once this has passed, nobody wants the plan. It is checked before a plan is finished."""
    _quiet_until_s: float = 0.0

    @property
    def elapsed_s(self) -> float:
        """These are the seconds since the run began, without those spent compiling."""
        return self.clock.now_s() - self.started_s

    @property
    def deadline(self) -> Deadline:
        """This is the moment at which a search must stop: the time limit, or an interrupt."""
        return Deadline(self.started_s + self.time_limit_s, self.interrupt, self.clock)

    @property
    def grace_deadline(self) -> Deadline:
        """This is a slightly later deadline, for work that is lost unless it is finished."""
        grace_s = max(_LEAST_GRACE_S, _GRACE_SHARE * self.time_limit_s)
        return Deadline(self.deadline.end_s + grace_s, self.interrupt, self.clock)

    @property
    def remaining_s(self) -> float:
        """These are the seconds that are left until `deadline`."""
        return self.deadline.remaining_s

    @property
    def expired(self) -> bool:
        """Whether `deadline` has passed."""
        return self.deadline.expired

    def report(self, objective: float | None, lower_bound: float | None = None) -> None:
        """Record the best objective and bound so far, for the progress bar and the report."""
        if not self.trace or self.trace[-1][1:] != (objective, lower_bound):
            self.trace.append(TracePoint(self.elapsed_s, objective, lower_bound))
            if self.on_report:
                self.on_report(objective, lower_bound)

    def announce(self, make_plan: Callable[[], Any]) -> bool:
        """Show a plan to any watcher, unless that would take it over a fifth of the run's time.

        Returns whether the plan was made and shown.
        """
        if self.on_plan is None or (started_s := self.elapsed_s) < self._quiet_until_s:
            return False
        self.on_plan(make_plan())
        self._quiet_until_s = self.elapsed_s + 4 * (self.elapsed_s - started_s)
        return True

    def stage(self, seconds: float) -> "Run":
        """Return a run for one step of this one, at most `seconds` long, with its own trace."""
        limit_s = min(seconds, self.remaining_s)
        unwatched = replace(self, trace=[], on_plan=None, on_report=None)
        return replace(unwatched, time_limit_s=limit_s, started_s=self.clock.now_s())

    @property
    def cores(self) -> int:
        """This is the number of jobs that `map` runs at once."""
        return (self.cluster and self.cluster.cores) or self.threads

    def map(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return the results, in order, of jobs that share nothing and can be pickled.

        They run on the cluster if there is one. Those that it fails to do run on threads here.
        """
        return cast(list[Result], self.map_until(jobs, NEVER))

    def map_until(
        self, jobs: Sequence[Callable[[], Result]], deadline: Deadline
    ) -> list[Result | None]:
        """Return what `map` does, with None for each job that the deadline left undone."""
        results = self.cluster.results(jobs, deadline) if self.cluster else {}

        def result(number: int) -> Result | None:
            if number in results:
                return results[number]
            return None if deadline.expired else jobs[number]()

        with self.thread_pool(self.threads) as threads:
            return list(threads.map(result, range(len(jobs))))

    def thread_pool(self, threads: int) -> ThreadPoolExecutor:
        """Return a pool of threads whose compiling stops this run's clock."""
        return ThreadPoolExecutor(threads, initializer=THREAD_CLOCK.set, initargs=(self.clock,))
