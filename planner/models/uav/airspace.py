"""The airspace says where UAVs may hover, on a flat map in metres."""

from functools import cached_property

import numpy as np
import shapely

from planner.core.arrays import Floats
from planner.geo.space import Space

_MARGIN_M = 0.5
"""New positions stay this far outside a keep-out area, so that rounding never puts them in it."""
_LONGEST_EDGE_DEG = 0.005
"""An edge that is straight in degrees bends on the map; pieces this short hardly do."""


class Airspace:
    """An `Airspace` is a flat map around the users, with the areas that are closed to UAVs."""

    def __init__(self, space: Space, xy: Floats, keep_out: shapely.Geometry | None) -> None:
        self.plane = plane = space.plane_around(xy)
        self.closed_m: shapely.Geometry | None = None
        if keep_out is None or keep_out.is_empty:
            return
        if space.geographic:
            keep_out = shapely.segmentize(keep_out, _LONGEST_EDGE_DEG)
        self.closed_m = shapely.transform(keep_out, plane.to_metres).buffer(_MARGIN_M, quad_segs=2)
        shapely.prepare(self.closed_m)

    def nearest_open(self, xy_m: Floats) -> Floats:
        """Return each point, or for one in a keep-out area the nearest point outside."""
        if self.closed_m is None:
            return xy_m
        inside = shapely.contains_xy(self.closed_m, *xy_m.T)
        moved_m = xy_m.copy()
        moved_m[inside] = shapely.get_coordinates(self._lines_to_edge(xy_m[inside]))[1::2]
        return moved_m

    def leeway_m(self, xy_m: Floats) -> Floats:
        """Return how far a UAV at each point can move in any direction."""
        if self.closed_m is None:
            return np.full(len(xy_m), np.inf)
        inside = shapely.contains_xy(self.closed_m, *xy_m.T)
        return np.where(inside, 0.0, shapely.length(self._lines_to_edge(xy_m)))

    def _lines_to_edge(self, xy_m: Floats) -> np.ndarray:
        points = shapely.points(xy_m)
        return shapely.shortest_line(points, self._edges.geometries[self._edges.nearest(points)])

    @cached_property
    def _edges(self) -> shapely.STRtree:
        rings = shapely.get_rings(shapely.get_parts(self.closed_m))
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        ends = np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
        return shapely.STRtree(shapely.linestrings(ends))
