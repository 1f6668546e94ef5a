"""This module runs in the solver's process. Jobs and calls come down a pipe, and events go back.

A new job interrupts the one before it, and starts from the last plan that was shown.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from planner.app import answers
from planner.app.advice import failure
from planner.app.answers import Answer
from planner.app.project import LAST_PLAN, VARIANTS
from planner.app.tables import Job
from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.run import Run
from planner.core.workers import Pipe
from planner.plan.folder import as_json

_TICK_S = 0.25
_DRAWING_SHARE = 0.25
"""At most this share of the time goes to drawing better plans instead of finding them."""
_REMEMBERED = 6
"""This many answers are kept in memory, so that undo shows the very plan that there was."""


@dataclass
class _Task:
    number: int
    job: Job
    search_on: bool
    """If this is true, the search goes on even if the job has an answer already."""
    before: Answer | None
    stop: threading.Event = field(default_factory=threading.Event)
    """Setting this asks for the best plan so far."""
    superseded: threading.Event = field(default_factory=threading.Event)
    """Setting this too drops the plan, since finishing it would slow the next task."""
    ended: threading.Event = field(default_factory=threading.Event)
    run: Run | None = None
    best: Answer | None = None
    shown: Answer | None = None
    is_sketch: bool = False
    """What is shown lacks its rasters and paths, which take a second or so."""


class Solver:
    """A `Solver` answers the workbench's jobs and calls, in a process of its own."""

    def __init__(self, pipe: Pipe, home: Path) -> None:
        self._pipe, self._home = pipe, home
        self._task: _Task | None = None
        self._shown: tuple[Job, Answer] | None = None
        self._answers: OrderedDict[str, Answer] = OrderedDict()
        self._showing, self._saving = threading.Lock(), threading.Lock()
        # A second thread lets a job start while the one before it winds down.
        self._jobs, self._calls = ThreadPoolExecutor(2), ThreadPoolExecutor(2)

    def serve(self) -> None:
        """Act on each of the server's messages, for as long as it lives."""
        for kind, *details in self._pipe:
            if kind == "call":
                self._calls.submit(self._answer_call, *details)
                continue
            if self._task is not None:
                if kind != "stop":
                    self._task.superseded.set()
                self._task.stop.set()
            if kind == "cancel":
                self._task = None
            elif kind == "solve":
                self._task = _Task(*details, before=self._shown and self._shown[1])  # type: ignore[misc]
                self._jobs.submit(self._work, self._task)

    def _send(self, *message: Any) -> None:
        self._pipe.send(message)

    def _work(self, task: _Task) -> None:
        if task is not self._task:
            return
        watcher = threading.Thread(target=self._watch, args=(task,), daemon=True)
        watcher.start()
        try:
            answer = self._solve(task)
            task.ended.set()
            watcher.join()
            if task.shown is None:
                self._show(task, answer, quick=True)
            if task.shown is not answer or task.is_sketch:
                self._show(task, answer)
            with self._saving:
                if task is self._task:
                    self._remember(task.job, answer)
                    answers.keep(answer, task.job, self._home / LAST_PLAN)
            self._send("done", task.number)
        except Exception as error:
            self._send("failed", task.number, failure(error, quietly=task.superseded.is_set()))
        finally:
            task.ended.set()

    def _solve(self, task: _Task) -> Answer:
        known = self._known(task.job)
        if known is not None and not task.search_on:
            return known

        def follow(run: Run) -> None:
            task.run, run.abandon_at = run, Deadline(stop=task.superseded)

        def offer(plan: Answer) -> None:
            is_first, task.best = task.best is None, plan
            if is_first:  # Before the search goes on, and competes with the drawing.
                self._show(task, plan, quick=True)

        earlier = known or task.before or answers.kept(self._home / LAST_PLAN)
        return answers.compute(task.job, earlier, task.stop, follow, offer)

    def _known(self, job: Job) -> Answer | None:
        if (known := self._answers.get(job.digest)) is not None:
            return known
        with self._saving:
            folders = (self._home / LAST_PLAN, *(self._home / VARIANTS).glob("[0-9]*"))
            return next(filter(None, (answers.kept(folder, job) for folder in folders)), None)

    def _remember(self, job: Job, answer: Answer) -> None:
        self._answers[job.digest] = answer
        self._answers.move_to_end(job.digest)
        while len(self._answers) > _REMEMBERED:
            self._answers.popitem(last=False)

    def _watch(self, task: _Task) -> None:
        """Report progress, and draw the best plan so far as often as that is cheap."""
        next_drawing_s = 0.0
        while not task.ended.wait(_TICK_S) and task is self._task:
            if (run := task.run) is not None:
                _, objective, bound = run.trace[-1] if run.trace else (0, None, None)
                progress = {
                    "seconds": run.elapsed_s,
                    "objective": objective,
                    "bound": bound,
                    "compiling": run.clock.compilations > 0,
                }
                self._send("progress", task.number, as_json(progress))
            is_news = task.shown is not None and (task.best is not task.shown or task.is_sketch)
            if is_news and task.best and (started_s := time.monotonic()) >= next_drawing_s:
                self._show(task, task.best)
                next_drawing_s = started_s + (time.monotonic() - started_s) / _DRAWING_SHARE

    def _show(self, task: _Task, answer: Answer, *, quick: bool = False) -> None:
        """Draw an answer and send it to the server, unless a later job has taken over."""
        if task is not self._task:
            return
        with suppress(InterruptedError):
            self._draw(task, answer, quick)

    def _draw(self, task: _Task, answer: Answer, quick: bool) -> None:
        summary, scene = answers.drawn(answer, quick=quick, deadline=Deadline(stop=task.superseded))
        if task.before is not None and answers.question_of(task.before) == task.job.question:
            summary["changes"] = answers.changes(task.before, answer)
            summary["before"] = answers.objective_of(task.before)
        with self._showing:
            if task is not self._task:
                return
            self._shown = task.job, answer
            task.shown, task.is_sketch = answer, summary["isSketch"]
            self._send("answer", task.number, summary, scene)

    def _answer_call(self, number: int, name: str, arguments: dict[str, Any]) -> None:
        call: Callable[..., Any] = getattr(self, name)
        try:
            self._send("reply", number, call(**arguments), None)
        except Exception as error:
            self._send("reply", number, None, failure(error))

    def _current(self) -> tuple[Job, Answer]:
        if (
            self._shown is None
            or self._task is None
            or self._shown[0].digest != self._task.job.digest
        ):
            raise InputError("There is no plan for the project as it now is.")
        return self._shown

    def about_user(self, user: str) -> list[str]:
        """Return the sentences that explain how the current plan treats a user."""
        return answers.about_user(self._current()[1], user)

    def placed_sites(self, columns: list[str], site: str | None) -> list[dict[str, Any]]:
        """Return one of the current plan's sites, or all that are on, as sites to add."""
        return answers.placed_sites(self._current()[1], columns, site)

    def keep(self, folder: Path) -> None:
        """Save the current plan's tables in a folder."""
        job, answer = self._current()
        answers.keep(answer, job, folder)

    def export(self, folder: Path) -> None:
        """Save the current answer in a folder, with its pages."""
        answers.export(self._current()[1], folder)

    def compare(self, sides: list[Path | Job | None]) -> bytes:
        """Return two answers and their differences as JSON.

        Each side is a variant's folder, a job to compute afresh, or None for the current answer.
        """
        both = [self._side(side) for side in sides]
        summaries, scenes = zip(*map(answers.drawn, both), strict=True)
        head = answers.encoded({"summaries": summaries, "changes": answers.changes(*both)})
        return head[:-1] + b',"scenes":[' + b",".join(scenes) + b"]}"

    def _side(self, side: Path | Job | None) -> Answer:
        if side is None:
            return self._current()[1]
        if isinstance(side, Job):
            return self._known(side) or answers.compute(side, None, threading.Event())
        if (plan := answers.kept(side)) is None:
            raise InputError(
                f"The plan in {side} cannot be read. Open that variant to solve it again."
            )
        return plan
