"""Generated cells: sites on a square grid, with devices scattered around each."""

import math
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from planner.core.arrays import Floats
from planner.geo.space import Space


class Cells(NamedTuple):
    sites: gpd.GeoDataFrame
    users: gpd.GeoDataFrame
    distance_m: Floats


def scatter_cells(
    rng: np.random.Generator,
    *,
    site_count: int,
    user_count: int,
    spacing_m: float,
    ring_m: tuple[float, float],
) -> Cells:
    """Devices are dealt evenly to cells, and lie uniformly over a ring around their site."""
    plane = Space(geographic=False)
    side = math.ceil(math.sqrt(site_count))
    row, column = np.divmod(np.arange(site_count), side)
    # Every other row runs backwards, so that a ring in file order joins neighbours.
    site_xy = spacing_m * np.column_stack([np.where(row % 2, side - 1 - column, column), row])
    home = np.arange(user_count) * site_count // user_count
    drawn_m = np.sqrt(rng.uniform(ring_m[0] ** 2, ring_m[1] ** 2, user_count))
    user_xy = plane.offset(site_xy[home], rng.uniform(0, 360, user_count), drawn_m).round(1)
    site_ids = np.array([f"s{number + 1}" for number in range(site_count)])
    user_ids = [f"u{number + 1}" for number in range(user_count)]
    return Cells(
        gpd.GeoDataFrame({"id": site_ids}, geometry=plane.points(site_xy)),
        gpd.GeoDataFrame({"id": user_ids, "site": site_ids[home]}, geometry=plane.points(user_xy)),
        plane.distance_m(site_xy[home], user_xy),
    )
