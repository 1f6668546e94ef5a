"""The workbench hands each step of a project to the solver, and keeps the page up to date."""

import re
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from planner.app import advice, answers, cards, recent, views
from planner.app.solver import Order
from planner.app.view import Comparison, Exported, Proposal, Run, SiteCard, View
from planner.app.worker import CRASHED, Worker
from planner.core.errors import InputError
from planner.core.messages import worded
from planner.core.private_paths import short_path
from planner.plan.writer import own_files
from planner.project.intake import PLAN
from planner.project.project import Project
from planner.project.questions import question_of
from planner.project.reader import Files
from planner.project.results import new_id
from planner.project.state import EXPORT, ResultRecord, Step
from planner.project.tables import Tables
from planner.project.writer import Writer, files_digest

_IDLE: Run = {"status": "idle"}


class Workbench:
    """A `Workbench` has one project open at a time.

    Its methods may be called from any thread, because `view` is replaced whole and never changed.
    """

    def __init__(self, project: Project, spell_command: Callable[..., str]) -> None:
        """`spell_command` writes a command for the terminal, from its words and its keywords."""
        self._spell, self.listeners = spell_command, set[Callable[[], None]]()
        first = {"version": 0, "busy": None, "run": _IDLE, "answer": None, "sceneNumber": 0}
        self.view, self._scene = cast(View, first), b"null"
        self._job_number = 0
        self._solved = threading.Event()
        self._editing, self._publishing = threading.RLock(), threading.RLock()
        self.worker = Worker(project.folder, self._on_event)
        self._take(project)

    def _take(self, project: Project) -> None:
        self.project, project.before_refresh = project, self._cancel
        self._before: str | None = None
        """The next result is set beside the one of this id."""
        self._is_stale = self._is_final = True
        self._publish(b"null", question=None, files=[], answer=None)

    def open(self, paths: list[Path]) -> None:
        """Take what the command line names: files, folders of them, or a plan."""
        self._cancel()  # The solver's process starts while the files are read.
        with self._step():
            self.project.add_files(*paths)

    def close(self) -> None:
        """Stop the solver, and release the project's folder."""
        self.worker.close()
        self.project.close()

    def edit(self, edit: Mapping[str, Any]) -> dict[str, Any]:
        """Return once the edit is saved and its tables are written. Solving goes on."""
        details, number = dict(edit), 0
        with self._step():
            if (op := details.pop("op", None)) in ("start_over", "open_plan", "open_project"):
                self._open_another(op, details.get("name"))
            else:
                number = self.project.edit(op, **details)
            tables = self.project.tables
            return {"number": number, "added": tables.ids.get(number, []) if tables else []}

    def _open_another(self, op: str, name: Any) -> None:
        """Leave the project as it is, for a recent one or a new one beside it."""
        folder, files = self.project.folder, []
        if op == "open_plan":
            if not isinstance(name, str) or self.project.state.doubts.get(name) != [PLAN]:
                raise InputError(f"The project has no plan {name}.")
            # The plan may name this project's terrain and other files.
            files = [folder / file for file in (name, *self.project.state.roles.values())]
        if op == "open_project" and name not in [each["name"] for each in recent.entries(folder)]:
            raise InputError("That project is gone.")
        other = Project(name) if op == "open_project" else Project.beside(folder)
        if files:
            self.project.edit("remove_file", file=name)
        self._cancel()
        self.project.close()
        self.worker.move_to(other.folder)
        self._take(other)
        self.project.add_files(*files, may_follow=False)

    def add_files(self, files: list[Path]) -> None:
        """Take files that were dropped on the page into the project."""
        with self._step():
            self.project.add_files(*files, may_follow=False)

    @contextmanager
    def _step(self) -> Iterator[None]:
        with self._editing:
            try:
                yield
            finally:
                self._show_step()

    def _cancel(self) -> None:
        """Drop the job. The solver stores the plan on the page, so that undo can return to it."""
        with self._publishing:
            self._job_number, self._is_stale = self._job_number + 1, True
            shown = self.view["answer"]
            self.worker.send("cancel", shown and shown["id"])
            self._publish(busy="Reading")

    def _show_step(self) -> None:
        """Show the project as it now is, and solve it if its tables have been written again."""
        project, job, is_stale = self.project, self.project.job, self._is_stale
        if not (is_same := project.state.question == self.view["question"]):
            self._before = None
        # Until there is a new answer, the last one stays on the map.
        stays = not is_stale or (is_same and job and self.view["answer"])
        scene, fault = (self._scene, None) if stays else self._inputs_scene()
        if project.state.files and not self.view["files"]:
            recent.remember(project.folder)
        view = views.project_view(project, self._spell, [] if job else [fault])
        with self._publishing:
            self._is_stale = False
            self.view = self.view | view | {"busy": None, "tablesNumber": self._job_number}  # type: ignore[assignment]
            if not stays:
                self._scene = scene
                self.view |= {"sceneNumber": self.view["sceneNumber"] + 1, "answer": None}
            if is_stale:
                self.solve(search_on=False)
            else:
                self._publish()

    def _inputs_scene(self) -> tuple[bytes, str | None]:
        """Return the map of the files as they were read, to show until there is an answer."""
        folder, state, tables = self.project.folder, self.project.state, self.project.tables
        terrain = folder / state.roles["terrain"] if "terrain" in state.roles else None
        return answers.inputs_drawn(tables.sources if tables else Files.any(folder, state), terrain)

    def scene(self, result: str | None = None) -> bytes:
        """Return the map of a result, or else the one that goes with the view, as JSON."""
        with self._publishing:
            if result in (None, (shown := self.view["answer"]) and shown["id"]):
                return self._scene
        return cast(bytes, self.worker.call("scene", name=result))

    def _publish(self, scene: bytes | None = None, **changes: Any) -> None:
        with self._publishing:
            if scene is not None:
                self._scene, changes["sceneNumber"] = scene, self.view["sceneNumber"] + 1
            changes |= {
                "version": self.view["version"] + 1,
                "variants": views.variants(self.project),
            }
            self.view = cast(View, self.view | changes)
        for listener in list(self.listeners):
            listener()

    def solve(self, *, search_on: bool = True) -> None:
        """Hand the job to the solver. With `search_on`, it searches even if it has a result."""
        with self._publishing:
            project, self._job_number = self.project, self._job_number + 1
            if self._is_stale or (job := project.job) is None:
                self._solved.set()
                self._publish(run=_IDLE)
                return
            self._solved.clear()
            (known, is_enough), shown = project.known_result(), self.view["answer"]
            self._before = shown["id"] if shown else self._before
            self._is_final = not (known and is_enough and not search_on) or known.is_final
            number, search_on = project.manifest.results_made + 1, search_on or not is_enough
            limit_s = job.time_limit_s
            self._publish(run={"status": "solving", "job": self._job_number, "limit": limit_s})
            order = Order(job, number, known.id if known else None, search_on, self._before)
            self.worker.send("solve", self._job_number, order)

    def stop(self) -> None:
        """Stop the search, and keep the best plan so far."""
        with self._publishing:
            if self.view["run"]["status"] == "solving":
                self._publish(run=self.view["run"] | {"stopping": True})
                self.worker.send("stop")

    def _on_event(self, kind: str, number: int | None, *details: Any) -> None:
        with self._publishing:
            run, shown = self.view["run"], self.view["answer"]
            if kind == "crashed" and run["status"] == "solving":
                self._publish(run={"status": "failed", "parts": [CRASHED]})
            elif number != self._job_number or self.project.job is None:
                return
            elif kind == "progress" and run["status"] == "solving":
                self._publish(run=run | details[0])
            elif kind == "answer":
                self.project.record(details[0]["id"], is_final=False)
                self._publish(details[1], answer=details[0] | {"job": number})
            elif kind == "done" and shown:
                self.project.record(shown["id"], is_final=self._is_final)
                with suppress(OSError):  # The next step saves it, or says why it cannot.
                    self.project.save()
                self._publish(run={"status": "done", "job": number})
            elif kind == "failed":
                self._publish(run={"status": "failed", "parts": advice.parts(details[0])})
                threading.Thread(target=self._show_failure, args=(number,), daemon=True).start()
            if self.view["run"]["status"] != "solving":
                self._solved.set()

    def _show_failure(self, number: int) -> None:
        """Take the last plan off the map, because it no longer fits the tables."""
        with self._editing:
            shown = self.view["answer"]
            if number == self._job_number and shown and shown["job"] != number:
                self._publish(self._inputs_scene()[0], answer=None)

    def _finish(self) -> None:
        """Wait for the last result for the project's files, as they now are on the disk."""
        number = self._job_number
        with self._step():
            self.project.catch_up()
        if number == self._job_number and self.view["run"].get("limit"):
            self.stop()
        self._solved.wait()
        if self.view["run"]["status"] != "done":
            raise InputError("There is no result for the project as it now is.")

    def _at_hand(self, variant: Any) -> Step:
        """Return a variant, or with 0 the present step, once the solver has its result."""
        home = self.project.folder
        step = self.project.step if variant == 0 else self.project.variant(variant)
        is_repeatable = question_of(step.state).result.is_repeatable
        if is_repeatable and variant:
            files = files_digest(home, step.state)
            if step.result is None or step.result.files != files:
                step.result = ResultRecord(new_id(variant), "", files, is_final=True)
        if step.result is None:
            raise InputError("There is no result for the project as it now is.")
        if is_repeatable and not self.worker.call("has", name=step.result.id):
            with tempfile.TemporaryDirectory() as scratch:
                tables = Tables(Files(home, step.state), step.state)
                job = Writer(home, Path(scratch)).write(step.state, tables)
                self.worker.call("repeat", name=step.result.id, job=job)
        return step

    def site(self, site: str, result: str | None = None) -> SiteCard | Proposal:
        """Return the card of one of the project's sites, or else of one that a result placed."""
        state, tables = self.project.state, self.project.tables
        if tables is not None and (card := cards.site_card(state, tables, site)):
            return card
        asked = {"name": result or "", "site": site, "question": state.question}
        return cast(Proposal, self.worker.call("proposal", **asked))

    def user(self, user: str, result: str, period: str | None = None) -> list[str]:
        """Return a few sentences on who serves a user in a result, or why nobody does."""
        if self.view["run"]["status"] == "done" and not self.worker.is_running:
            self._at_hand(0)
        said = self.worker.call("about_user", name=result, user=user, period=period)
        return [worded(each, advice.PAGE) for each in said]

    def keep_variant(self, name: str) -> None:
        """End the search, and keep the project as it is, with its result, under a name."""
        with self._editing:
            self._finish()
            self.project.keep_variant(name)
            self._publish()

    def delete_variant(self, number: Any) -> None:
        """Delete a variant and its plan."""
        with self._editing:
            self.project.delete_variant(number)
            self._publish()

    def compare(self, numbers: list[Any]) -> Comparison:
        """Return two variants and their differences. Number 0 is the project as it is."""
        steps = [self._at_hand(number) for number in numbers]
        names = [each.result and each.result.id for each in steps]
        summaries, changes = self.worker.call("compare", names=names)
        inputs = views.differences([each.state for each in steps])
        return {"summaries": summaries, "changes": changes, "inputs": inputs}

    def export(self, variant: Any = 0) -> Exported:
        """Write the pages and files of a variant's result, or with 0 of the present one."""
        with self._editing:
            if variant == 0:
                self._finish()
            folder, job = self.project.folder / EXPORT, self.project.job
            step = self._at_hand(variant)
            assert step.result is not None
            self.worker.call("export", name=step.result.id, folder=folder)
        files, name = own_files(folder), question_of(step.state).result.named(step.result.id)
        title = step.label if variant else name
        return {
            "result": f"{title} ({name})" if variant else name,
            "folder": short_path(folder),
            "archive": re.sub(r"[^\w.]+", "-", f"{folder.parent.name} {title}") + ".zip",
            "files": files,
            "others": sorted({path.name for path in folder.glob("[!.]*")} - {*files}),
            "command": job.command(self._spell) if job and not variant else None,
        }
