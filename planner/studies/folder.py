"""A study's folder: its results so far, and a journal of the runs that need not be repeated.

A run is known by its fingerprint, a digest of all that goes into it. Saved studies resume only
while that stays the same, so it leaves out a dataclass's fields that have `compare=False`.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from planner.api.request import Request
from planner.core.cells import plain
from planner.core.errors import InputError
from planner.models import get_model
from planner.models.settings import files_named
from planner.plan.atomic import finish_replacing, is_vacant
from planner.plan.folder import check_spares_inputs, check_writable
from planner.plan.tables import write_table

Row = dict[str, Any]

JOURNAL = "runs.jsonl"
RESULTS = "results.csv"
PAGES = ("report.html", "map.html")
_MOST_BYTES_READ = 1_000_000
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


def fingerprint(*values: object) -> str:
    """A digest of the content, which is the same in every process."""
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(b"%d:%s" % (len(part), part))
    return digest.hexdigest()[:32]


def request_fingerprint(request: Request) -> str:
    """It covers planner's version, and what is in the files that settings name."""
    paths = map(Path, files_named(get_model(request.model), request.settings))
    return fingerprint(_version(), request, [_contents(path) for path in paths if path.exists()])


def _contents(path: Path) -> object:
    """Terrain may be gigabytes, or a folder of tiles: these are known by size and time."""
    if path.is_file() and path.stat().st_size <= _MOST_BYTES_READ:
        return path.read_bytes()
    files = sorted(file for file in (path, *path.rglob("*")) if file.is_file())
    return [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]


@cache
def _version() -> str | None:
    try:
        return version("planner")
    except PackageNotFoundError:
        return None


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, gpd.GeoSeries):
        yield b"".join(shape or b"-" for shape in value.to_wkb().fillna(b""))
    elif isinstance(value, pd.Series):
        yield pd.util.hash_pandas_object(plain(value), index=False).to_numpy().tobytes()
    elif isinstance(value, pd.DataFrame | Mapping):
        yield from _parts(sorted(value.items(), key=lambda item: str(item[0])))
    elif is_dataclass(value):
        yield from _parts({f.name: getattr(value, f.name) for f in fields(value) if f.compare})
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _parts(item)
    elif hasattr(value, "tolist"):
        yield repr(value.tolist()).encode()
    else:
        yield repr(sorted(value) if isinstance(value, set | frozenset) else value).encode()
