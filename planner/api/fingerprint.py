"""A result's fingerprint is a digest of all that it is made from, and of the version.

Tables count as they were read, and other files by their bytes. No path counts, so the same
inputs have the same fingerprint wherever they lie.
"""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.core import identity
from planner.core.cells import plain
from planner.core.declaration import Model
from planner.core.errors import InputError
from planner.models.settings import dotted, files_named
from planner.plan.atomic import LOCK
from planner.plan.writer import RECORD
from planner.reading.formats import local_path
from planner.reading.formats.scratch import parts_of
from planner.reading.inputs import Inputs
from planner.reading.patterns import find_pattern

_MOST_BYTES_READ = 2**30
"""Beyond this, reading a store of terrain tiles would take longer than most runs."""


def fingerprint(*values: object) -> str:
    """Return a digest of the values and the version. A `Path` counts by what it holds."""
    return content_digest((identity.VERSION, values))


def content_digest(value: object) -> str:
    """Return a digest of a value alone, which stays the same in a later release."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(b"%d:%s" % (len(part), part))
    return digest.hexdigest()[:32]


def inputs_fingerprint(model: Model, inputs: Inputs, *others: object) -> str:
    """Return the fingerprint of checked inputs, the files that they name, and any other values."""
    settings = with_files(model, inputs.settings.as_dict(), inputs.sites)
    read = {k: v for k, v in vars(inputs).items() if k not in ("settings", "notes", "warnings")}
    return fingerprint(model.name, read, settings, others)


def with_files(
    model: Model, settings: Mapping[str, Any], sites: pd.DataFrame | None
) -> dict[str, Any]:
    """Return dotted settings with a `Path` for each file, and the patterns that are in use."""
    given = dotted(settings)
    folder, paths = given.pop("patterns", None), files_named(model, given)
    names = {str(value) for key, value in given.items() if key.endswith(".pattern")}
    if sites is not None and "pattern" in sites:
        names.update(map(str, sites["pattern"].dropna().unique()))
    patterns = {}
    for name in names:
        with suppress(InputError):  # A run that needs the pattern reports that it is missing.
            patterns[name] = find_pattern(name, folder)
    stated = {key: local_path(v) if str(v) in paths else v for key, v in given.items()}
    return stated | {"patterns": patterns}


def files_of(path: Path) -> dict[str, Path]:
    """Return a file with its sidecars, or every file of a folder but those of results in it."""
    if not path.is_dir():
        return {"": path, **parts_of(path)} if path.is_file() else {}
    results = {mark.parent for name in (RECORD, LOCK) for mark in path.glob(f"*/**/{name}")}
    found = (file for file in path.rglob("[!.]*") if results.isdisjoint(file.parents))
    return {file.relative_to(path).as_posix(): file for file in found if file.is_file()}


def _contents(path: Path) -> object:
    files = files_of(path)
    statuses = {name: file.stat() for name, file in files.items()}
    if sum(status.st_size for status in statuses.values()) > _MOST_BYTES_READ:
        return {name: (s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in statuses.items()}
    return {name: identity.cached_digest(file) for name, file in files.items()}


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, Path):
        yield from _parts(_contents(value))
    elif isinstance(value, gpd.GeoSeries):
        yield shapely.get_coordinates(value).tobytes() + value.isna().to_numpy().tobytes()
        yield b"local" if value.crs is None else b"earth"
    elif isinstance(value, pd.Series):
        yield pd.util.hash_pandas_object(plain(value), index=False).to_numpy().tobytes()
    elif isinstance(value, shapely.Geometry):
        yield value.wkb
    elif isinstance(value, pd.DataFrame | Mapping):
        yield from _parts(sorted(value.items(), key=lambda item: str(item[0])))
    elif is_dataclass(value):
        yield from _parts({each.name: getattr(value, each.name) for each in fields(value)})
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield repr(value.shape).encode() + value.tobytes()
    elif hasattr(value, "tolist"):
        yield repr(value.tolist()).encode()
    else:
        yield repr(sorted(value) if isinstance(value, set | frozenset) else value).encode()
