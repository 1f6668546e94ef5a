"""A study's folder holds its results so far, and a journal of the runs that have finished.

A run is known by its fingerprint, so it is repeated once anything that went into it has changed.
"""

import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from planner.api.fingerprint import with_files
from planner.api.request import Request
from planner.core.messages import PLAIN, Wording, sentences, stored_messages, with_messages, worded
from planner.core.private_paths import without_paths
from planner.models import get_model
from planner.plan.atomic import LockedError, commit, drafting
from planner.plan.folder import as_json
from planner.plan.tables import write_table
from planner.plan.writer import STUDY, writing

Row = dict[str, Any]

JOURNAL = "runs.jsonl"
RESULTS = "results.csv"
MESSAGE_COLUMNS = ["assumed", "warnings", "error"]
"""These columns hold messages, or lists of them, until `worded_results` makes them text."""
_FIRST_LINE = b'{"planner_study": 1}\n'


class RunJournal:
    """A `RunJournal` keeps finished runs by their fingerprint, in a folder or else in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.rows: dict[str, Row] = {}
        self._path = None if folder is None else folder / JOURNAL
        if self._path is None:
            return
        if not self._path.exists() or not self._path.stat().st_size:
            with drafting(self._path.parent) as draft:
                (draft / JOURNAL).write_bytes(_FIRST_LINE)
                commit(draft, (), {})
        content = self._path.read_bytes()
        if not content.endswith(b"\n"):  # a line that a kill cut short
            os.truncate(self._path, content.rfind(b"\n") + 1)
        for line in content.split(b"\n")[1:-1]:
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                self.rows[entry["run"]] = dict(
                    with_messages(entry["row"], entry.get("messages", ()))
                )

    def record(self, key: str, row: Row) -> None:
        """Keep a run's row under its fingerprint, with the data of its messages."""
        self.rows[key] = row
        if self._path is not None:
            # While another program locks the journal, a run is only not kept for resuming.
            with suppress(PermissionError), self._path.open("a", encoding="utf-8") as file:
                messages = as_json(stored_messages(row), spell_infinity=True)
                file.write(json.dumps({"run": key, "row": row, "messages": messages}) + "\n")


def worded_results(results: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    """Return the rows with plain text, in one interface's wording, for each cell of messages."""

    def text(cell: str | list[str]) -> str:
        return worded(sentences(cell) if isinstance(cell, list) else cell, wording)

    columns = results.columns.intersection(MESSAGE_COLUMNS)
    return results.assign(**{name: results[name].map(text, na_action="ignore") for name in columns})


def results_for_sending(results: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """Return the rows with a short name for each path, in varied values and messages alike."""
    if not names:
        return results
    texts = results.select_dtypes(["object", "string"])
    cells = {name: without_paths(column.tolist(), names) for name, column in texts.items()}
    return results.assign(**{n: pd.Series(cells[n], texts.index, texts[n].dtype) for n in cells})


def write_results_so_far(results: pd.DataFrame, folder: Path) -> None:
    """Replace results.csv, and remove the pages that it makes out of date.

    A file that is locked does not stop the study, whose last write deals with it.
    """
    try:
        with writing(folder, STUDY, None) as draft:
            write_table(worded_results(results, PLAIN), draft / RESULTS)
    except LockedError as error:
        shutil.rmtree(error.kept)


def with_its_files(request: Request, sites: pd.DataFrame | None = None) -> Request:
    """Return the request with a `Path` for each file that it or the sites name, to fingerprint."""
    model = get_model(request.model).with_generator()
    return replace(request, settings=with_files(model, request.settings, sites))
