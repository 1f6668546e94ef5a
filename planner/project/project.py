"""This module holds `planner.Project`, which the workbench and Python programs edit alike."""

import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import geopandas as gpd

from planner.core.errors import InputError
from planner.core.identity import cached_digest
from planner.core.messages import Fix, Message
from planner.core.wording import count, name_some
from planner.plan.atomic import BusyError, is_vacant, numbered
from planner.plan.seal import is_edited
from planner.project import by_hand
from planner.project.edits import Editor
from planner.project.history import History
from planner.project.intake import Intake, example_state
from planner.project.jobs import WRITTEN, Job
from planner.project.labels import label_and_unit
from planner.project.questions import question_of
from planner.project.reader import Files, names_of, reading_model
from planner.project.results import PlanResult, Result, Watch, keep, new_id
from planner.project.state import RESULTS, ResultRecord, RowEdit, State, Step
from planner.project.tables import Tables
from planner.project.writer import Writer

_LONGEST_NAME = 60


class Project(History):
    """A `Project` is a folder of files, an ordered list of edits, and the results made from them.

    Each step is on the disk before it takes effect. The project holds its folder until `close`,
    or until the end of a `with` block.

    Args:
        folder: A project's folder, as `planner app` leaves it, or a new or empty one.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        super().__init__(Path(folder))
        self.tables: Tables | None = None
        self.job: Job | None = None
        self.fault: Exception | None = None
        """This says why there are no tables, or why they make no job."""
        self.news: list[str] = []
        """These sentences say what the last step changed about the files."""
        self.warnings: list[str] = []
        """These sentences say what the last step could not take in."""
        self.before_refresh: Callable[[], None] = lambda: None
        self.reading_key: str | None = None
        self._files: Files | None = None
        self._posed: Step | None = None
        self._writer = Writer(self.folder, self.folder)

    @classmethod
    def beside(cls, folder: Path) -> Self:
        """Return a new project in `folder`, or else in the first free one of `folder-2` and on."""
        names = numbered(re.sub(r"-\d\d?$", "", folder.name))
        for vacant in filter(is_vacant, map(folder.with_name, names)):
            with suppress(BusyError):
                return cls(vacant)
        raise AssertionError("There are always more names.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def sites(self) -> gpd.GeoDataFrame:
        """These are the sites with every edit applied."""
        return self._current().cells

    @property
    def users(self) -> gpd.GeoDataFrame:
        """These are the users with every edit applied."""
        return self._current().sources.users

    def add_files(self, *paths: str | PathLike[str], may_follow: bool = True) -> list[str]:
        """Copy files, folders of them or a plan into the project, and return what changed.

        Each file takes the role that its content shows, in place of any file that had it.
        With `may_follow`, the files that a scenario names are taken too, wherever they lie.
        """
        with self._stepping():
            intake = Intake(self.folder, self.state)
            intake.take([Path(each) for each in paths], may_follow=may_follow)
            self.warnings += intake.remarks
            self._commit(f"Add {name_some((Path(each).name for each in paths), 2)}", intake.state)
        if intake.plan and self.job and not intake.remarks and not is_edited(intake.plan):
            self._keep(PlanResult(intake.plan))
        return [*self.news, *self.warnings]

    def edit(self, op: str, /, **details: Any) -> int:
        """Make one step, and return the number of the edit that it made or changed.

        Args:
            op: `undo`, `redo`, `example`, `open_variant`, or a method of `edits.Editor`.
            **details: That method's arguments, such as `ids` and `values` for `change_sites`.
        """
        with self._stepping() as took_in:
            editor, at = Editor(self.folder, self.state, self.tables), self.manifest.at
            if op in ("undo", "redo"):
                # What was changed by hand must be seen as a step, before it can be undone.
                at += 0 if took_in else 1 if op == "redo" else -1
                if at != self.manifest.at and 0 <= at < len(self.manifest.steps):
                    self.save(at=at)
            elif op == "example":
                self._commit("Open an example", example_state(self.folder, details.get("name")))
            elif op == "open_variant":
                variant = self.variant(details.get("number"))
                self.commit(Step(f"Open “{variant.label}”", variant.state, variant.result))
            else:
                self._commit(editor.apply(op, details), editor.state)
        return editor.number

    def solve(self) -> Any:
        """Return the plan, the prediction or the calibration that answers the project's question.

        A plan that the present step has already is returned again.
        """
        self._current()
        if (job := self.job) is None:
            raise self.fault or InputError('Ask a question first, with edit("ask", question=NAME).')
        known, is_enough = self.known_result()
        result: Any = known and PlanResult.stored(self.folder / RESULTS / known.id)
        if known and result and is_enough:
            self.record(known.id, is_final=known.is_final)
        else:
            result = question_of(self.state).result.compute(job, Watch(result, is_same_job=True))
            self._keep(result)
        return result.value

    def _keep(self, result: Result[Any]) -> None:
        keep(result, name := new_id(self.manifest.results_made + 1), self.folder)
        self.record(name, is_final=True)
        self.save()

    def known_result(self) -> tuple[ResultRecord | None, bool]:
        """Return a result that answers the present job, and whether it needs no more search."""
        assert self.job is not None
        if (own := self.step.result) and own.files == self.job.files_digest:
            return own, own.is_final or not question_of(self.state).result.is_repeatable
        records = (each.result for each in reversed(self.all_steps()) if each.result)
        known = next((each for each in records if each.job == self.job.digest), None)
        return known, bool(known and known.is_final and known.time_limit_s == self.job.time_limit_s)

    def record(self, name: str, *, is_final: bool) -> None:
        """Note that the result of this id answers the job. The next save writes that down."""
        job, step = self.job, self._posed
        assert job is not None and step is not None
        step.result = ResultRecord(name, job.digest, job.files_digest, is_final, job.time_limit_s)
        self.manifest.results_made = max(self.manifest.results_made, int(name.partition("-")[0]))

    def keep_variant(self, name: str) -> int:
        """Keep the present state and its result under a name, and return the variant's number."""
        name, variants, step = " ".join(name.split()), self.manifest.variants, self.step
        if not 0 < len(name) <= _LONGEST_NAME:
            raise InputError(f"Give the variant a name of up to {_LONGEST_NAME} letters.")
        if any(each.label == name for each in variants.values()):
            raise InputError(f"There is a variant “{name}” already. Choose another name.")
        if step.result is None:
            raise InputError("There is no result to keep for the project as it now is.")
        number = 1 + max(variants, default=0)
        if plan := PlanResult.stored(self.folder / RESULTS / step.result.id):
            plan.store(self.variant_folder(number))
        self.save(variants=variants | {number: Step(name, step.state, step.result)})
        return number

    def delete_variant(self, number: int) -> None:
        """Delete a variant and its plan."""
        self.variant(number)
        self.save(variants={n: each for n, each in self.manifest.variants.items() if n != number})
        shutil.rmtree(self.variant_folder(number), ignore_errors=True)

    def catch_up(self) -> None:
        """Take in whatever has changed on the disk, and bring the tables up to date."""
        with self._stepping():
            pass

    def _current(self) -> Tables:
        self.catch_up()
        if self.tables is None:
            raise self.fault or InputError("The project has no sites and no users yet.")
        return self.tables

    def _commit(self, label: str, state: State) -> None:
        if state != self.state:
            self.commit(Step(label, state))

    @contextmanager
    def _stepping(self) -> Iterator[bool]:
        """Take in any edits by hand and yield whether there were some. Then refresh the tables."""
        self.news, self.warnings = [], []
        paths = (self.folder / name for name in WRITTEN)
        found = {path.name: cached_digest(path) for path in paths if path.is_file()}
        edited = [name for name in found if found[name] not in self.manifest.written.get(name, ())]
        if edited:
            self._read_tables()
            intake = by_hand.take_in(self.folder, self.state, self.tables, edited)
            self._commit(f"Take in {name_some(edited)}", intake.state)
            self._note_written(found)
            self.news.append(f"Took in your own changes to {name_some(edited)}, as a step.")
            self.warnings += intake.remarks
            self._writer, self.reading_key = Writer(self.folder, self.folder), None
        self._refresh()
        state, tables = self.state, self.tables
        try:
            yield bool(edited)
        finally:
            self._refresh()
            self.news += self._news_since(state, tables) if state.roles else []

    def _read_tables(self) -> None:
        self.tables, self.fault, key = None, None, Files.key(self.folder, self.state)
        if key != self.reading_key:
            self._files, self.reading_key = None, key
        try:
            if {"sites", "users"} & self.state.roles.keys():
                self._files = self._files or Files(self.folder, self.state)
                self.tables = Tables(self._files, self.state)
        except Exception as error:
            self.fault = error

    def _refresh(self) -> None:
        """Write the tables again, unless they are those of the present step and files."""
        if self._posed is self.step and self.reading_key == Files.key(self.folder, self.state):
            return
        self.before_refresh()
        self.job, self._posed = None, self.step
        self._read_tables()
        try:
            if self.tables is not None:
                job = self._writer.write(self.state, self.tables, self._note_written)
                if self.state.question:
                    _check_whole(self.folder, self.state, self.tables)
                    self.job = job
        except OSError as error:
            cause = f"Cannot write {error.filename}: {error.strerror}."
            self.fault = InputError(f"{cause} The edit itself is saved.")
        except Exception as error:
            self.fault = error

    def _note_written(self, digests: dict[str, str]) -> None:
        """Note the files that are about to be written, beside those that are there."""
        written = {name: [digest] for name, digest in digests.items()}
        for name in WRITTEN:
            if (self.folder / name).is_file():
                written.setdefault(name, []).append(cached_digest(self.folder / name))
        self.save(written=written)

    def _news_since(self, state: State, tables: Tables | None) -> Iterator[str]:
        """Say, for each role whose file has changed, what came of that."""
        for role in state.roles | self.state.roles:
            old, new = (Path(each.roles.get(role, "")) for each in (state, self.state))
            label = label_and_unit(role)[0].lower()
            if not new.name:
                yield f"{old.name} is no longer used as the {label}."
            elif old != new and (self.folder / new).is_dir():
                names = sorted(each.name for each in (self.folder / new).iterdir())
                yield f"In use as the {label}: {name_some(names)}."
            elif old != new:
                said = f"Replaced {old.name}" + f" by {new.name}" * (old.name != new.name)
                said = said if old.name else f"{new.name} is used as the {label}"
                if self.tables and role in ("sites", "users"):
                    said += f": {', '.join(self._counts(role, tables if old.name else None))}"
                yield f"{said}."

    def _counts(self, role: str, before: Tables | None) -> Iterator[str]:
        assert self.tables is not None
        files = self.tables.files
        yield count(len(getattr(files.sources, role)), role[:-1])
        if before and role == "sites":
            name, old = before.files.saved_register(role), before.files.register(role)[1]
            following = files.following(role, name, not before.files.space.geographic)
            same = len(following.records) if following else old["record"].nunique()
            for register, word in ((files.register(role)[1], "new"), (old, "gone")):
                if more := register["record"].nunique() - same:
                    yield f"{more:,} {word}"
        edits = {e.number for e in self.state.edits if isinstance(e, RowEdit) and e.table == role}
        lost = len(edits & self.tables.doubts.keys())
        yield from [f"{count(len(edits) - lost, 'edit')} kept"] * bool(edits)
        yield from [f"{lost:,} not applied"] * bool(lost)


def _check_whole(folder: Path, state: State, tables: Tables) -> None:
    """Refuse a job that lacks something, such as a file that a table names."""
    sites, question = tables.sources.sites, question_of(state)
    if tables.refusal:
        raise tables.refusal
    if not len(sites) and question.model.lone_file != "users":
        raise InputError("This question needs sites. Add a file of them, or add some on the map.")
    if not len(tables.sources.users) and question.model.lone_file != "sites" and not question.needs:
        raise InputError("This question needs users. Add a file of them, or draw a crowd.")
    if question.needs and question.needs not in state.roles:
        raise InputError(
            f"This question needs a {label_and_unit(question.needs)[0].lower()}. Add its file."
        )
    is_read = "pattern" in names_of(reading_model(state).site_columns) and "pattern" in sites
    patterns = (folder / state.roles.get("patterns", "")).resolve()
    for name in sites["pattern"].dropna().unique() if is_read else ():
        path = (patterns / str(name)).resolve()
        if "patterns" not in state.roles or (path.exists() and not path.is_relative_to(patterns)):
            without = Fix("To do without patterns", columns={"sites.pattern": ""})
            raise InputError(Message(f"Add the antenna pattern {name} here.", without))
