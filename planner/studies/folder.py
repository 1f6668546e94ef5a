"""A study's folder: its results so far, and a journal of the runs that need not be repeated."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from planner.core.errors import InputError
from planner.plan.atomic import finish_replacing, is_vacant
from planner.plan.folder import check_spares_inputs, check_writable
from planner.plan.tables import write_table

Row = dict[str, Any]

JOURNAL = "runs.jsonl"
RESULTS = "results.csv"
PAGES = ("report.html", "map.html")
_FIRST_LINE = b'{"planner_study": 1}\n'


def check_study_folder(folder: Path, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    check_writable(folder)
    finish_replacing(folder)
    if not is_vacant(folder) and not _has_journal(folder):
        raise InputError(
            f"{folder} is not a study's folder and is not empty, so nothing is written there. "
            "Choose a new folder with --out."
        )
    check_spares_inputs(folder, (JOURNAL, RESULTS, *PAGES), inputs)


class Journal:
    """Finished runs by their fingerprint. With no folder, they are only kept in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.rows: dict[str, Row] = {}
        self._path = None if folder is None else folder / JOURNAL
        if self._path is None:
            return
        if not self._path.exists():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.write_bytes(_FIRST_LINE)
        content = self._path.read_bytes()
        if not content.endswith(b"\n"):  # a line that a kill cut short
            os.truncate(self._path, content.rfind(b"\n") + 1)
        for line in content.split(b"\n")[1:-1]:
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                self.rows[entry["run"]] = dict(entry["row"])

    def record(self, key: str, row: Row) -> None:
        self.rows[key] = row
        if self._path is not None:
            # While another program locks the journal, a run is only not kept for resuming.
            with suppress(PermissionError), self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps({"run": key, "row": row}) + "\n")


def write_results_so_far(results: pd.DataFrame, folder: Path) -> None:
    """Replace results.csv in one step, and remove the pages that it makes out of date.

    A file that is locked does not stop the study, whose last write deals with it.
    """
    draft = folder / f".{RESULTS}.draft"
    write_table(results, draft)
    with suppress(OSError):
        draft.replace(folder / RESULTS)
        for name in PAGES:
            (folder / name).unlink(missing_ok=True)
    draft.unlink(missing_ok=True)


def _has_journal(folder: Path) -> bool:
    with suppress(OSError), (folder / JOURNAL).open("rb") as file:
        return file.readline() == _FIRST_LINE
    return False
