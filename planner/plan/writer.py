"""This is the one writer of plans, predictions, calibrations, links, studies and generated cases.

It keeps a record of the digest of each file that it wrote, and replaces only files that still
match. Any other file stays, under a new name if it is in the way.
"""

import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from planner.core.errors import InputError, KeptWarning
from planner.core.identity import VERSION, file_digest
from planner.core.messages import Message, Option
from planner.core.wording import name_some
from planner.plan import atomic

RECORD = ".planner-result.json"
_ELSEWHERE = Message("Choose another ", Option("out"), ".")
# SQLite and GDAL would apply these to a new file of the name that they belong to.
_JOURNALS, _NOTES = ("-wal", "-journal"), ("-shm", ".aux.xml", ".ovr")


class Kind(NamedTuple):
    """A `Kind` describes one kind of result, so that its folder can be recognised."""

    name: str
    noun: str
    files: tuple[str, ...]
    """These are its usual files. A folder with no record is known by `mark` in the first."""
    mark: bytes


_TABLES, _PAGES = ("sites.csv", "users.csv"), ("report.html", "map.html")
_RASTERS = ("signal.tif", "sinr.tif", "server.tif")
PLAN = Kind(
    "plan",
    "a plan folder",
    ("plan.json", *_TABLES, "links.csv", "plan.gpkg", "coverage.geojson"),
    rb'"format_version"',
)
PREDICTION = Kind(
    "prediction",
    "a prediction's folder",
    ("prediction.json", *_TABLES, "holes.csv", "prediction.gpkg", "report.xlsx", *_RASTERS),
    rb'"area_share"',
)
CALIBRATION = Kind(
    "calibration",
    "a calibration's folder",
    ("calibration.json", "scenario.toml", "errors.csv", "report.html"),
    rb'"held_out_rmse_db"',
)
LINK = Kind("link", "a link's folder", ("link.json", "profile.csv", "report.html"), rb'"worst_m"')
STUDY = Kind(
    "study",
    "a study's folder",
    ("runs.jsonl", "results.csv", *_PAGES),
    rb'\A(\{"planner_study"|\Z)',
)
CASE = Kind(
    "case",
    "a folder of generated files",
    ("scenario.toml", *_TABLES),
    rb"\A# Generated data, from: planner generate",
)


@contextmanager
def claiming(folder: Path, kind: Kind | None, inputs: Iterable[Any] = ()) -> Iterator[None]:
    """Hold a folder for a run, unless it is not empty and holds no earlier result of this kind.

    With no `kind`, it may hold anything. Within a claim, the folder is not judged again.
    A run may not replace any of its `inputs` that are paths.
    """
    check_writable(folder)
    with atomic.holding(folder) as was_held:
        atomic.finish_replacing(folder)
        found, written = _earlier_result(folder)
        if kind and not was_held and found != kind.name and not atomic.is_vacant(folder):
            raise InputError(
                f"{folder} is not {kind.noun} and is not empty, so nothing is written there. ",
                _ELSEWHERE,
            )
        doomed = [folder / name for name in {*written, *(kind.files if kind else ())}]
        for path in inputs:
            is_file = isinstance(path, str | os.PathLike) and os.path.exists(path)
            if is_file and any(file.exists() and file.samefile(path) for file in doomed):
                raise InputError(
                    f"Writing to {folder} would overwrite the input {path}. ", _ELSEWHERE
                )
        yield


@contextmanager
def writing(
    folder: Path, kind: Kind, fingerprint: str | None, inputs: Iterable[Any] = ()
) -> Iterator[Path]:
    """Yield an empty draft folder, whose files replace the earlier result if the block succeeds.

    A `KeptWarning` names the files that had to make way.
    """
    with claiming(folder, kind, inputs), atomic.drafting(folder) as draft:
        yield draft
        new = {path.name: file_digest(path) for path in sorted(draft.iterdir())}
        record = {"kind": kind.name, **identity(fingerprint), "files": new}
        (draft / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        written, present = _earlier_result(folder)[1], set(os.listdir(folder))
        # Without a record, edits cannot be told, so the earlier result is kept whole.
        is_unrecorded = None in written.values()
        replaced = {
            name
            for name in present & {*written, *new}
            if not is_unrecorded and _is_one_of(folder / name, written.get(name), new.get(name))
        }
        in_the_way = present & {*written, *new} - replaced
        companions = (name + end for name in (*new, *in_the_way) for end in _JOURNALS + _NOTES)
        in_the_way |= present.intersection(companions)
        renamed = _spare_names(folder, sorted(in_the_way), together=is_unrecorded)
        atomic.commit(draft, replaced | (present & {RECORD}), renamed)
    if renamed:
        cause = "may have been edited" if is_unrecorded else "you added or edited"
        kept = name_some(f"{name} as {spare}" for name, spare in renamed.items())
        message = f"Files in {folder} that {cause} are kept under new names: {kept}."
        warnings.warn(message, KeptWarning, stacklevel=4)


def identity(fingerprint: str | None) -> dict[str, str | None]:
    """Return the fields by which a result says what it was made from, and by which version."""
    return {"planner_version": VERSION, "fingerprint": fingerprint}


def own_files(folder: Path) -> list[str]:
    """Return the names of the files of a folder's result."""
    return sorted(_earlier_result(folder)[1])


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write {folder}: {existing} is a file. ", _ELSEWHERE)
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {folder}: {existing} is read-only. ", _ELSEWHERE)


def _earlier_result(folder: Path) -> tuple[str | None, dict[str, str | None]]:
    """Return the kind of a folder's result, and the digest of each of its files, if recorded."""
    present = set(os.listdir(folder)) if folder.is_dir() else set()
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        record = json.loads((folder / RECORD).read_bytes())
        return record["kind"], {k: v for k, v in dict(record["files"]).items() if k in present}
    for kind in (PLAN, PREDICTION, CALIBRATION, STUDY, CASE):
        index = folder / kind.files[0]
        if index.is_file() and re.search(kind.mark, content := index.read_bytes()):
            # A study's journal is added to, and never replaced.
            names = present.intersection(kind.files[kind is STUDY :])
            with suppress(ValueError, KeyError, TypeError, RecursionError):
                names = present.intersection(json.loads(content)["files"])
            return kind.name, dict.fromkeys(names)
    return None, {}


def _is_one_of(path: Path, *digests: str | None) -> bool:
    """Return whether a file has one of these digests, and no GIS has edits in a journal by it."""
    journals = (path.with_name(path.name + end) for end in _JOURNALS)
    if not path.is_file() or any(each.is_file() and each.stat().st_size for each in journals):
        return False
    return file_digest(path) in digests


def _spare_names(folder: Path, names: list[str], *, together: bool) -> dict[str, str]:
    """Choose new names that are all free: in a subfolder if `together`, or else with a suffix."""
    if together:
        tag = next(tag for tag in atomic.numbered("earlier") if not os.path.lexists(folder / tag))
        return {name: f"{tag}/{name}" for name in names}
    choices = (
        {name: re.sub(r"^[^.]*", rf"\g<0>-{tag}", name) for name in names}
        for tag in atomic.numbered("yours")
    )
    return next(c for c in choices if not any(os.path.lexists(folder / n) for n in c.values()))
