"""This module says where a map of a network lies, and how fine its pixels are."""

import math
from dataclasses import dataclass

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.geo.raster import Raster
from planner.network.network import Network

_FURTHEST_M = 50_000.0
"""A map reaches this far round a cell that has no `max_radius_m`."""
HORIZON_M = 1_000_000.0
"""No map reaches further round a cell, whatever its `max_radius_m`."""
_PIXELS_M = np.outer(10.0 ** np.arange(6), [1, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 9]).ravel()
_COMPASS_DEG = np.arange(0, 360, 45)


def map_radius_m(network: Network) -> Floats:
    """Return how far a map must reach round each cell, to hold all that the cell can cover."""
    most_m = np.where(np.isinf(network.column["max_radius_m"]), _FURTHEST_M, HORIZON_M)
    return np.asarray(network.range_m().clip(1.0, most_m))


@dataclass(frozen=True)
class Extent:
    """An `Extent` is a box in a CRS of metres, or with no CRS on the local plane."""

    crs: str | None
    low: Floats
    high: Floats

    @classmethod
    def around(cls, xy: Floats, crs: str | None) -> "Extent":
        """Return the smallest box that holds these positions."""
        metres = Raster(np.empty((0, 0), np.float32), (1, 0, -0.5, 0, 1, -0.5), crs).pixels(xy)
        return cls(crs, metres.min(axis=0), metres.max(axis=0))

    @classmethod
    def of(
        cls, network: Network, cells: Rows, radius_m: Floats, crs: str | None = None
    ) -> "Extent":
        """Return the box of the users and of a radius round each cell, as far as the terrain."""
        space, site_xy = network.positions.space, network.positions.site_xy[cells]
        points = np.vstack([site_xy, network.positions.user_xy])
        if space.geographic and crs is None:
            crs = _metric_crs(space.cartesian_m(points).mean(axis=0))
        rims = space.offset(site_xy[:, None], _COMPASS_DEG, radius_m[:, None]).reshape(-1, 2)
        extent = cls.around(np.vstack([points, rims]), crs)
        if network.ground is None:
            return extent
        known = cls.around(network.ground.terrain.known_outline(), crs)
        low = np.maximum(extent.low, known.low)
        return cls(crs, low, np.maximum(np.minimum(extent.high, known.high), low))

    def joined(self, other: "Extent") -> "Extent":
        """Return the smallest box that holds both."""
        return Extent(self.crs, np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def pixel_m(self, radius_m: Floats, most_paths: float, most_pixels: float) -> float:
        """Return the finest round pixel at which cells of these radii stay within both limits."""
        area_m2 = float(np.prod(self.high - self.low))
        paths_m2 = np.minimum(np.pi * radius_m**2, area_m2).sum()
        least_m = math.sqrt(max(paths_m2 / most_paths, area_m2 / most_pixels))
        return float(_PIXELS_M[min(int(np.searchsorted(_PIXELS_M, least_m)), len(_PIXELS_M) - 1)])

    def grid(self, pixel_m: float) -> Raster:
        """Return an empty grid over the box, north up, with edges at multiples of the pixel."""
        first, last = np.floor(self.low / pixel_m), np.floor(self.high / pixel_m) + 1
        columns, rows = np.maximum(last - first, 2).astype(int)
        left, top = float(first[0] * pixel_m), float(last[1] * pixel_m)
        values = np.broadcast_to(np.float32("nan"), (rows, columns))
        return Raster(values, (pixel_m, 0.0, left, 0.0, -pixel_m, top), self.crs)


def _metric_crs(point_m: Floats) -> str:
    """Return the UTM zone of an earth-centred point, or near a pole its stereographic map."""
    x, y, z = point_m
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    zone = 61 if abs(lat) > 80 else int((lon + 180) // 6) % 60 + 1
    return f"EPSG:{(32_600 if lat >= 0 else 32_700) + zone}"
