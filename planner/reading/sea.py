"""This module decides whether terrain under 0 m is the bed of the sea, or land.

The heights cannot tell, and the answer must not depend on the window that is read. So it is sea,
except in the earth's known depressions, or if the sites show that it is land.
"""

import numpy as np

from planner.core.arrays import Floats
from planner.core.messages import Fix
from planner.core.wording import number
from planner.geo.raster import Raster
from planner.reading.raster_quantities import Heights

_LOWEST_LAND_M = -450.0
_NOISE_M = 2.0
_COASTAL_ERROR_M = 10.0
"""A mast on the shore may seem to stand this deep in a raster that holds the sea bed."""
_DEPRESSIONS = {  # West, south, east and north, in degrees.
    "Jordan Rift": (35.3, 30.5, 35.7, 33.2),
    "Danakil": (40.0, 13.0, 41.0, 14.5),
    "Assal": (42.3, 11.55, 42.48, 11.75),
    "Turpan": (88.0, 42.3, 90.5, 43.1),
    "Qattara and Faiyum": (24.5, 28.5, 31.1, 30.65),
    "Caspian": (44.0, 36.5, 55.0, 50.5),
    "Death Valley": (-117.3, 35.8, -116.5, 36.8),
    "Salton": (-116.4, 32.3, -115.2, 33.8),
    "Chotts": (5.7, 33.6, 8.3, 34.6),
    "Enriquillo": (-72.0, 18.25, -71.25, 18.65),
    "San Julian": (-68.7, -49.8, -68.1, -49.4),
    "Eyre": (136.5, -29.6, 138.3, -27.7),
    "Netherlands": (4.3, 51.7, 7.2, 53.2),
}
_POINTS_AT_ONCE = 1_000_000


def level_the_sea(terrain: Raster, name: str, site_xy: Floats, heights: Heights) -> None:
    """Raise the sea bed to 0 m, in place, and say what was taken for sea and for land."""
    given, values = heights.settings.below_sea_level, terrain.values.reshape(-1)
    site_m = terrain.at(terrain.pixels(site_xy))
    is_low = (site_m < 0) & (site_m > _LOWEST_LAND_M)
    stand_low = (site_m[is_low] < -_COASTAL_ERROR_M).any() or 2 * is_low.sum() > len(site_m)
    depth_m = {"sea": 0.0, "land": 0.0}
    for start in range(0, values.size, _POINTS_AT_ONCE):
        cells = start + np.flatnonzero(values[start : start + _POINTS_AT_ONCE] < 0)
        is_land = np.full(len(cells), given == "land" if given else stand_low)
        if terrain.crs and len(cells) and not given:
            row, column = np.divmod(cells, terrain.values.shape[1])
            lon, lat = terrain.positions(np.column_stack([column, row])).T
            for west, south, east, north in _DEPRESSIONS.values():
                is_land |= (west < lon) & (lon < east) & (south < lat) & (lat < north)
        is_land &= values[cells] > _LOWEST_LAND_M
        for kind, part in (("sea", cells[~is_land]), ("land", cells[is_land])):
            depth_m[kind] = max(depth_m[kind], -values[part].min(initial=0))
        values[cells[~is_land]] = 0
    meanings = {"sea": "the sea bed, and raised to 0 m", "land": "land"}
    for kind, other in (("sea", "land"), ("land", "sea")):
        if depth_m[kind] > _NOISE_M and not given:
            heights.warn(
                f"{name} goes down to {number(depth_m[kind], 3)} m under sea level. That is taken "
                f"as {meanings[kind]}.",
                Fix(f"If it is {other}", settings={"below_sea_level": other}),
            )
