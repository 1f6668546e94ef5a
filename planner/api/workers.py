"""Where a study's runs or a solver's jobs go: processes on this machine, or a Dask cluster."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any, Protocol

import loky

from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.identity import VERSION
from planner.core.run import Result
from planner.core.wording import count

_CONNECT_S = 10
_FIRST_WORKER_S = 60
_POLL_S = 0.2


class Workers(Protocol):
    @property
    def slots(self) -> int:
        """How many runs to have submitted at a time, which is 0 once the workers are lost."""

    @property
    def threads(self) -> int:
        """How many threads a run can use without slowing the others."""

    def submit(self, work: Callable[[], Any]) -> Future[Any]: ...

    def close(self) -> None:
        """Drop whatever is unfinished."""


def open_workers(scheduler: str | None, processes: int | None, run_count: int) -> Workers:
    if scheduler is not None:
        return DaskWorkers(scheduler)
    return LocalWorkers(min(processes or loky.cpu_count(), run_count))


class LocalWorkers:
    """Each process is a pool of its own: one that is killed then costs one run, and not all."""

    def __init__(self, processes: int) -> None:
        self.slots = processes
        self.threads = max(1, loky.cpu_count() // processes)
        self._latest: dict[loky.ProcessPoolExecutor, Future[Any]] = {}

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        pool = self._idle_pool() or loky.ProcessPoolExecutor(
            max_workers=1,
            initializer=_start_worker,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": str(self.threads)},
        )
        self._latest[pool] = pool.submit(work)
        return self._latest[pool]

    def close(self) -> None:
        for pool, future in self._latest.items():
            pool.shutdown(kill_workers=not future.done())

    def _idle_pool(self) -> loky.ProcessPoolExecutor | None:
        for pool, future in list(self._latest.items()):
            if future.done():
                if future.exception() is None:
                    return pool
                del self._latest[pool]
                pool.shutdown(kill_workers=True)
        return None


def _start_worker(parent_id: int) -> None:
    # Ctrl-C reaches every process. A run that it cut short must not be recorded as finished.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent_id,), daemon=True).start()


def _exit_with(parent_id: int) -> None:
    while os.getppid() == parent_id:
        time.sleep(1)
    os._exit(1)


def undone_warning(jobs: int, noun: str = "job") -> str:
    """Return the sentences for work that a cluster left to this machine."""
    return (
        f"The cluster did not finish {count(jobs, noun)}, so this machine did. See that its "
        f"workers are up, and that they and the scheduler have planner {VERSION}."
    )


def packed(value: object) -> bytes:
    """Dask's own way gives arrays back read-only, for which each kernel would be compiled again."""
    return pickle.dumps(value, protocol=4)


def run_packed(job: bytes) -> bytes:
    return packed(pickle.loads(job)())


class DaskWorkers:
    """The scheduler gives the runs of a lost worker to the others."""

    threads = 1

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask: install planner with its `dask` extra."
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            self._client.close()
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None
        self.is_lost, self.jobs_done, self.jobs_lost = not self._has_this_version(), 0, 0
        self._executor = self._client.get_executor(pure=False)

    @property
    def slots(self) -> int:
        """Twice the cores, so that none waits."""
        if not (self.cores or self.is_lost):
            with suppress(Exception):  # A worker that died may be starting again.
                self._client.wait_for_workers(1, timeout=_CONNECT_S)
        return 2 * self.cores

    @property
    def cores(self) -> int:
        """Asked each time, as workers come and go."""
        if not self.is_lost:
            try:
                return int(sum(self._client.nthreads(callback_timeout=_CONNECT_S).values()))
            except Exception:  # Dask has no one error for a closed connection
                self.is_lost = True
        return 0

    def _has_this_version(self) -> bool:
        """The scheduler unpickles each job too, and may hang on one that it cannot import."""
        try:
            found = [self._client.run_on_scheduler(version, "planner")]
            found += self._client.run(version, "planner").values()
        except Exception:  # It is whatever the other side raised.
            return False
        return set(found) == {VERSION}

    def results(
        self, jobs: Sequence[Callable[[], Result]], deadline: Deadline
    ) -> dict[int, Result]:
        """By number, of the jobs that were done before it was late or the workers were lost."""
        futures: list[Future[bytes]] = []
        with suppress(Exception):  # The caller does the rest, and meets any fault of their own.
            if self.cores:
                futures.extend(self.submit(partial(run_packed, packed(job))) for job in jobs)
            while wait(futures, _POLL_S).not_done and not deadline.expired and self.cores:
                pass
        for future in futures:
            future.cancel()
        done = {
            number: pickle.loads(future.result())
            for number, future in enumerate(futures)
            if future.done() and not future.cancelled() and future.exception() is None
        }
        self.jobs_done += len(done)
        self.jobs_lost += 0 if deadline.expired else len(jobs) - len(done)
        return done

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        # A run carries its inputs, since data scattered beforehand would die with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future[Any] = self._executor.submit(work)
        return future

    def close(self) -> None:
        self._client.close()
