"""This module starts threads and processes on this machine. No other one starts a process.

A process is a new interpreter that exchanges pickles with its parent. `multiprocessing` would run
a user's script again, and neither it nor loky can start a process from within a worker of Dask.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, TypeVar

import cloudpickle
import loky

from planner.core.clock import NEVER, THREAD_CLOCK, Deadline

Item = TypeVar("Item")
Result = TypeVar("Result")

_JOBS_AHEAD_PER_THREAD = 2  # More would hold more results in memory, and fewer would idle threads.
_LENGTH_BYTES = 8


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


class Pipe:
    """A `Pipe` is one end of the connection between a process and its parent.

    Iterating over it yields the other end's messages, until that end is gone.
    """

    def __init__(self, incoming: Iterator[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing, self._sending = incoming, outgoing, threading.Lock()

    def __iter__(self) -> Iterator[Any]:
        return map(pickle.loads, self._incoming)

    def send(self, message: Any) -> None:
        """Send anything that pickles, or a local function. It is dropped if nobody listens."""
        # The next protocol keeps arrays read-only, for which each kernel would be compiled again.
        packed = cloudpickle.dumps(message, protocol=4)
        with self._sending, suppress(OSError, ValueError):
            self._outgoing.writelines([len(packed).to_bytes(_LENGTH_BYTES), packed])
            self._outgoing.flush()


class Process(Pipe):
    """A `Process` runs one function in a new interpreter, and is the parent's end of its pipe.

    It ends when the function returns, when it is closed, or when its parent ends in any way.
    Ctrl-C is left to the parent. What the function prints goes to standard error.

    Args:
        serve: The function, which is given its own end of the pipe.
        environment: Variables to set for the process.
        scratch: A folder for the process to work in, which it removes if its parent dies.
        quiet: Whether to drop what the process prints.
    """

    def __init__(
        self,
        serve: Callable[[Pipe], object],
        *,
        environment: Mapping[str, str] | None = None,
        scratch: str | None = None,
        quiet: bool = False,
    ) -> None:
        search_path = os.pathsep.join(map(os.path.abspath, sys.path))
        code = f"from {__name__} import _serve_parent; _serve_parent({scratch!r})"
        self._child = child = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            cwd=scratch,
            env={**os.environ, **(environment or {}), "PYTHONPATH": search_path},
            process_group=0,
        )
        assert child.stdin is not None and child.stdout is not None
        super().__init__(_packets(child.stdout), child.stdin)
        self.send(serve)

    def close(self) -> None:
        """Kill the process, with any that it has started."""
        if self._child.returncode is None:
            _signal_group(self._child.pid, "SIGKILL")
        self._child.kill()
        with suppress(OSError), self._child:  # Leaving the block closes its pipes, and reaps it.
            pass


class ProcessPool:
    """A `ProcessPool` runs functions in processes. One that dies costs one job, and not all."""

    def __init__(self, processes: int) -> None:
        self.slots = processes
        """This many jobs run at once."""
        self.threads = max(1, core_count() // processes)
        """A job can use this many threads without slowing the others."""
        self._callers, self._own = ThreadPoolExecutor(processes), threading.local()
        self._started: list[Process] = []
        self._starting, self._is_closed = threading.Lock(), False

    def submit(self, work: Callable[[], Result]) -> Future[Result]:
        """Start a job. If it raises or its process dies, the future has a `ChildProcessError`."""
        return self._callers.submit(self._call, work)

    def close(self) -> None:
        """Drop the jobs that are unfinished, and end the processes."""
        with self._starting:
            self._is_closed = True
        for process in self._started:
            process.close()
        self._callers.shutdown(cancel_futures=True)

    def _call(self, work: Callable[[], Any]) -> Any:
        with self._starting:
            if not self._is_closed and not hasattr(self._own, "process"):
                limit = {"OPENBLAS_NUM_THREADS": str(self.threads)}
                self._own.process = Process(_do_jobs, environment=limit)
                self._started.append(self._own.process)
        self._own.process.send(work)
        for result in self._own.process:
            return result
        vars(self._own).pop("process").close()
        raise ChildProcessError("The process ended before its job did.")


def interrupt_children() -> None:
    """Send Ctrl-C to the programs that the calling `Process` has started, except on Windows."""
    _signal_group(os.getpid(), "SIGINT")


def _do_jobs(pipe: Pipe) -> None:
    for work in pipe:
        pipe.send(work())


def _signal_group(leader: int, name: str) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, getattr(signal, name))


def _packets(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield each whole pickle that `Pipe.send` writes to a stream."""
    with suppress(OSError, ValueError):
        while length := int.from_bytes(stream.read(_LENGTH_BYTES)):
            if len(packet := stream.read(length)) == length:
                yield packet


def _serve_parent(scratch: str | None) -> None:
    """Run a `Process`, from the inside."""
    signal.signal(signal.SIGINT, lambda *_: None)  # Programs would inherit SIG_IGN.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        for packet in _packets(incoming):
            inbox.put(packet)
        # The stream closes however the parent ends.
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        _signal_group(os.getpid(), "SIGKILL")
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    pipe = Pipe(iter(inbox.get, None), outgoing)
    try:
        next(iter(pipe))(pipe)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)  # An orderly exit would wait for threads, while the parent waits for this.
