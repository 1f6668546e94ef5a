"""Threads and processes on this machine. No other module starts a process."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import loky

from planner.core.clock import NEVER, THREAD_CLOCK, Deadline

Item = TypeVar("Item")
Result = TypeVar("Result")

_JOBS_AHEAD_PER_THREAD = 2  # More would hold more results in memory, and fewer would idle threads.


def core_count() -> int:
    """Return how many cores this process may use, within any limit of its container."""
    return int(loky.cpu_count())


def thread_map(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int | None = None,
    deadline: Deadline = NEVER,
) -> Iterator[Result]:
    """Yield `work(item)` for each item in order, computed on threads a little ahead of the reader.

    Args:
        work: It should release the GIL, as kernels and most of NumPy do.
        items: They are taken only as they are needed.
        threads: How many threads to use. The default is one for each core.
        deadline: Once it has passed, the next result raises `InterruptedError` instead.
    """
    threads = threads or core_count()
    pool = ThreadPoolExecutor(threads, initializer=THREAD_CLOCK.set, initargs=(THREAD_CLOCK.get(),))
    waiting: deque[Future[Result]] = deque()
    try:
        for item in items:
            deadline.check()
            waiting.append(pool.submit(work, item))
            if len(waiting) > _JOBS_AHEAD_PER_THREAD * threads:
                yield waiting.popleft().result()
        while waiting:
            deadline.check()
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
