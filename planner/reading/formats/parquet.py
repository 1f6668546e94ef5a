"""This module reads GeoParquet and plain Parquet tables."""

import json
from pathlib import Path
from typing import Any, BinaryIO

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from planner.geo.space import WGS84
from planner.reading import limits
from planner.reading.formats import fill_from_frame, from_arrow
from planner.reading.formats.shapes import from_wkb
from planner.reading.layer import Layer


def read(layer: Layer, path: Path) -> None:
    """Fill a layer from a Parquet file, after checking the sizes in its footer."""
    try:
        with path.open("rb") as file:  # Arrow could take a name for a URL
            footer = pq.read_metadata(file)
            limits.check_rows(layer.name, footer.num_rows, layer.role)
            groups = map(footer.row_group, range(footer.num_row_groups))
            limits.check_unpacked_size(layer.name, sum(group.total_byte_size for group in groups))
            frame = from_arrow(pq.read_table(file))
            layer.format = "Parquet"
            if b"geo" in (footer.metadata or {}):
                layer.format = "GeoParquet"
                frame = _with_geometry(frame, file, json.loads(footer.metadata[b"geo"]))
    except (pa.ArrowException, LookupError, json.JSONDecodeError) as error:
        raise layer.error(f"it is damaged, or not Parquet ({str(error)[:150]}).") from None
    fill_from_frame(layer, frame)


def _with_geometry(frame: pd.DataFrame, file: BinaryIO, stated: Any) -> gpd.GeoDataFrame:
    try:
        geo = gpd.read_parquet(file)
        # A collection may hide a curve.
        shapely.get_parts(geo.geometry[geo.geom_type == "GeometryCollection"].to_numpy(copy=True))
    except (NotImplementedError, shapely.errors.GEOSException):  # curves
        name = stated["primary_column"]
        shapes = from_wkb(frame.pop(name).to_numpy(object, na_value=None))
        return gpd.GeoDataFrame(
            frame, geometry=shapes, crs=stated["columns"][name].get("crs", WGS84)
        )
    # GeoPandas knows the geometry's encodings, but rounds whole numbers beside a null.
    return geo.assign(**{name: frame[name] for name in geo.select_dtypes("number")})
