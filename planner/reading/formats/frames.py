"""Tables that are already in memory."""

from contextlib import suppress

import geopandas as gpd
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype

from planner.reading import limits
from planner.reading.headers import distinct
from planner.reading.layer import Layer


def fill_from_frame(layer: Layer, frame: pd.DataFrame) -> None:
    limits.check_rows(layer.name, len(frame), layer.role)
    shapes = None
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
        shapes, layer.crs = frame.geometry.to_numpy(), frame.crs
        frame = frame.drop(columns=frame.active_geometry_name)
    table = pd.DataFrame(frame)
    if any(name is not None and name not in table for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    table = table.set_axis(distinct(table.columns), axis="columns")
    for header in table.columns[table.dtypes == "geometry"]:
        table[header] = gpd.GeoSeries(table[header]).to_wkt(rounding_precision=-1)
    layer.fill(table, shapes=shapes)


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Whole numbers stay whole beside a null, so that no long id is rounded."""

    def dtype_for(arrow_type: pa.DataType) -> object:
        if pa.types.is_signed_integer(arrow_type):
            return pd.Int64Dtype()
        return pd.BooleanDtype() if pa.types.is_boolean(arrow_type) else None

    return table.to_pandas(types_mapper=dtype_for)


def narrow_types(table: pd.DataFrame) -> pd.DataFrame:
    """Columns of Python objects that are all of one plain type get that type."""
    dtypes = {"integer": "Int64", "boolean": "boolean", "string": "str"}
    dtypes |= {"floating": "float64", "mixed-integer-float": "float64"}
    narrowed = table.copy()
    for header, column in table.items():
        if dtype := dtypes.get(infer_dtype(column)):
            with suppress(OverflowError, TypeError, UnicodeError):
                narrowed[header] = column.astype(dtype)
    return narrowed
