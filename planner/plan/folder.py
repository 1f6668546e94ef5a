"""Writing a plan's folder."""

import importlib
import importlib.util
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from planner.errors import InputError
from planner.plan.atomic import finish_replacing, is_vacant, replacing
from planner.plan.audit import check
from planner.plan.manifest import MANIFEST, read_manifest, write_manifest
from planner.plan.plan import Plan
from planner.plan.spelling import write_spellings
from planner.plan.tables import with_position_columns, write_table

_USUAL_FILES = ("sites.csv", "users.csv", "links.csv", "plan.gpkg", "coverage.geojson")
# SQLite would apply the journal of an earlier GeoPackage to the new one.
_JOURNALS = ("plan.gpkg-wal", "plan.gpkg-shm", "plan.gpkg-journal")


def save(plan: Plan, folder: Path, *, tables_only: bool = False, tiles: str | None = None) -> Path:
    """Audit a plan, which its holder may have edited, and write its folder."""
    if violations := check(plan).violations:
        raise InputError(f"The plan does not hold, so it was not saved. {' '.join(violations)}")
    write_folder(plan, folder, tables_only=tables_only, tiles=tiles)
    return folder


def write_folder(
    plan: Plan, folder: Path, *, tables_only: bool = False, tiles: str | None = None
) -> None:
    """Write an audited plan. An earlier plan there stays whole until this one is."""
    replaced = check_destination(folder)
    try:
        with replacing(folder, replaced) as draft:
            tables = _write_tables(plan, draft)
            if not tables_only:
                _write_for_people(plan, draft, tiles)
            write_manifest(plan, draft, tables)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {folder}: {cause}. It is as it was.") from error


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


def _write_tables(plan: Plan, folder: Path) -> dict[str, Any]:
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


def _write_for_people(plan: Plan, folder: Path, tiles: str | None) -> None:
    from planner.plan.gis_files import write_gis_files
    from planner.render.pages import write_pages

    write_gis_files(plan, folder)
    write_pages(plan, folder, tiles=tiles)
    own_files = f"planner.models.{plan.model}.export"
    if importlib.util.find_spec(own_files):
        importlib.import_module(own_files).export(plan, folder)
