"""Coordinates in which true distances are straight lines."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import Floats
from planner.geo.space import GEOD, Space

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Frame:
    """Earth-centred axes, turned so that the third points up through the middle of the data."""

    space: Space
    rotation: Floats

    @classmethod
    def around(cls, space: Space, xy: Floats) -> "Frame":
        if not space.geographic:
            return cls(space, np.eye(3))
        x, y, z = space.cartesian_m(xy).mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return cls(space, np.column_stack([east, np.cross(up, east), up]))

    @property
    def pole(self) -> tuple[float, float, float]:
        x, y, z = (self.rotation[2] * self.space.geographic).tolist()
        return x, y, z

    def points_m(self, xy: Floats) -> Floats:
        points_m = self.space.cartesian_m(xy)
        return points_m @ self.rotation if self.space.geographic else points_m

    def chord_m(self, distance_m: ArrayLike) -> Floats:
        """The straight line under a distance, plus a hair so that a tie counts as within it.

        One radius of curvature serves everywhere, to a part in a million up to 300 km.
        """
        length_m = np.asarray(distance_m, dtype=float)
        if self.space.geographic:
            diameter_m = GEOD.a + GEOD.b
            length_m = diameter_m * np.sin(np.minimum(length_m / diameter_m, np.pi / 2))
        return length_m * (1 + _ROUNDING)
