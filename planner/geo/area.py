"""A study area, and the box around some points, on a plane or across the antimeridian."""

from dataclasses import dataclass

import numpy as np
import shapely

from planner.core.arrays import Flags, Floats
from planner.geo.space import Space


@dataclass(frozen=True)
class Area:
    """A study area in the inputs' space. Over the antimeridian, its longitudes run past 180."""

    shape: shapely.Geometry
    space: Space
    label: str = "--clip"

    def holds(self, xy: Floats) -> Flags:
        shapely.prepare(self.shape)
        turns = (0, 360, -360) if self.space.geographic else (0,)
        x, y = xy.T
        return np.any([shapely.intersects_xy(self.shape, x + turn, y) for turn in turns], axis=0)


def bounding_corners(xy: Floats, space: Space) -> Floats:
    """South-west and north-east. Over the antimeridian, the eastern longitude is past 180."""
    xy = xy[~np.isnan(xy[:, 0])]
    if space.geographic and np.ptp(xy[:, 0] % 360) < np.ptp(xy[:, 0]) - 1:
        xy[:, 0] %= 360
    return np.array([xy.min(axis=0), xy.max(axis=0)])


def box_text(xy: Floats, space: Space) -> str:
    """The points' bounding box as --clip takes it, rounded outwards."""
    low, high = bounding_corners(xy, space)
    if space.geographic and high[0] > 180:
        high[0] -= 360
    edges = (*np.floor(low * 1e3 - 1e-6), *np.ceil(high * 1e3 + 1e-6))
    return ",".join(f"{edge / 1e3:.10g}" for edge in edges)
