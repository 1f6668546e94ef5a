"""Telling whether a run is one that was done before, from all that goes into it."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import geopandas as gpd
import pandas as pd

from planner.api.request import Request
from planner.core.cells import plain
from planner.models import get_model
from planner.models.settings import files_named


def fingerprint(*values: object) -> str:
    """A digest of the content, which is the same in every process."""
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(b"%d:%s" % (len(part), part))
    return digest.hexdigest()[:32]


def request_fingerprint(request: Request) -> str:
    """It covers planner's version, and what is in the files that settings name."""
    paths = map(Path, files_named(get_model(request.model), request.settings))
    return fingerprint(_version(), request, [path.read_bytes() for path in paths if path.is_file()])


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
        yield from _parts(vars(value))
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _parts(item)
    elif hasattr(value, "tolist"):
        yield repr(value.tolist()).encode()
    else:
        yield repr(sorted(value) if isinstance(value, set | frozenset) else value).encode()
