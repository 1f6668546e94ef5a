"""This module lists signals on a Dask cluster. They come in order, so they add up alike."""

from collections.abc import Iterator, Sequence
from functools import partial

from planner.core.clock import NEVER
from planner.core.run import Cluster
from planner.network.signals import Job, Signal, SignalListing

_MOST_JOBS_AT_ONCE = 16
"""More spread the cost of sending the terrain with each task, and make its result larger."""


def over_workers(cluster: Cluster, listing: SignalListing) -> Iterator[list[Signal]]:
    """Yield each job's signals. This machine does the jobs that the cluster fails to do."""
    jobs, tasks_at_once = listing.jobs, 2 * max(1, cluster.cores)
    size = min(_MOST_JOBS_AT_ONCE, 1 + len(jobs) // tasks_at_once)
    batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
    for first in range(0, len(batches), tasks_at_once):
        sent = batches[first : first + tasks_at_once]
        done = cluster.results([partial(_run, listing, batch) for batch in sent], NEVER)
        for number, batch in enumerate(sent):
            yield from done[number] if number in done else listing.run_here(batch)


def _run(listing: SignalListing, jobs: Sequence[Job]) -> list[list[Signal]]:
    return list(listing.run_here(jobs, threads=1))
