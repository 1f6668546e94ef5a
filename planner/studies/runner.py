"""Carrying out a study's runs: the one path for local processes and for Dask."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from planner.api.pipeline import solve_inputs
from planner.api.request import Request
from planner.api.workers import Workers, open_workers, undone_warning
from planner.core.declaration import Model
from planner.core.errors import InputError
from planner.core.private_paths import without_paths
from planner.core.run import Run
from planner.models import get_model
from planner.plan.folder import as_json
from planner.plan.plan import Plan
from planner.reading.inputs import Inputs
from planner.studies.folder import Row, RunJournal, results_for_sending, write_results_so_far
from planner.studies.parcel import Parcel

FAILED = "failed"
PLAN_COLUMNS = ("status", "objective", "lower_bound", "gap", "served_share", "sites_on", "seconds")
_PUBLISH_EVERY_S = 1.0


class Task(NamedTuple):
    labels: Row
    """The first cells of its row, which say what sets this run apart."""
    key: str
    """The fingerprint of all that its result depends on."""
    work: Callable[[int, dict[str, str]], Row]
    """It is called in another process, with a number of threads and the settings that name files
    there."""
    settings: dict[str, Any]
    """The run's settings, as `with_files` returns them."""


class Tally(NamedTuple):
    total: int
    done: int
    resumed: int
    failed: int
    brought_home: int = 0
    """The runs that a cluster did not finish, and that this machine did instead."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Where a study runs, where its results go, and who watches."""

    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    tables_only: bool = False
    tiles: str | None = None
    progress: Callable[[Tally | Run], None] = lambda _: None
    """Told of each finished run, and of a run in this process as it starts."""
    short_names: dict[str, str] = field(default_factory=dict)
    """What the study's files give in place of each path of the user's machine."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers must be at least 1, not {self.workers}.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers counts local processes, so it cannot go with --scheduler.")


@dataclass(kw_only=True)
class Study:
    """A finished study, as the summary and the page take it."""

    model: Model
    results: pd.DataFrame
    tally: Tally
    varied: list[str] = field(default_factory=list)
    base: Plan | None = None
    """The plan that an outage study starts from."""
    objectives: list[str] = field(default_factory=list)
    """What each run of a grid minimises."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    folder: Path | None = None
    """Where the results and the pages went."""
    locked: list[str] = field(default_factory=list)
    """What could not be replaced, and where the new files are."""
    fingerprint: str | None = None
    """The fingerprint of all its runs together."""

    def __post_init__(self) -> None:
        if runs := self.tally.brought_home:
            self.warnings = list(dict.fromkeys([*self.warnings, undone_warning(runs, "run")]))


def run_tasks(
    tasks: Sequence[Task], setup: Setup, tabulate: Callable[[list[Row]], pd.DataFrame]
) -> tuple[pd.DataFrame, Tally]:
    """Run what the journal lacks, and keep results.csv current. Failed runs are not journalled."""
    journal = RunJournal(setup.out)
    failures: dict[str, Row] = {}
    resumed = sum(task.key in journal.rows for task in tasks)

    def publish() -> pd.DataFrame:
        known = journal.rows | failures
        rows = [task.labels | known[task.key] for task in tasks if task.key in known]
        results = tabulate(rows)
        if setup.out is not None and rows:
            write_results_so_far(results_for_sending(results, setup.short_names), setup.out)
        return results

    tally, due_s = Tally(len(tasks), resumed, resumed, 0), 0.0
    setup.progress(tally)
    waiting = deque(task for task in tasks if task.key not in journal.rows)
    try:
        with closing(_run_somewhere(waiting, setup)) as finished:
            for task, row, is_brought_home in finished:
                if row["status"] == FAILED:
                    failures[task.key] = row
                else:
                    journal.record(task.key, row)
                tally = tally._replace(done=tally.done + 1, failed=len(failures))
                tally = tally._replace(brought_home=tally.brought_home + is_brought_home)
                setup.progress(tally)
                if time.monotonic() >= due_s:
                    publish()
                    due_s = time.monotonic() + _PUBLISH_EVERY_S
    finally:
        results = publish()
    return results, tally


def solve_with(request: Request, inputs: Inputs, threads: int) -> Plan:
    run = request.new_run()
    run.threads = request.threads or min(threads, run.threads)
    run.radio_threads = request.threads or threads
    return solve_inputs(get_model(request.model), inputs, request.method, run)


def plan_row(plan: Plan) -> Row:
    """The `PLAN_COLUMNS` of a plan."""
    return {
        "status": plan.status,
        "objective": plan.objective,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "served_share": plan.served_share,
        "sites_on": plan.sites["on"].sum(),
        "seconds": round(plan.solve_seconds, 4),
    }


def table_of(rows: list[Row], first: Sequence[str]) -> pd.DataFrame:
    """The columns in `first` even if every run failed, then any others, then the messages."""
    last = ("warnings", "error")
    others = (name for row in rows for name in row if name not in last)
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *others, *last])))
    for name in last:  # A column of strings would keep only the text of a message.
        table[name] = pd.Series([row.get(name) for row in rows], dtype=object)
    return table.astype({name: float for name in PLAN_COLUMNS if name != "status"})


def _run_somewhere(
    waiting: deque[Task], setup: Setup
) -> Generator[tuple[Task, Row, bool], None, None]:
    """Yield each run, its row, and whether this machine did it because the cluster had not."""
    if waiting and setup.scheduler is not None:
        failed = []
        with closing(open_workers(setup.scheduler, None, len(waiting))) as cluster:
            for task, row in _run_on(cluster, waiting, is_remote=True):
                if row["status"] == FAILED:
                    failed.append(task)
                else:
                    yield task, row, False
        waiting.extend(failed)
    if waiting:
        with closing(open_workers(None, setup.workers, len(waiting))) as workers:
            for task, row in _run_on(workers, waiting, is_remote=False):
                yield task, row, setup.scheduler is not None and row["status"] != FAILED


def _run_on(
    workers: Workers, waiting: deque[Task], *, is_remote: bool
) -> Iterator[tuple[Task, Row]]:
    """Yield runs as they finish. If the workers are lost, the others are left in `waiting`."""
    running: dict[Future[Row], Task] = {}
    while (waiting or running) and (slots := workers.slots):
        for _ in range(min(len(waiting), slots - len(running))):
            task = waiting.popleft()
            parcel = Parcel.of(task.settings) if is_remote else None
            running[workers.submit(partial(_attempt, task.work, workers.threads, parcel))] = task
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), _row_of(future)
    waiting.extend(running.values())


def _attempt(work: Callable[..., Row], threads: int, parcel: Parcel | None) -> Row:
    """Runs in the worker. An error comes back as text, since not every exception pickles."""
    try:
        with parcel.unpacked() if parcel else nullcontext(dict[str, str]()) as moved:
            names = {path: Path(path).name for path in moved.values()}
            return dict(without_paths(as_json(work(threads, moved)), names))
    except Exception as error:
        said = error.message if isinstance(error, InputError) else None
        return {"status": FAILED, "error": said or f"{type(error).__name__}: {error}"}


def _row_of(future: Future[Row]) -> Row:
    try:
        return future.result()
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        return {"status": FAILED, "error": f"The worker was lost, or could not start. {cause}"}
