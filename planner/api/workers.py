"""A Dask cluster takes a study's runs, or the jobs of a solver or a prediction."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.identity import VERSION
from planner.core.messages import Option
from planner.core.run import Result
from planner.core.wording import count

_CONNECT_S = 10
_FIRST_WORKER_S = 60
_POLL_S = 0.2


def undone_warning(jobs: int, noun: str = "job") -> str:
    """Return the sentences for work that a cluster left to this machine."""
    return (
        f"The cluster did not finish {count(jobs, noun)}, so this machine did. See that its "
        f"workers are up, and that they and the scheduler have planner {VERSION}."
    )


def packed(value: object) -> bytes:
    """Return a value as a pickle that gives writeable arrays back.

    Dask's own way gives read-only ones, for which each kernel would be compiled again.
    """
    return pickle.dumps(value, protocol=4)


def run_packed(job: bytes) -> bytes:
    """Run a packed job, and return its packed result."""
    return packed(pickle.loads(job)())


@contextmanager
def cluster_at(scheduler: str | None, warnings: list[str]) -> Iterator["DaskWorkers | None"]:
    """Yield the cluster at an address, if there is one. Afterwards, warn of what it left undone."""
    if scheduler is None:
        yield None
        return
    with closing(DaskWorkers(scheduler)) as workers:
        yield workers
    if workers.jobs_lost:
        warnings.append(undone_warning(workers.jobs_lost))
    elif not workers.jobs_done:
        warnings.append(
            "The cluster did none of the work: this problem is solved best in one piece, "
            "or the time ran out first."
        )


class DaskWorkers:
    """`DaskWorkers` is a connection to a Dask scheduler, which replaces a lost worker's jobs."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                Option("scheduler"), " needs Dask: install planner with its `dask` extra."
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}: {error}", subject="scheduler"
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            self._client.close()
            raise InputError(
                f"The Dask scheduler at {address} has no workers.", subject="scheduler"
            ) from None
        self.is_lost, self.jobs_done, self.jobs_lost = not self._has_this_version(), 0, 0
        self._executor = self._client.get_executor(pure=False)

    @property
    def cores(self) -> int:
        """The workers now have this many threads, which is 0 once they are lost."""
        if not self.is_lost:
            try:
                return int(sum(self._client.nthreads(callback_timeout=_CONNECT_S).values()))
            except Exception:  # Dask has no one error for a closed connection
                self.is_lost = True
        return 0

    def await_cores(self) -> int:
        """Return `cores`, after a short wait if there are none: a worker may be starting again."""
        if not (self.cores or self.is_lost):
            with suppress(Exception):
                self._client.wait_for_workers(1, timeout=_CONNECT_S)
        return self.cores

    def _has_this_version(self) -> bool:
        """Return whether all of the cluster has this release. A scheduler may hang on another."""
        try:
            found = [self._client.run_on_scheduler(version, "planner")]
            found += self._client.run(version, "planner").values()
        except Exception:  # It is whatever the other side raised.
            return False
        return set(found) == {VERSION}

    def results(
        self, jobs: Sequence[Callable[[], Result]], deadline: Deadline
    ) -> dict[int, Result]:
        """Return the results, by position in `jobs`, of those that were done by the deadline."""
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
        """Start one job on the cluster."""
        # A run carries its inputs, since data scattered beforehand would die with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future[Any] = self._executor.submit(work)
        return future

    def close(self) -> None:
        """Disconnect, and drop the jobs that are unfinished."""
        self._client.close()
