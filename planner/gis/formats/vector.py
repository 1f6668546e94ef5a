"""GeoJSON, GeoPackage, Shapefile, KML and FlatGeobuf, through GDAL."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from planner.gis import limits
from planner.gis.formats import choose_layer
from planner.gis.headers import distinct
from planner.gis.layer import Layer

_FORMATS = {"ESRI Shapefile": "Shapefile", "GPKG": "GeoPackage", "LIBKML": "KML"}


def names(layer: Layer, path: Path) -> list[str]:
    with _gdal(layer):
        return [name for name, _ in pyogrio.list_layers(path)]


def read(layer: Layer, path: Path) -> None:
    with _gdal(layer):
        listed = pyogrio.list_layers(path)
        name = choose_layer(layer, [n for n, _ in listed], [n for n, g in listed if g], "layer")
        info = pyogrio.read_info(path, layer=name)
        limits.check_rows(layer.name, info["features"], layer.role)
        meta, table = pyogrio.read_arrow(path, layer=name)
    layer.format = _FORMATS.get(info["driver"], info["driver"])
    layer.crs = pyproj.CRS(meta["crs"]) if meta["crs"] else None
    layer.crs_is_implied = layer.format == "GeoJSON"
    column = meta["geometry_name"] or "wkb_geometry"
    shapes = shapely.from_wkb(table[column].to_numpy())
    frame = table.drop_columns(column).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    layer.fill(frame.set_axis(distinct(frame.columns), axis="columns"), shapes=shapes)


@contextmanager
def _gdal(layer: Layer) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (DataSourceError, DataLayerError) as error:
            raise layer.error(f"cannot be read: {error}") from None
