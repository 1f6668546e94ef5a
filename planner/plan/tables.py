"""Writing a plan's tables as CSV."""

import csv
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from planner.core.cells import Kind, escape_formulas, kind_of, plain
from planner.geo.space import coordinates

DEGREES, METRES = ("lon", "lat"), ("x", "y")
_LEADING = ("id", *DEGREES, *METRES, "on", "radius_m", "load", "site", "distance_m")


def with_position_columns(frame: gpd.GeoDataFrame) -> pd.DataFrame:
    """The frame with `lon` and `lat` or `x` and `y` for its geometry, and the answer first."""
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    taken = [name for name in table if name in DEGREES + METRES]
    table = table.rename(columns={name: _unused(f"input_{name}", table) for name in taken})
    xy = coordinates(frame)
    if not len(xy) or not pd.isna(xy).all():
        table[list(METRES if frame.crs is None else DEGREES)] = xy
    leading = [name for name in _LEADING if name in table]
    return table[leading + [name for name in table if name not in leading]]


def write_table(table: pd.DataFrame, path: Path) -> dict[str, Kind]:
    """Write UTF-8 CSV with every digit of each number, and return each column's kind."""
    columns = {str(name): plain(column) for name, column in table.items()}
    cells = pa.table({name: _cells(column) for name, column in columns.items()})
    with path.open("w", encoding="utf-8", newline="") as file:
        header = escape_formulas(pa.array(list(columns), pa.string())).to_pylist()
        has_return = any("\r" in name for name in header)
        csv.writer(
            file, lineterminator="\n", quoting=csv.QUOTE_ALL if has_return else csv.QUOTE_MINIMAL
        ).writerow(header)
    # Arrow quotes either all text or none.
    quoting = "needed" if any(map(_needs_quotes, cells.columns)) else "none"
    with path.open("ab") as binary:
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
        pyarrow.csv.write_csv(cells, binary, options)
    return {name: kind_of(column) for name, column in columns.items()}


def _unused(name: str, table: pd.DataFrame) -> str:
    return _unused(f"input_{name}", table) if name in table else name


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "M":
        column = column.astype("string")
    if column.dtype.kind == "f":
        column = column.astype("float64")
    cells = pa.array(column, from_pandas=True)
    return escape_formulas(cells.cast(pa.string())) if kind_of(column) == "text" else cells


def _needs_quotes(cells: pa.ChunkedArray) -> bool:
    """A semicolon or a tab counts too: many spreadsheets would start a new cell there."""
    is_text = pa.types.is_string(cells.type)
    return is_text and bool(pc.any(pc.match_substring_regex(cells, '[",;\t\r\n]')).as_py())
