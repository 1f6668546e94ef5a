"""GeoParquet, and plain Parquet tables."""

from pathlib import Path

import geopandas as gpd
import pyarrow as pa
import pyarrow.parquet as pq

from planner.gis import limits
from planner.gis.formats.frames import fill_from_frame, from_arrow
from planner.gis.layer import Layer


def read(layer: Layer, path: Path) -> None:
    try:
        footer = pq.read_metadata(path)
        limits.check_rows(layer.name, footer.num_rows, layer.role)
        groups = map(footer.row_group, range(footer.num_row_groups))
        limits.check_unpacked_size(layer.name, sum(group.total_byte_size for group in groups))
        frame = from_arrow(pq.read_table(path))
        layer.format = "Parquet"
        if b"geo" in (footer.metadata or {}):
            layer.format = "GeoParquet"
            # GeoPandas knows the geometry's encodings, but rounds whole numbers beside a null.
            geo = gpd.read_parquet(path)
            frame = geo.assign(**{name: frame[name] for name in geo.select_dtypes("number")})
    except pa.ArrowException as error:
        raise layer.error(f"it is damaged, or not Parquet ({str(error)[:150]}).") from None
    fill_from_frame(layer, frame)
