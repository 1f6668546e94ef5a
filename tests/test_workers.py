"""Deadlines, and the threads and processes that work is shared out to."""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import closing

import psutil
import pytest

from planner.core.clock import NEVER, Deadline
from planner.core.run import Run
from planner.core.workers import Process, ProcessPool, thread_map


def test_a_deadline_ends_by_its_clock_or_by_its_event():
    run = Run(time_limit_s=600)
    assert run.deadline.remaining_s <= 600 < run.grace_deadline.remaining_s
    run.interrupt.set()
    assert run.expired
    assert run.grace_deadline.expired
    assert Deadline(0).expired
    assert not NEVER.expired


def test_a_pickled_deadline_has_the_seconds_that_were_left():
    run = Run(time_limit_s=600, started_s=-500)
    assert 50 < pickle.loads(pickle.dumps(run.deadline)).remaining_s <= 100
    run.interrupt.set()
    assert pickle.loads(pickle.dumps(run.deadline)).expired


def test_threads_give_their_results_in_order():
    def slow_for_the_first(number):
        time.sleep(0.05 * (number == 0))
        return number

    assert list(thread_map(slow_for_the_first, range(20), threads=3)) == list(range(20))


def test_threads_stop_at_the_deadline_and_leave_the_rest_undone():
    stop, done = threading.Event(), []
    results = thread_map(done.append, range(1000), 2, Deadline(stop=stop))
    next(results)
    stop.set()
    with pytest.raises(InterruptedError):
        next(results)
    assert len(done) <= 5


def test_a_process_answers_and_what_it_prints_stays_out_of_the_pipe():
    def double(pipe):
        print("noise")
        pipe.send(2 * next(iter(pipe)))

    with closing(Process(double, quiet=True)) as process:
        process.send(b"x" * 10**6)
        assert [len(message) for message in process] == [2 * 10**6]


def test_a_pool_goes_on_after_a_death_and_drops_its_jobs_when_closed():
    with closing(ProcessPool(1)) as pool:
        first = pool.submit(os.getpid).result()
        assert pool.submit(os.getpid).result() == first
        with pytest.raises(ChildProcessError):
            pool.submit(lambda: os._exit(9)).result()
        second = pool.submit(os.getpid).result()
        endless = pool.submit(lambda: time.sleep(600))
    assert second != first
    assert endless.done()
    assert not psutil.pid_exists(second)


def test_a_process_starts_from_a_script_without_a_guard_and_dies_with_it(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os, time\n"
        "from planner.core.workers import Process\n"
        "child = Process(lambda pipe: (pipe.send(os.getpid()), time.sleep(600)))\n"
        "print(next(iter(child)), flush=True)\n"
        "time.sleep(600)\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    deadline = Deadline(60)
    while child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
        deadline.check()
        time.sleep(0.05)
