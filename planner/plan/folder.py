"""Where a plan may be written, and its tables there."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from planner.core.errors import InputError
from planner.plan.atomic import finish_replacing, is_vacant
from planner.plan.manifest import MANIFEST, read_manifest
from planner.plan.plan import Plan
from planner.plan.spelling import write_spellings
from planner.plan.tables import with_position_columns, write_table

_USUAL_FILES = ("sites.csv", "users.csv", "links.csv", "plan.gpkg", "coverage.geojson")
# SQLite would apply the journal of an earlier GeoPackage to the new one.
_JOURNALS = ("plan.gpkg-wal", "plan.gpkg-shm", "plan.gpkg-journal")


def check_destination(folder: Path, inputs: Iterable[str | os.PathLike[str]] = ()) -> set[str]:
    """Refuse a folder where a plan would destroy something; return the files that it replaces."""
    check_writable(folder)
    finish_replacing(folder)
    if is_vacant(folder):
        return set()
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} is not a plan folder and is not empty, so nothing is written there. "
            "Choose a new folder with --out."
        )
    try:
        replaced = {*map(str, read_manifest(folder)["files"]), *_JOURNALS}
    except InputError as error:
        raise InputError(f"{error} It is left alone: choose a new folder with --out.") from None
    check_spares_inputs(folder, {*replaced, *_USUAL_FILES}, inputs)
    return replaced


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write {folder}: {existing} is a file. Choose another --out.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {folder}: {existing} is read-only. Choose another --out.")


def check_spares_inputs(
    folder: Path, written: Iterable[str], inputs: Iterable[str | os.PathLike[str]]
) -> None:
    doomed = [folder / name for name in written if (folder / name).exists()]
    for path in filter(os.path.exists, inputs):
        if any(file.samefile(path) for file in doomed):
            raise InputError(
                f"Writing to {folder} would overwrite the input {path}. Choose another --out."
            )


def write_tables(plan: Plan, folder: Path) -> dict[str, Any]:
    tables = {
        "sites": with_position_columns(plan.sites),
        "users": with_position_columns(plan.users),
        **plan.tables,
    }
    write_spellings(tables, folder)
    return {
        name: {"rows": len(table), "columns": write_table(table, folder / f"{name}.csv")}
        for name, table in tables.items()
    }
