"""The area of a grid that lies at or above a level, as polygons."""

import contourpy
import numpy as np
import shapely

from planner.core.arrays import Floats

_LEAST_PIXELS = 1.5
"""Smaller islands and holes are left out: they would be most of the vertices."""
_TOLERANCE_PIXELS = 0.2


def area_above(values: Floats, level: float) -> shapely.Geometry:
    """In (column, row), with edges interpolated between the pixels' centres. NaN is outside."""
    # Such a value puts the edge about halfway to the next pixel.
    outside = np.nanmin([level - 1, 2 * level - np.nanmedian(values[values >= level])])
    padded = np.pad(np.nan_to_num(values, nan=outside), 1, constant_values=outside)
    contours = contourpy.contour_generator(z=padded, fill_type="ChunkCombinedOffsetOffset")
    [points], [ring_starts], [polygon_starts] = contours.filled(level - 1e-9, np.inf)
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
