"""Deadlines, and the threads and processes that work is shared out to."""

import pickle
import threading
import time

import pytest

from planner.core.clock import NEVER, Deadline
from planner.core.run import Run
from planner.core.workers import thread_map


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
