"""The workbench saves each edit of a project, writes its tables, and hands them to the solver."""

import json
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from planner.api.folder import load
from planner.app import advice, answers, edits, views
from planner.app.intake import Intake, adopt_edited, example_state, keep_row_numbers
from planner.app.project import EXPORT, LAST_PLAN, MANIFEST, Project, State, Variant, short_path
from planner.app.questions import PREDICT, QUESTIONS, question_named
from planner.app.tables import WRITTEN, Job, Reader, Tables, Writer, reading_model
from planner.app.worker import CRASHED, Worker
from planner.core.errors import InputError
from planner.core.identity import cached_digest
from planner.core.messages import Fix, Message, worded
from planner.core.wording import name_some
from planner.plan.writer import own_files

_LONGEST_NAME = 60
_IDLE = {"status": "idle"}


class Workbench:
    """A `Workbench` is one open project.

    Its methods may be called from any thread, because `view` is replaced whole and never changed.
    """

    def __init__(self, project: Project, spell_command: Callable[..., str]) -> None:
        """`spell_command` writes a command for the terminal, from its words and its keywords."""
        self.project, folder, self._spell = project, project.folder, spell_command
        self.view: dict[str, Any] = {"version": 0, "busy": None, "run": _IDLE, "sceneNumber": 0}
        self.scene = b"null"
        self.listeners: set[Callable[[], None]] = set()
        self.worker = Worker(folder, self._on_event)
        self._reader, self._writer = Reader(folder), Writer(folder, folder)
        self._tables: Tables | None = None
        self.job: Job | None = None
        self._job_number = 0
        self._solved = threading.Event()
        self._remarks: list[str] = []
        self._editing, self._publishing = threading.RLock(), threading.RLock()

    def open(self, paths: list[Path]) -> None:
        """Take what the command line names: files, folders of them, or a plan."""
        if self.project.state.question is not None:
            question_named(self.project.state.question)
        self.worker.send("cancel")  # The solver's process starts while the files are read.
        if self.project.stored_version == 1:
            keep_row_numbers(self.project)
        intake, plan = Intake(self.project.folder, self.project.state), None
        if len(paths) == 1 and (paths[0].name == "plan.json" or (paths[0] / "plan.json").exists()):
            intake.take_plan(plan := load(paths[0]), may_follow=True)
        elif paths:
            intake.take(paths, may_follow=True)
        self._remarks = intake.remarks
        if paths:
            self.project.commit(f"Open {name_some((path.name for path in paths), 2)}", intake.state)
        self._adopt_outside_edits()
        self._refresh(given=None if intake.remarks else plan)

    def close(self) -> None:
        """Stop the solver, and release the project's folder."""
        self.worker.close()
        self.project.close()

    def edit(self, edit: edits.Edit) -> dict[str, Any]:
        """Return once the edit is saved and its tables are written. Solving goes on."""
        with self._edit():
            project, op = self.project, edit.get("op")
            before = project.state
            if op in ("undo", "redo"):
                getattr(project, op)()
            elif op == "example":
                self._commit("Open an example", example_state(project.folder, edit.get("name")))
            elif op == "open_variant":
                variant = project.variant(edit.get("number"))
                self._commit(f"Open “{variant.name}”", variant.state)
            else:
                self._commit(
                    *edits.apply(
                        project.state, edit, self._tables.sources if self._tables else None
                    )
                )
            added = [site for site in project.state.sites if site not in before.sites]
            return {
                "added": added,
                "drawn": max((s["number"] for s in project.state.shapes), default=0),
            }

    def add_files(self, files: list[Path]) -> None:
        """Take files that were dropped on the page into the project."""
        with self._edit():
            intake = Intake(self.project.folder, self.project.state)
            if manifest := next((file for file in files if file.name == "plan.json"), None):
                intake.take_plan(load(manifest), may_follow=False)
            else:
                intake.take(sorted(files, key=lambda file: file.stat().st_size), may_follow=False)
            self._remarks += intake.remarks
            self._commit(f"Add {name_some((file.name for file in files), 2)}", intake.state)

    @contextmanager
    def _edit(self) -> Iterator[None]:
        with self._editing:
            before, self._remarks = self.project.state, []
            try:
                self._adopt_outside_edits()
                yield
            finally:
                is_stale = self._reader.key(self.project.state) != self.view.get("readingKey")
                if self.project.state is not before or self._remarks or is_stale:
                    self._refresh()

    def _catch_up(self) -> None:
        """Wait for a final answer to the project's files as they now are on the disk."""
        job = self.job
        with self._edit():
            pass
        if self.job and job and self.job.digest != job.digest:
            self._solved.wait()
        self._finish()

    def _commit(self, label: str, state: State) -> None:
        if state != self.project.state:
            self.project.commit(label, state)

    def _adopt_outside_edits(self) -> None:
        project = self.project
        paths = {name: project.folder / name for name in WRITTEN}
        found = {name: cached_digest(path) for name, path in paths.items() if path.is_file()}
        edited = [name for name in found if found[name] not in project.written.get(name, ())]
        if not edited:
            return
        intake = adopt_edited(project.folder, project.state, edited)
        self._remarks += [f"Took in your own changes to {name_some(edited)}.", *intake.remarks]
        project.commit(f"Take in {name_some(edited)}", intake.state)
        self._record(found)
        self._writer = Writer(project.folder, project.folder)

    def _record(self, digests: dict[str, str]) -> None:
        """Note the files that are about to be written, beside those that are there."""
        project = self.project
        written = {name: [digest] for name, digest in digests.items()}
        for name in WRITTEN:
            if (project.folder / name).is_file():
                written.setdefault(name, []).append(cached_digest(project.folder / name))
        project.save(written=written)

    def _refresh(self, given: answers.Plan | None = None) -> None:
        """Write the tables again and solve them. `given` is a plan that already answers them."""
        state, earlier = self.project.state, self.job
        self._cancel()
        self._publish(busy="Reading")
        self._tables, fault = None, ""
        try:
            if {"sites", "users"} & state.roles.keys():
                self._tables = self._reader.tables(state)
                job = self._writer.write(state, self._tables, self._record)
                self.job = job if state.question else None
        except OSError as error:
            fault = f"Cannot write {error.filename}: {error.strerror}. The edit itself is saved."
        except Exception as error:
            fault = advice.failure(error)
        if self.job is not None and given is not None:
            answers.keep(given, self.job, self.project.folder / LAST_PLAN)
        is_same = earlier and self.job and earlier.question == self.job.question
        stays = is_same and self.view.get("answer") and not self._lack()
        scene = self.scene if stays else self._inputs_scene()
        view = self._project_view(fault)
        with self._publishing:
            if not stays:
                self.scene = scene
                view |= {"sceneNumber": self.view["sceneNumber"] + 1, "answer": None}
            self.view = self.view | view
            self.solve()

    def _project_view(self, fault: str) -> dict[str, Any]:
        project, state = self.project, self.project.state
        said = [("warning", each) for each in self._remarks] + ([("fault", fault)] if fault else [])
        return views.project_view(state, self._tables, said) | {
            "busy": None,
            "folder": short_path(project.folder),
            "reopen": self._spell("app", short_path(project.folder)),
            "tablesNumber": self._job_number,
            "isSaved": (project.folder / MANIFEST).exists(),
            "undo": project.done[-1].label if project.done else None,
            "redo": project.undone[-1].label if project.undone else None,
            "command": self.job and self.job.command(self._spell),
            "readingKey": self._reader.key(state),
            "isEditable": self._tables is not None,
            "variants": self._variants(),
        }

    def _variants(self) -> list[dict[str, Any]]:
        return [
            {
                "number": number,
                "name": name,
                "question": QUESTIONS[state.question or "power"].title,
                "isCurrent": state == self.project.state,
            }
            for number, name, state in self.project.variants
        ]

    def _inputs_scene(self) -> bytes:
        """Return the map of the files as they were read, to show until there is an answer."""
        state = self.project.state
        tables = self._tables or self._reader.alone(state)
        terrain = self.project.folder / state.roles["terrain"] if "terrain" in state.roles else None
        scene, fault = answers.inputs_drawn(tables.sources if tables else None, terrain)
        self._remarks += [fault] if fault else []
        return scene

    def _publish_scene(self, scene: bytes, **changes: Any) -> None:
        with self._publishing:
            self.scene = scene
            self._publish(sceneNumber=self.view["sceneNumber"] + 1, **changes)

    def _publish(self, **changes: Any) -> None:
        with self._publishing:
            self.view = self.view | changes | {"version": self.view["version"] + 1}
        for listener in list(self.listeners):
            listener()

    def _cancel(self) -> None:
        with self._publishing:
            self.job, self._job_number = None, self._job_number + 1
        self.worker.send("cancel")

    def solve(self, *, search_on: bool = False) -> None:
        """Hand the job to the solver. With `search_on`, it searches even if it has an answer."""
        with self._publishing:
            job, self._job_number = self.job, self._job_number + 1
            if job is None or (lack := self._lack()):
                self._solved.set()
                self._publish(run=self._failure(lack) if job else _IDLE)
                return
            self._solved.clear()
            limit_s = job.options.get("time_limit")
            self._publish(run={"status": "solving", "job": self._job_number, "limit": limit_s})
            self.worker.send("solve", self._job_number, job, search_on)

    def _lack(self) -> str | None:
        """Return what the job lacks, if anything, such as a file that a table names."""
        assert self._tables is not None and self.job is not None
        sites = self._tables.sources.sites
        if not len(sites) and QUESTIONS[self.job.question].model.lone_file != "users":
            return "This question needs sites. Add a file of them, or add some on the map."
        columns = {each.name for each in reading_model(self.project.state).site_columns}
        for name in sites["pattern"].dropna().unique() if "pattern" in columns & {*sites} else ():
            folder = self.project.folder / self.project.state.roles.get("patterns", "")
            is_inside = (folder / str(name)).resolve().is_relative_to(folder.resolve())
            if "patterns" not in self.project.state.roles or not (
                is_inside or not (folder / name).exists()
            ):
                without = Fix("To do without patterns", columns={"sites.pattern": ""})
                return Message(f"Add the antenna pattern {name} here.", without)
        return None

    def _failure(self, message: str | None) -> dict[str, Any]:
        return {"status": "failed", "parts": advice.parts(message or "")}

    def stop(self) -> None:
        """Stop the search, and keep the best plan so far."""
        with self._publishing:
            if self.view["run"]["status"] == "solving":
                self._publish(run=self.view["run"] | {"stopping": True})
                self.worker.send("stop")

    def _on_event(self, kind: str, number: int | None, *details: Any) -> None:
        with self._publishing:
            run = self.view["run"]
            if kind == "crashed" and run["status"] == "solving":
                self._publish(run=self._failure(CRASHED))
            elif number != self._job_number:
                return
            elif kind == "progress" and run["status"] == "solving":
                self._publish(run=run | details[0])
            elif kind == "answer":
                summary, scene = details
                self._publish_scene(scene, answer=summary | {"job": number})
            elif kind == "done":
                self._publish(run={"status": "done", "job": number})
            elif kind == "failed":
                self._publish(run=self._failure(details[0]))
                threading.Thread(target=self._show_failure, args=(number,), daemon=True).start()
            if self.view["run"]["status"] != "solving":
                self._solved.set()

    def _show_failure(self, number: int) -> None:
        """Take the last plan off the map, because it no longer fits the tables."""
        with self._editing:
            if number == self._job_number and (self.view.get("answer") or {}).get("job") != number:
                self._publish_scene(self._inputs_scene(), answer=None)

    def _finish(self) -> None:
        """Wait for a last answer, which a solver that has died meanwhile must be given again."""
        if self.view["run"]["status"] == "done" and not self.worker.is_running:
            self.solve()
        if self.view["run"].get("limit"):
            self.stop()
        self._solved.wait()

    def site(self, site: str) -> dict[str, Any]:
        """Return the card of a site of the table, or the rows that would add a proposed site."""
        state, tables = self.project.state, self._tables
        if tables is not None and (view := views.site_view(state, tables, site)):
            return view
        if tables is None or self.view.get("answer") is None:
            raise InputError(f"The project has no site {site}.")
        columns = [each.name for each in reading_model(state).site_columns]
        # For `uav`, the table holds the only candidates, so one would not do.
        whole = state.question == "uav" and not len(tables.sources.sites)
        proposed = self.worker.call("placed_sites", columns=columns, site=None if whole else site)
        return {"id": site, "proposed": proposed}

    def user(self, user: str) -> list[str]:
        """Return a few sentences on who serves a user, or why nobody does."""
        if self.view["run"]["status"] == "done":
            self._finish()
        return [worded(each, advice.PAGE) for each in self.worker.call("about_user", user=user)]

    def files(self) -> dict[str, Any]:
        """Return how each of the project's tables is read."""
        return views.files_view(self.project.folder, self.project.state)

    def keep_variant(self, name: str) -> None:
        """Keep the project as it is, and its answer, under a name."""
        name, project = " ".join(name.split()), self.project
        if not 0 < len(name) <= _LONGEST_NAME:
            raise InputError(f"Give the variant a name of up to {_LONGEST_NAME} letters.")
        with self._editing:
            if any(variant.name == name for variant in project.variants):
                raise InputError(f"There is a variant “{name}” already. Choose another name.")
            self._catch_up()
            number = 1 + max((variant.number for variant in project.variants), default=0)
            self.worker.call("keep", folder=project.variant_folder(number))
            project.save(variants=[*project.variants, Variant(number, name, project.state)])
            self._publish(variants=self._variants())

    def delete_variant(self, number: object) -> None:
        """Delete a variant and its plan."""
        with self._editing:
            project, gone = self.project, self.project.variant(number)
            project.save(variants=[each for each in project.variants if each is not gone])
            shutil.rmtree(project.variant_folder(gone.number), ignore_errors=True)
            self._publish(variants=self._variants())

    def compare(self, numbers: list[int]) -> bytes:
        """Return two variants and their differences as JSON. Number 0 is the project as it is."""
        project = self.project
        variants = [project.variant(number) if number else None for number in numbers]
        if 0 in numbers:
            self._catch_up()
        states = [(each or project).state for each in variants]
        with tempfile.TemporaryDirectory(dir=project.folder, prefix=".compare-") as scratch:
            sides: list[Path | Job | None] = []
            for number, state in zip(numbers, states, strict=True):
                if number and state.question == PREDICT:  # Quicker to make again than to store.
                    writer = Writer(project.folder, Path(tempfile.mkdtemp(dir=scratch)))
                    sides.append(
                        writer.write(state, Reader(project.folder).tables(state), lambda _: None)
                    )
                else:
                    sides.append(project.variant_folder(number) if number else None)
            both: bytes = self.worker.call("compare", sides=sides)
        return both[:-1] + b',"inputs":' + json.dumps(views.differences(states)).encode() + b"}"

    def export(self) -> dict[str, Any]:
        """Write the answer's pages and files, and return their folder and names."""
        folder = self.project.folder / EXPORT
        with self._editing:
            self._catch_up()
            self.worker.call("export", folder=folder)
        files = own_files(folder)
        others = sorted({path.name for path in folder.glob("[!.]*")} - {*files})
        return {"folder": short_path(folder), "files": files, "others": others}
