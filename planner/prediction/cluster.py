"""A sweep's jobs on a Dask cluster. Results are taken in order, so they add up as they do here."""

from collections.abc import Iterator, Sequence
from functools import partial

from planner.core.clock import NEVER
from planner.core.run import Cluster
from planner.links.signal_grid import Heard, Job, Sweep, in_threads

_MOST_JOBS_AT_ONCE = 16
"""More spread the cost of sending the terrain with each task, and make its result larger."""


def over_workers(cluster: Cluster, sweep: Sweep, jobs: Sequence[Job]) -> Iterator[list[Heard]]:
    """Yield each job's result. This machine does the jobs that the cluster fails to do."""
    tasks_at_once = 2 * max(1, cluster.cores)
    size = min(_MOST_JOBS_AT_ONCE, 1 + len(jobs) // tasks_at_once)
    batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
    for first in range(0, len(batches), tasks_at_once):
        sent = batches[first : first + tasks_at_once]
        done = cluster.results([partial(_hear, sweep, batch) for batch in sent], NEVER)
        for number, batch in enumerate(sent):
            yield from done[number] if number in done else in_threads(sweep, batch)


def _hear(sweep: Sweep, jobs: Sequence[Job]) -> list[list[Heard]]:
    return [sweep.hear(job) for job in jobs]
