"""GeoPackage, Shapefile, KML and FlatGeobuf, through GDAL."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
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
from planner.gis.formats.archive import check_zip
from planner.gis.formats.encoding import detect_encoding
from planner.gis.formats.frames import from_arrow
from planner.gis.headers import distinct, plain
from planner.gis.layer import Layer

_KML_STYLE = (
    *("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility"),
    *("drawOrder", "icon", "snippet"),
)
_DBF_DEFAULT_LANGUAGES = (0, 87)
_DBF_FIELD_BYTES, _DBF_NAME_BYTES = 32, 11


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
        ".kml": ("KML", _read_kml),
        ".kmz": ("KML", _read_kml),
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
        language = file.read(_DBF_FIELD_BYTES)[29:30] or b"\0"
    if not layer.options.encoding and (
        ".cpg" in parts or language[0] not in _DBF_DEFAULT_LANGUAGES
    ):
        return _read_layer(layer, path)
    encoding = detect_encoding(layer, _dbf_text(parts[".dbf"].read_bytes()))
    return _read_layer(layer, path, encoding=encoding)


def _dbf_text(dbf: bytes) -> bytes:
    """The field names and the records, without the binary parts of the header."""
    records_at = int.from_bytes(dbf[8:10], "little")
    starts = range(_DBF_FIELD_BYTES, records_at - 1, _DBF_FIELD_BYTES)
    headers = [dbf[start : start + _DBF_NAME_BYTES].partition(b"\0")[0] for start in starts]
    return b" ".join([*headers, dbf[records_at:].replace(b"\0", b" ")])


def _read_kml(layer: Layer, path: Path) -> tuple[pd.DataFrame, Any]:
    """GDAL reads KML in UTF-8 only, so any other is recoded first."""
    if path.suffix.lower() == ".kmz":
        check_zip(layer, path, limits.check_document_size)
        return _read_folders(layer, path)
    limits.check_document_size(layer.name, path.stat().st_size)
    data = path.read_bytes()
    declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", data)
    if declared and declared[1].lower() != b"utf-8" and not layer.options.encoding:
        layer.options = replace(layer.options, encoding=declared[1].decode())
    text = re.sub(r"^\s*<\?xml.*?\?>", "", data.decode(detect_encoding(layer, data)))
    with tempfile.TemporaryDirectory() as folder:
        recoded = Path(folder, path.name)
        recoded.write_text(text, encoding="utf-8")
        return _read_folders(layer, recoded)


def _read_folders(layer: Layer, path: Path) -> tuple[pd.DataFrame, Any]:
    """Folders are for tidiness, so all are read, unless one is chosen or named for its role."""
    folders = [name for name, _ in pyogrio.list_layers(path)]
    if not folders:
        raise layer.error("it has no placemarks.")
    if layer.options.layer or layer.role in map(str.lower, folders):
        folders = [choose_layer(layer, folders, [], "folder")]
    parts = [_read_features(layer, path, layer=folder) for folder in folders]
    tables = [_tidy_kml(table, folder) for (table, _), folder in zip(parts, folders, strict=True)]
    table = pd.concat(tables, ignore_index=True).dropna(axis="columns", how="all")
    if len(folders) > 1:
        table["folder"] = np.repeat(folders, [len(each) for each in tables])
        layer.note(f"read all of its folders ({', '.join(folders)}); --layer chooses one.")
    return table, np.concatenate([shapes for _, shapes in parts if shapes is not None])


def _tidy_kml(table: pd.DataFrame, folder: str) -> pd.DataFrame:
    table = table.drop(columns=list(_KML_STYLE), errors="ignore")
    if "id2" in table:  # GDAL's name for an attribute `id`, beside the placemark's own
        return table.drop(columns="id").rename(columns={"id2": "id"})
    if "id" in table:
        ids = table["id"].dropna()
        made_up = ids.str.fullmatch(re.sub(r"\W", ".", folder) + r"\.\d+").all()
        if made_up or "id" in (plain(header) for header in table if header != "id"):
            return table.drop(columns="id")
    return table
