"""What a model is given: checked tables and settings."""

import math
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

import geopandas as gpd
import pandas as pd

from planner.core.declaration import S
from planner.geo.area import Area
from planner.reading.options import ReadOptions


class PixelArea(NamedTuple):
    """The area that is planned for when no users are given. Its pixels stand in for them."""

    pixel_m: float
    span_km2: float
    """The size of the outline."""
    is_whole: bool
    """False if a part of the outline lies beyond every site's reach, and is left out."""
    outline: list[list[float]]
    """The corners of a convex polygon around the sites, in their coordinates."""

    @property
    def half_diagonal_m(self) -> float:
        """A disk holds a pixel whole if it reaches this far beyond the pixel's centre."""
        return self.pixel_m / math.sqrt(2)


@dataclass
class Inputs(Generic[S]):
    """Checked sites, users and links, with every default filled in.

    Both frames have a RangeIndex, a unique text `id`, the model's declared columns under their
    declared names, the file's other columns as they were, and point geometry: in EPSG:4326, or
    with no CRS on a local plane of metres. Geometry is None only where `links` stand in for it.
    `sites` has no rows when a lone file holds users.
    """

    sites: gpd.GeoDataFrame
    users: gpd.GeoDataFrame
    settings: S
    links: pd.DataFrame | None = None
    """`site` and `user` (ids), `site_row`, `user_row`, any of `distance_m`, `loss_db`, `cost`."""
    source_crs: str | None = None
    """The CRS that the sites came in; None on a local plane."""
    notes: list[str] = field(default_factory=list)
    """What was read and assumed, a sentence each."""
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """What reading has for the plan folder, such as the `skipped` rows."""
    clip: Area | None = None
    """What --clip named, for side files that are to be cut to it too."""
    user_headers: dict[str, str] = field(default_factory=dict)
    """What each of the users' columns was read from, which may tell its unit."""
    assumed: set[str] = field(default_factory=set)
    """The columns, such as `sites.capacity`, that neither a file nor a setting gave."""
    area: PixelArea | None = None
    left_out: tuple[str, str] | None = None
    """Sentences on how much of a raster's demand was not read, and on how to include it."""
    reading: ReadOptions = field(default_factory=ReadOptions)
    """The options for reading, for the counters, which their model reads itself."""


@dataclass
class Instance:
    """A generated problem, as `planner generate` writes it."""

    sites: gpd.GeoDataFrame
    users: gpd.GeoDataFrame
    settings: dict[str, Any] = field(default_factory=dict)
