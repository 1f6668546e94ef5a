"""This module runs in the solver's process. Jobs and calls come down a pipe, and events go back.

A new job interrupts the one before it, and starts from the last plan that was shown. Every result
has an id, by which its cards, its map, its comparisons and its export are asked for.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from planner.app import answers
from planner.app.advice import failure
from planner.app.view import Answer, Marks, Proposal
from planner.core.clock import NEVER, Deadline
from planner.core.errors import InputError
from planner.core.run import Run
from planner.core.workers import Pipe
from planner.plan.folder import as_json
from planner.plan.writer import claiming
from planner.project.jobs import Job
from planner.project.questions import QUESTIONS
from planner.project.results import PlanResult, Result, Watch, keep, new_id
from planner.project.state import LAST_PLAN, RESULTS

_TICK_S = 0.25
_DRAWING_SHARE = 0.25
"""At most this share of the time goes to drawing better plans instead of finding them."""
_REMEMBERED = 8
"""This many results are kept in memory. The others are read from the project's folder."""
_STORING_DELAY_S = 1.0
"""A plan whose search was cut short is stored this much later, so as not to slow the next one."""


class Order(NamedTuple):
    """An `Order` is a job, and the ids of the results that bear on it."""

    job: Job
    number: int
    """A new result gets this number."""
    known: str | None
    """This result answers the job already."""
    search_on: bool
    before: str | None
    """The new result is set beside this one."""


@dataclass
class _Task:
    number: int
    order: Order
    stop: threading.Event = field(default_factory=threading.Event)
    """Setting this asks for the best plan so far."""
    superseded: threading.Event = field(default_factory=threading.Event)
    """Setting this too drops the plan, since finishing it would slow the next task."""
    ended: threading.Event = field(default_factory=threading.Event)
    run: Run | None = None
    best: Result[Any] | None = None
    shown: Result[Any] | None = None
    shown_id: str = ""
    is_sketch: bool = False
    """What is shown lacks its rasters and paths, which take a second or so."""


class Solver:
    """A `Solver` answers the workbench's jobs and calls, in a process of its own."""

    def __init__(self, pipe: Pipe, home: Path) -> None:
        self._pipe, self._home = pipe, home
        self._task: _Task | None = None
        self._results: OrderedDict[str, Result[Any]] = OrderedDict()
        self._drawn: dict[str, tuple[Answer, bytes]] = {}
        self._showing, self._saving = threading.RLock(), threading.Lock()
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
            if kind == "home":
                self._home = details[0]
            elif kind == "cancel":
                self._task = None
                if result := self._results.get(details[0]):
                    stored = result, details[0], self._home
                    threading.Timer(_STORING_DELAY_S, self._keep, stored).start()
            elif kind == "solve":
                self._task = _Task(*details)
                self._jobs.submit(self._work, self._task)

    def _keep(self, result: Result[Any], name: str, home: Path) -> None:
        with self._saving, suppress(InputError):  # Without its plan, that step is solved again.
            keep(result, name, home, as_last=False)

    def _send(self, *message: Any) -> None:
        self._pipe.send(message)

    def _work(self, task: _Task) -> None:
        if task is not self._task:
            return
        watcher = threading.Thread(target=self._watch, args=(task,), daemon=True)
        watcher.start()
        try:
            result = self._solve(task)
            task.ended.set()
            watcher.join()
            if task.shown is None:
                self._show(task, result, quick=True)
            if task.shown is not result or task.is_sketch:
                self._show(task, result)
            with self._saving:
                if task is self._task:
                    keep(result, task.shown_id, self._home)
            self._send("done", task.number)
        except Exception as error:
            self._send("failed", task.number, failure(error, quietly=task.superseded.is_set()))
        finally:
            task.ended.set()

    def _solve(self, task: _Task) -> Result[Any]:
        order, kind = task.order, QUESTIONS[task.order.job.question].result
        known = self._find(order.known)
        if known is not None and not order.search_on:
            return known

        def follow(run: Run) -> None:
            task.run, run.abandon_at = run, Deadline(stop=task.superseded)

        def offer(better: Result[Any]) -> None:
            is_first, task.best = task.best is None, better
            if is_first:  # Before the search goes on, and competes with the drawing.
                self._show(task, better, quick=True)

        earlier = known or self._find(order.before)
        if earlier is None and not kind.is_repeatable:
            with self._saving:
                earlier = PlanResult.stored(self._home / LAST_PLAN)
        return kind.compute(order.job, Watch(earlier, known is not None, task.stop, follow, offer))

    def _find(self, name: str | None) -> Result[Any] | None:
        if (result := self._results.get(name or "")) or name is None:
            return result
        with self._saving:
            if result := PlanResult.stored(self._home / RESULTS / Path(name).name):
                self._remember(name, result)
        return result

    def _remember(self, name: str, result: Result[Any]) -> None:
        with self._showing:
            self._results[name] = result
            self._results.move_to_end(name)
            while len(self._results) > _REMEMBERED:
                self._drawn.pop(self._results.popitem(last=False)[0], None)

    def _watch(self, task: _Task) -> None:
        """Report progress, and draw the best plan so far as often as that is cheap."""
        next_drawing_s = 0.0
        while not task.ended.wait(_TICK_S) and task is self._task:
            if (run := task.run) is not None:
                bounds = [run.trace[-1].lower_bound] if run.trace else []
                bounds += [task.shown.value.lower_bound] if task.shown else []
                progress = {
                    "seconds": run.elapsed_s,
                    "bound": max((each for each in bounds if each is not None), default=None),
                    "compiling": run.clock.compilations > 0,
                }
                self._send("progress", task.number, as_json(progress))
            is_news = task.shown is not None and (task.best is not task.shown or task.is_sketch)
            if is_news and task.best and (started_s := time.monotonic()) >= next_drawing_s:
                self._show(task, task.best)
                next_drawing_s = started_s + (time.monotonic() - started_s) / _DRAWING_SHARE

    def _show(self, task: _Task, result: Result[Any], *, quick: bool = False) -> None:
        """Draw a result and send it to the server, unless a later job has taken over."""
        if task is not self._task:
            return
        order = task.order
        name = task.shown_id if result is task.shown else new_id(order.number)
        is_repeat = result.is_repeatable and not order.search_on and result is not task.best
        if order.known and (is_repeat or result is self._results.get(order.known)):
            name = order.known
        with suppress(InterruptedError):
            answer, scene, is_sketch = self._draw(
                result, name, quick, Deadline(stop=task.superseded)
            )
            if name != order.before and (before := self._find(order.before)):
                changes, objective = answers.changes(before, result), before.standing()["objective"]
                answer = answer | {"changes": changes, "before": objective}
            with self._showing:
                if task is self._task:
                    self._remember(name, result)
                    task.shown, task.shown_id, task.is_sketch = result, name, is_sketch
                    self._send("answer", task.number, answer, scene)

    def _draw(
        self, result: Result[Any], name: str, quick: bool = False, deadline: Deadline = NEVER
    ) -> tuple[Answer, bytes, bool]:
        if name in self._drawn:
            return *self._drawn[name], False
        answer, scene, is_sketch = answers.drawn(result, name, quick=quick, deadline=deadline)
        if not is_sketch:
            self._remember(name, result)
            self._drawn[name] = answer, scene
        return answer, scene, is_sketch

    def _answer_call(self, number: int, name: str, arguments: dict[str, Any]) -> None:
        call: Callable[..., Any] = getattr(self, name)
        try:
            self._send("reply", number, call(**arguments), None)
        except Exception as error:
            self._send("reply", number, None, failure(error))

    def _named(self, name: str) -> Result[Any]:
        if (result := self._find(name)) is None:
            raise InputError("That result is gone. Open its variant to solve it again.")
        return result

    def has(self, name: str) -> bool:
        """Return whether the result of an id is at hand."""
        return self._find(name) is not None

    def repeat(self, name: str, job: Job) -> None:
        """Compute a result that is not stored again, under its id."""
        self._remember(name, QUESTIONS[job.question].result.compute(job, Watch()))

    def scene(self, name: str) -> bytes:
        """Return a result's map as JSON."""
        return self._draw(self._named(name), name)[1]

    def about_user(self, name: str, user: str, period: str | None) -> list[str]:
        """Return the sentences that explain how a result treats a user."""
        return self._named(name).explain(user, period)

    def proposal(self, name: str, site: str, question: str) -> Proposal:
        """Return a site that a result placed, in the form in which sites are added."""
        return answers.proposal(self._named(name), site, QUESTIONS[question])

    def export(self, name: str, folder: Path) -> None:
        """Save a result in the workbench's own folder, with its pages, over one of any kind."""
        with claiming(folder, None):
            self._named(name).value.save(folder)

    def compare(self, names: list[str]) -> tuple[list[Answer], dict[str, Marks] | None]:
        """Return what the panel says of two results, and their differences."""
        both = [self._named(name) for name in names]
        summaries = [self._draw(*each)[0] for each in zip(both, names, strict=True)]
        return summaries, answers.changes(*both)
