"""A plan's folder: where one may be written, and plan.json, which lists its claims and files."""

import json
import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from planner.core.errors import InputError
from planner.geo.space import WGS84
from planner.plan.atomic import finish_replacing, is_vacant, replacing
from planner.plan.plan import FORMAT_VERSION, Plan

_USUAL_FILES = ("sites.csv", "users.csv", "links.csv", "plan.gpkg", "coverage.geojson")
# SQLite would apply the journal of an earlier GeoPackage to the new one.
_JOURNALS = ("plan.gpkg-wal", "plan.gpkg-shm", "plan.gpkg-journal")

MANIFEST = "plan.json"

CLAIMS: dict[str, Any] = {
    "format_version": int,
    "model": str,
    "method": str,
    "status": str,
    "objective": int | float,
    "lower_bound": int | float | None,
    "served_share": int | float,
    "solve_seconds": int | float,
    "seed": int,
    "time_limit_s": int | float,
    "settings": dict,
    "warnings": list,
    "notes": list,
    "shortfalls": list,
    "details": dict,
}
"""The fields of a `Plan` that plan.json holds under the same name, and their JSON types."""
_LAYOUT: dict[str, Any] = {"crs": str | None, "tables": dict, "files": list}
_CHOICES = {"status": ("optimal", "feasible", "partial"), "crs": (None, WGS84)}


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


@contextmanager
def writing(folder: Path, replaced: Collection[str]) -> Iterator[Path]:
    """`replacing`, with a failure to write as an `InputError`."""
    try:
        with replacing(folder, replaced) as draft:
            yield draft
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {folder}: {cause}. It is as it was.") from error


def write_manifest(plan: Plan, folder: Path, tables: dict[str, Any]) -> None:
    """Write plan.json, last of all: it lists the other files."""
    manifest: dict[str, Any] = {}
    for name in CLAIMS:
        manifest[name] = as_json(getattr(plan, name))
        if name == "lower_bound":
            manifest["gap"] = as_json(plan.gap)
    manifest["settings"] = as_json(plan.settings, spell_infinity=True)
    manifest["crs"] = None if plan.users.crs is None else WGS84
    manifest["tables"] = tables
    manifest["files"] = sorted([MANIFEST, *(path.name for path in folder.iterdir())])
    text = json.dumps(manifest, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / MANIFEST).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    finish_replacing(folder)
    if not path.is_file():
        reason = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a plan folder: {reason}. `planner solve` writes one.")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} is not a plan: it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this planner reads versions up to "
            f"{FORMAT_VERSION}. Upgrade planner to open it."
        )
    for name, expected in (CLAIMS | _LAYOUT).items():
        if name not in manifest or not isinstance(manifest[name], expected):
            raise InputError(f"{path} is damaged: '{name}' is missing or of the wrong type.")
    for name, choices in _CHOICES.items():
        if manifest[name] not in choices:
            raise InputError(f"{path} is damaged: '{manifest[name]}' is not a {name} of a plan.")
    return dict(manifest)


def as_json(value: Any, spell_infinity: bool = False) -> Any:
    """Plain values for strict JSON, which has no NaN or infinity: they become null, or "inf"."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item, spell_infinity) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item, spell_infinity) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if spell_infinity and math.isinf(value) else None
    return str(value) if isinstance(value, Path) else value
