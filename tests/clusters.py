"""Clusters for tests: a real one on loopback, and a stand-in."""

import json
import os
import pickle
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from planner.api.workers import packed, run_packed


class PicklingCluster:
    """Runs a copy of each job, and loses those named."""

    def __init__(self, cores=2, lost=()):
        self.cores, self.lost, self.jobs = cores, lost, 0

    def results(self, jobs, deadline):
        self.jobs += len(jobs)
        done = {n: run_packed(packed(job)) for n, job in enumerate(jobs) if n not in self.lost}
        return {number: pickle.loads(result) for number, result in done.items()}


@contextmanager
def local_cluster(folder):
    """A Dask scheduler and two workers, each a process of its own on loopback.

    Gives the address, and the processes with the scheduler first.
    """
    distributed, psutil = map(pytest.importorskip, ("distributed", "psutil"))
    contact = folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", contact]
    worker = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
    no_pages = {f"DASK_DISTRIBUTED__{role}__HTTP__ROUTES": "[]" for role in ("SCHEDULER", "WORKER")}
    processes = []
    with ExitStack() as stack:
        for role, words in (("scheduler", ["--port", "0"]), ("worker", worker), ("worker", worker)):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *words]
            process = stack.enter_context(subprocess.Popen(command, env=os.environ | no_pages))
            stack.callback(process.kill)
            processes.append(psutil.Process(process.pid))
        deadline_s = time.monotonic() + 120
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert time.monotonic() < deadline_s, "the scheduler did not start"
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        hosts = {each.laddr.ip for process in processes for each in process.net_connections()}
        assert hosts == {"127.0.0.1"}
        yield address, processes
