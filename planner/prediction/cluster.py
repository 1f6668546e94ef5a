"""A sweep's jobs on a Dask cluster. Results are taken in order, so they add up as they do here."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future
from functools import partial

from planner.api.workers import Workers
from planner.core.errors import InputError
from planner.links.signal_grid import Heard, Job, Sweep

_MOST_JOBS_AT_ONCE = 16
"""More spread the cost of sending the terrain with each task, and make its result larger."""


def over_workers(workers: Workers, sweep: Sweep, jobs: Sequence[Job]) -> Iterator[list[Heard]]:
    size = min(_MOST_JOBS_AT_ONCE, 1 + len(jobs) // workers.slots)
    waiting: deque[Future[list[list[Heard]]]] = deque()
    try:
        for start in range(0, len(jobs), size):
            waiting.append(workers.submit(partial(_hear, sweep, jobs[start : start + size])))
            while len(waiting) >= workers.slots:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    except CancelledError:
        raise InputError("The Dask cluster dropped the work. Run the command again.") from None


def _hear(sweep: Sweep, jobs: Sequence[Job]) -> list[list[Heard]]:
    return [sweep.hear(job) for job in jobs]
