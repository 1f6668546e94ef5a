"""From a plan's coordinates to the flat coordinates that maps are drawn in."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.geo.space import GEOD, Space

_MERCATOR_LIMIT_DEG = 85.0511


@dataclass(frozen=True)
class Projection:
    """Web Mercator, cut on the side of the globe opposite the plan; a local plane as it is."""

    space: Space
    middle_lon: float = 0.0

    @classmethod
    def around(cls, space: Space, xy: Floats) -> "Projection":
        if not space.geographic or np.ptp(xy[:, 0]) <= 180:
            return cls(space, float(xy[:, 0].mean()))
        lon = np.unique(xy[:, 0].round(1))
        gaps = np.diff(lon, append=lon[0] + 360)
        return cls(space, float(lon[gaps.argmax()] + gaps.max() / 2) % 360 - 180)

    def points(self, xy: Floats) -> Floats:
        if not self.space.geographic:
            return xy
        lon = self.middle_lon + (xy[:, 0] - self.middle_lon + 180) % 360 - 180
        lat = np.clip(xy[:, 1], -_MERCATOR_LIMIT_DEG, _MERCATOR_LIMIT_DEG)
        return GEOD.a * np.column_stack([np.radians(lon), np.arcsinh(np.tan(np.radians(lat)))])

    def inverse(self, flat: Floats) -> Floats:
        if not self.space.geographic:
            return flat
        x, y = flat.T / GEOD.a
        return np.degrees(np.column_stack([x, np.arctan(np.sinh(y))]))

    def shapes(self, geometry: NDArray[np.object_]) -> NDArray[np.object_]:
        return np.asarray(shapely.transform(geometry, self.points))

    def disks(self, xy: Floats, radius_m: Floats) -> tuple[Floats, Floats]:
        """The centres and half-axes of the ellipses that disks on the ground become."""
        north, east, south = (
            self.points(self.space.offset(xy, azimuth, radius_m)) for azimuth in (0, 90, 180)
        )
        centres = np.column_stack([self.points(xy)[:, 0], (north[:, 1] + south[:, 1]) / 2])
        half_axes = np.column_stack([east[:, 0] - centres[:, 0], north[:, 1] - centres[:, 1]])
        return centres, np.abs(half_axes)

    def metres_per_unit(self, y: float) -> float:
        return float(1 / np.cosh(y / GEOD.a)) if self.space.geographic else 1.0
