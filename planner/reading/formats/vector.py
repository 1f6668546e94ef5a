"""This module reads GeoPackage, Shapefile, FlatGeobuf and MapInfo through GDAL.

GDAL picks a driver by what a file holds, and pyogrio cannot name one. So a file reaches it only
if its first bytes are those of one of these formats, and nothing in it refers to another source.
"""

import re
import sqlite3
import struct
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyogrio
import pyproj
from pyogrio.errors import DataLayerError, DataSourceError

from planner.reading import limits
from planner.reading.formats import choose_layer, from_arrow
from planner.reading.formats.encoding import detect_encoding
from planner.reading.formats.scratch import parts_of, set_apart
from planner.reading.formats.shapes import from_wkb
from planner.reading.headers import distinct
from planner.reading.layer import Layer

# By suffix: the format, its first bytes, the parts that it needs, and those that it may have.
_FORMATS = {
    ".gpkg": ("GeoPackage", rb"SQLite format 3\0", (), (".gpkg-wal",)),
    ".shp": ("Shapefile", rb"\0\0\x27\x0a", (".shx", ".dbf"), (".prj", ".cpg")),
    ".fgb": ("FlatGeobuf", rb"(?s)fgb\x03fgb....\0", (), ()),
    ".tab": ("MapInfo TAB", rb"(?i)\W*!table\s", (), (".dat", ".dbf", ".map", ".id")),
    ".mif": ("MapInfo MIF", rb"(?i)\W*version\s+\d", (), (".mid",)),
}
# Views, seamless tables, and what would draw one of GDAL's virtual drivers to a text header.
_MAPINFO_REFERENCE = re.compile(
    rb"(?i)create\s+view|open\s+table|IsSeamless\W+TRUE|<[\w:]{6}|gdal_streamed_alg|LBLSIZE"
)
_SQL_REFERENCE = re.compile(
    r"(?i)\b(virtual(ogr|shape|dbf|text|xl|geojson|postgres)|ogr_geocode\w*"
    r"|ogr_datasource_load_layers|gdal_get_pixel_value)\b"
)
_HEADER_BYTES = 2**20
_DAMAGE = (DataSourceError, DataLayerError, pa.ArrowException, sqlite3.Error, UnicodeError)
_DBF_DEFAULT_LANGUAGES = (0, 87)
_DBF_HEADER = struct.Struct("<4xIHH17xB")
_DBF_FIELD_BYTES, _DBF_NAME_BYTES = 32, 11
_SHX_HEADER_BYTES, _SHX_RECORD_BYTES = 100, 8


def names(layer: Layer, path: Path) -> list[str]:
    """Return the names of a file's layers."""
    with _source(layer, path) as source:
        return [name for name, _ in pyogrio.list_layers(source)]


def read(layer: Layer, path: Path) -> None:
    """Fill a layer with the features of the chosen layer of a file."""
    layer.row_noun = "feature"
    with _source(layer, path) as source:
        encoding = _check_shapefile(layer, path) if layer.format == "Shapefile" else None
        table, shapes = _read_layer(layer, source, encoding)
    layer.fill(table.set_axis(distinct(table.columns), axis="columns"), shapes=shapes)


@contextmanager
def _source(layer: Layer, path: Path) -> Iterator[str]:
    """Yield the name by which GDAL opens this file with its format's driver, and nothing else."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    suffix = next((each for each, form in _FORMATS.items() if re.match(form[1], start)), None)
    if suffix is None:
        named = _FORMATS.get(path.suffix.lower(), _FORMATS[".gpkg"])[0]
        raise layer.error(
            f"it is not a {named} file, whatever its name says. Export the data itself as one."
        )
    layer.format, _, needed, optional = _FORMATS[suffix]
    parts = parts_of(path)
    if suffix == ".tab":
        _refuse_reference(layer, _MAPINFO_REFERENCE.search(start) or len(start) == _HEADER_BYTES)
        needed = (".dbf" if ".dbf" in parts else ".dat", *(".map", ".id") * (".id" in parts))
    elif suffix == ".mif":
        _refuse_reference(layer, _MAPINFO_REFERENCE.search(re.split(rb"(?i)\ndata\s", start)[0]))
        needed = () if re.search(rb"(?i)\ncolumns\s+0", start) else (".mid",)
    if missing := [path.stem + ending for ending in needed if ending not in parts]:
        raise layer.error(f"{missing[0]} is missing. Keep the parts of a {layer.format} together.")
    sidecars = {ending: parts[ending] for ending in (*needed, *optional) if ending in parts}
    with set_apart(path, suffix, sidecars) as apart, warnings.catch_warnings():
        # GDAL's warnings are about rows that come back with no geometry, which is reported later.
        warnings.simplefilter("ignore")
        try:
            yield _database(layer, apart) if suffix == ".gpkg" else str(apart)
        except _DAMAGE as error:
            cause = re.sub(r"[^\s'\"]*[/\\]input(?=\.)", lambda _: path.stem, str(error))
            cause = cause.partition("; It might help")[0].rstrip(". ")
            raise layer.error(f"it is damaged, or not what its name says ({cause}).") from None


def _database(layer: Layer, path: Path) -> str:
    """Return the name of a GeoPackage or a SpatiaLite file, with its driver's prefix."""
    # Only a file that is open elsewhere needs locks, which a read-only folder would refuse.
    mode = "mode=ro" if path.with_suffix(".gpkg-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as database:
        database.text_factory = lambda text: text.decode(errors="replace")
        schema = dict(database.execute("SELECT lower(name), sql FROM sqlite_master"))
    _refuse_reference(layer, _SQL_REFERENCE.search(" ".join(filter(None, schema.values()))))
    return f"{'GPKG' if 'gpkg_contents' in schema else 'SQLite'}:{path}"


def _refuse_reference(layer: Layer, found: object) -> None:
    if found:
        raise layer.error(
            "it draws on other files or addresses, which are never opened. "
            "Export the data itself, such as to a new GeoPackage."
        )


def _read_layer(layer: Layer, source: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """Return the attributes and the geometry of the chosen layer."""
    listed = dict(pyogrio.list_layers(source))
    name = choose_layer(layer, list(listed), [name for name in listed if listed[name]], "layer")
    stated_rows = pyogrio.read_info(source, layer=name, encoding=encoding)["features"]
    limits.check_rows(layer.name, stated_rows, layer.role)
    meta, table = pyogrio.read_arrow(
        source, layer=name, encoding=encoding, return_fids=True, datetime_as_string=True
    )
    limits.check_rows(layer.name, len(table), layer.role)
    # Shapefiles and MapInfo tables count their deleted rows.
    if len(table) < stated_rows and layer.format not in ("Shapefile", "MapInfo TAB"):
        raise layer.error(f"it is cut short: {len(table):,} of its {stated_rows:,} rows are there.")
    if layer.format.startswith("MapInfo"):
        table = _decoded(layer, table)
    table.validate(full=True)
    layer.crs = pyproj.CRS(meta["crs"]) if meta["crs"] else None
    shapes = None
    if meta["geometry_type"]:
        shapes = from_wkb(table.column(table.num_columns - 1).to_numpy())
        table = table.remove_column(table.num_columns - 1)
    # A GeoPackage's key may be a real column, such as `id`.
    is_column = meta["fid_column"] not in ("fid", "OGC_FID", "", None)
    return from_arrow(table if is_column else table.remove_column(0)), shapes


def _decoded(layer: Layer, table: pa.Table) -> pa.Table:
    """Decode the text of a table whose charset is `Neutral`, which GDAL passes on as bytes."""
    texts = {
        at: column.cast(pa.binary()).to_pylist()
        for at, column in enumerate(table.columns)
        if pa.types.is_string(column.type)
    }
    data = b" ".join(cell for cells in texts.values() for cell in cells if cell)
    if data.decode(errors="ignore").encode() == data:
        return table
    encoding = detect_encoding(layer, data)
    for at, cells in texts.items():
        decoded = [cell.decode(encoding) if cell else None for cell in cells]
        table = table.set_column(at, table.field(at), pa.array(decoded, pa.string()))
    return table


def _check_shapefile(layer: Layer, path: Path) -> str | None:
    """Refuse parts that disagree, and return the encoding, unless the file states it."""
    parts = parts_of(path)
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
        return None
    # The field names and the records are text, and the rest of the header is binary.
    dbf = parts[".dbf"].read_bytes()
    starts = range(_DBF_FIELD_BYTES, records_at - 1, _DBF_FIELD_BYTES)
    headers = [dbf[start : start + _DBF_NAME_BYTES].partition(b"\0")[0] for start in starts]
    return detect_encoding(layer, b" ".join([*headers, dbf[records_at:].replace(b"\0", b" ")]))
