"""What a model is given: checked tables and settings."""

from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import pandas as pd

from planner.geo.area import Area


@dataclass
class Inputs:
    """Checked sites, users and links, with every default filled in.

    Both frames have a RangeIndex, a unique text `id`, the model's declared columns under their
    declared names, the file's other columns as they were, and point geometry: in EPSG:4326, or
    with no CRS on a local plane of metres. Geometry is None only where `links` stand in for it.
    `sites` has no rows when a lone file holds users.
    """

    sites: gpd.GeoDataFrame
    users: gpd.GeoDataFrame
    settings: dict[str, Any]
    """Every declared setting, and under `sites` and `users` the values for rows that had none."""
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


@dataclass
class Instance:
    """A generated problem, as `planner generate` writes it."""

    sites: gpd.GeoDataFrame
    users: gpd.GeoDataFrame
    settings: dict[str, Any] = field(default_factory=dict)
