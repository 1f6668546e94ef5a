"""Side files that a model's settings name, read as the main input is."""

from os import PathLike

import geopandas as gpd
import pandas as pd
import shapely

from planner.geo.space import Space
from planner.reading import ids
from planner.reading.cells import as_text
from planner.reading.crs import settle_crs
from planner.reading.formats import open_layer
from planner.reading.inputs import Inputs
from planner.reading.layer import Log
from planner.reading.locate import locate
from planner.reading.oddities import reject_null_island
from planner.reading.options import FileOptions
from planner.reading.selection import read_polygons, side_file, side_file_options
from planner.reading.sources import to_frame


@side_file()
def read_points(path: str | PathLike[str], like: Inputs) -> gpd.GeoDataFrame:
    """A file's points in the inputs' coordinates, with a unique text `id` and its other columns.

    What was assumed is added to the inputs' notes and warnings.
    """
    space = Space.of(like.users)
    layer = open_layer(path, FileOptions(), Log(notes=like.notes, warnings=like.warnings))
    locate(layer)
    layer.options = side_file_options(layer, space, like.source_crs)
    settle_crs([layer], space)
    reject_null_island(layer, space)
    ids.find_ids(layer)
    ids.reject_repeated_ids(layer)
    return to_frame(layer, (), space)


def read_area(path: str | PathLike[str], like: Inputs) -> shapely.Geometry:
    """The union of a file's polygons, in the inputs' coordinates."""
    log = Log(notes=like.notes, warnings=like.warnings)
    return read_polygons(path, Space.of(like.users), like.source_crs, log)


@side_file()
def read_table(path: str | PathLike[str]) -> pd.DataFrame:
    """Any table as trimmed text, missing where a cell is blank, under its own headers."""
    table = open_layer(path, FileOptions(role="links"), Log()).table
    return pd.DataFrame({header: as_text(table[header]).array for header in table})
