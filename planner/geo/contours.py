"""The area of a grid that lies at or above a level, as polygons."""

from typing import Any

import contourpy
import numpy as np
import shapely

from planner.core.arrays import Floats
from planner.geo.raster import Raster

_LEAST_PIXELS = 1.5
"""Smaller islands and holes are left out: they would be most of the vertices."""
_TOLERANCE_PIXELS = 0.2


def area_above(values: Floats, level: float) -> shapely.Geometry:
    """In (column, row), with edges interpolated between the pixels' centres. NaN is outside."""
    # Such a value puts the edge about halfway to the next pixel.
    outside = 2 * level - np.median(values[values >= level]) - 1e-6
    padded = np.pad(np.nan_to_num(values, nan=outside), 1, constant_values=outside)
    contours = contourpy.contour_generator(z=padded, fill_type="ChunkCombinedOffsetOffset")
    filled: Any = contours.filled(level - 1e-9, np.inf)
    [points], [ring_starts], [polygon_starts] = filled
    rings = shapely.linearrings(
        points - 1, indices=np.repeat(np.arange(len(ring_starts) - 1), np.diff(ring_starts))
    )
    polygon = np.repeat(np.arange(len(polygon_starts) - 1), np.diff(polygon_starts))
    areas = shapely.area(shapely.polygons(rings))
    kept = areas >= min(_LEAST_PIXELS, areas.max())
    _, polygon = np.unique(polygon[kept], return_inverse=True)
    area = shapely.multipolygons(shapely.polygons(rings[kept], indices=polygon))
    simpler = shapely.simplify(area, _TOLERANCE_PIXELS, preserve_topology=False)
    return area if simpler.is_empty else simpler


def placed_on(grid: Raster, area: shapely.Geometry, corner: tuple[int, int]) -> shapely.Geometry:
    """From the pixels of a window that starts at this (column, row), to positions."""

    def positions(pixels: Floats) -> Floats:
        xy = grid.positions(pixels + corner)
        if grid.crs:  # In one piece over the antimeridian.
            xy[:, 0] -= 360 * np.rint((xy[:, 0] - xy[0, 0]) / 360)
        return xy

    placed = shapely.transform(area, positions)
    return placed if placed.is_valid else shapely.make_valid(placed, method="structure")
