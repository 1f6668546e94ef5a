"""GeoPackage, Shapefile and FlatGeobuf, through GDAL."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from planner.gis import limits
from planner.gis.formats import choose_layer
from planner.gis.formats.encoding import detect_encoding
from planner.gis.formats.frames import from_arrow
from planner.gis.headers import distinct
from planner.gis.layer import Layer

_DBF_DEFAULT_LANGUAGES = (0, 87)
_DBF_HEADER = struct.Struct("<4xIHH17xB")
_DBF_FIELD_BYTES, _DBF_NAME_BYTES = 32, 11
_SHX_HEADER_BYTES, _SHX_RECORD_BYTES = 100, 8


def names(layer: Layer, path: Path) -> list[str]:
    with _gdal(layer, path):
        return [name for name, _ in pyogrio.list_layers(path)]


def read(layer: Layer, path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(16)
    suffix = ".gpkg" if start.startswith(b"SQLite") else path.suffix.lower()
    layer.row_noun = "feature"
    layer.format, reader = {
        ".fgb": ("FlatGeobuf", _read_layer),
        ".shp": ("Shapefile", _read_shapefile),
    }.get(suffix, ("GeoPackage", _read_layer))
    with _gdal(layer, path):
        table, shapes = reader(layer, path)
    layer.fill(table.set_axis(distinct(table.columns), axis="columns"), shapes=shapes)


@contextmanager
def _gdal(layer: Layer, path: Path) -> Iterator[None]:
    """GDAL's warnings are about rows that come back with no geometry, which is reported later."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (DataSourceError, DataLayerError, pa.ArrowException, UnicodeError) as error:
            cause = re.sub(
                r"[^\s'\"]*[/\\]" + re.escape(path.name),
                path.name,
                str(error).replace(str(path), path.name),
            )
            cause = cause.partition("; It might help")[0].rstrip(". ")
            raise layer.error(f"it is damaged, or not what its name says ({cause}).") from None


def _read_features(
    layer: Layer, source: Path, /, **options: Any
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The attributes, with the feature ids as their index, and the geometry."""
    meta, table = pyogrio.read_arrow(source, return_fids=True, datetime_as_string=True, **options)
    limits.check_rows(layer.name, len(table), layer.role)
    table.validate(full=True)
    layer.crs = pyproj.CRS(meta["crs"]) if meta["crs"] else None
    shapes = None
    if meta["geometry_type"]:
        blobs = table.column(table.num_columns - 1).to_numpy()
        table = table.remove_column(table.num_columns - 1)
        shapes = shapely.from_wkb(blobs, on_invalid="fix")
    fids = pd.Index(table.column(0).to_numpy(), name=meta["fid_column"])
    return from_arrow(table.remove_column(0)).set_axis(fids), shapes


def _read_layer(layer: Layer, path: Path, **options: Any) -> tuple[pd.DataFrame, Any]:
    listed = dict(pyogrio.list_layers(path))
    name = choose_layer(layer, list(listed), [name for name in listed if listed[name]], "layer")
    stated_rows = pyogrio.read_info(path, layer=name, **options)["features"]
    limits.check_rows(layer.name, stated_rows, layer.role)
    table, shapes = _read_features(layer, path, layer=name, **options)
    if len(table) < stated_rows and layer.format != "Shapefile":
        raise layer.error(f"it is cut short: {len(table):,} of its {stated_rows:,} rows are there.")
    # A GeoPackage's key may be a real column, such as `id`.
    is_column = table.index.name not in ("fid", "OGC_FID", "", None)
    return table.reset_index(drop=not is_column), shapes


def _read_shapefile(layer: Layer, path: Path) -> tuple[pd.DataFrame, Any]:
    parts = {part.suffix.lower(): part for part in path.parent.iterdir() if part.stem == path.stem}
    for suffix in (".shx", ".dbf"):
        if suffix not in parts:
            raise layer.error(f"{path.stem}{suffix} is missing. Keep a Shapefile's parts together.")
    limits.check_file_size(parts[".dbf"].name, parts[".dbf"].stat().st_size)
    with parts[".dbf"].open("rb") as file:
        start = file.read(_DBF_HEADER.size).ljust(_DBF_HEADER.size, b"\xff")
    records, records_at, record_bytes, language = _DBF_HEADER.unpack(start)
    # GDAL would stop at the shorter part without a word.
    if parts[".dbf"].stat().st_size < records_at + records * record_bytes:
        raise layer.error(f"{parts['.dbf'].name} is cut short. Save or fetch it again.")
    shapes = (parts[".shx"].stat().st_size - _SHX_HEADER_BYTES) // _SHX_RECORD_BYTES
    if shapes != records:
        raise layer.error(
            f"it has {max(shapes, 0):,} shapes, but its .dbf has {records:,} rows. Export it again."
        )
    if not layer.options.encoding and (".cpg" in parts or language not in _DBF_DEFAULT_LANGUAGES):
        return _read_layer(layer, path)
    encoding = detect_encoding(layer, _dbf_text(parts[".dbf"].read_bytes()))
    return _read_layer(layer, path, encoding=encoding)


def _dbf_text(dbf: bytes) -> bytes:
    """The field names and the records, without the binary parts of the header."""
    records_at = int.from_bytes(dbf[8:10], "little")
    starts = range(_DBF_FIELD_BYTES, records_at - 1, _DBF_FIELD_BYTES)
    headers = [dbf[start : start + _DBF_NAME_BYTES].partition(b"\0")[0] for start in starts]
    return b" ".join([*headers, dbf[records_at:].replace(b"\0", b" ")])
