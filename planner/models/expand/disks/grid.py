"""This module gives axes in which true distances are straight, and the grid of new sites."""

import bisect
import math
from dataclasses import dataclass

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from planner.core.arrays import Floats, Ints
from planner.core.errors import InputError
from planner.geo.space import GEOD, WGS84, Space

_ROUNDING = 1e-9
_TRUE_SCALE = 0.02
"""A map's unit counts as a metre within this share. More keeps more maps, with a less true step."""
_REPROJECTION_M = 0.005
"""A point that lies on the grid in its own CRS comes back from WGS84 up to this far off."""
_PATCHES_PER_REACH = 3
"""Smaller squares list fewer positions that reach no demand, but take longer to list."""
_MOST_LINES = 2**30
"""A column and a row must fit, interleaved, in 64 bits."""


class LocalFrame:
    """A `LocalFrame` has Earth-centred axes, of which the third points up through the data."""

    def __init__(self, space: Space, xy: Floats) -> None:
        self.space, self.rotation = space, np.eye(3)
        if not space.geographic:
            return
        x, y, z = space.cartesian_m(xy).mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        self.rotation = np.column_stack([east, np.cross(up, east), up])

    @property
    def pole(self) -> tuple[float, float, float]:
        """This is the direction of the Earth's axis, or zero on a plane."""
        x, y, z = (self.rotation[2] * self.space.geographic).tolist()
        return x, y, z

    def points_m(self, xy: Floats) -> Floats:
        """Return the points in this frame, with the shape (points, 3)."""
        points_m = self.space.cartesian_m(xy)
        return points_m @ self.rotation if self.space.geographic else points_m

    def chord_m(self, distance_m: ArrayLike) -> Floats:
        """Return the straight line under a distance, plus a hair so that a tie counts as within it.

        One radius of curvature serves everywhere, to a part in a million up to 300 km.
        """
        length_m = np.asarray(distance_m, dtype=float)
        if self.space.geographic:
            diameter_m = GEOD.a + GEOD.b
            length_m = diameter_m * np.sin(np.minimum(length_m / diameter_m, np.pi / 2))
        return length_m * (1 + _ROUNDING)


@dataclass(frozen=True)
class Patches:
    """`Patches` are squares of `side` cells, in a grid of `size` columns and rows."""

    corners: Ints
    side: int
    size: Ints

    def stride_for(self, most: int) -> int:
        """Return the least stride that leaves at most so many cells, or else one in each square."""
        spans, counts = np.unique(
            np.minimum(self.side, self.size - self.corners) @ (1, 1j), return_counts=True
        )

        def fits(stride: int) -> bool:
            return counts @ (np.ceil(spans.real / stride) * np.ceil(spans.imag / stride)) <= most

        return 1 + bisect.bisect_left(range(1, self.side), True, key=fits)

    def cells(self, stride: int) -> Ints:
        """Return the columns and rows of their cells, on every `stride`-th line of each square."""
        along = [np.arange(0, min(self.side, length), stride) for length in self.size]
        within = np.stack(np.meshgrid(*along), axis=-1).reshape(-1, 2)
        cells = (self.corners[:, None, :] + within).reshape(-1, 2)
        return cells[(cells[:, 0] < self.size[0]) & (cells[:, 1] < self.size[1])]


class Grid:
    """A `Grid` holds the points of a map at which new sites may stand."""

    def __init__(self, xy: Floats, step_m: float, space: Space, source_crs: str | None) -> None:
        """Lay the grid on the inputs' map if that is in true metres, or else on one of its own."""
        crs, degrees, outline = source_crs if space.geographic else None, None, xy
        if space.geographic and not _is_in_metres(source_crs, xy):
            degrees = _box_in_degrees(xy)
            lon, lat = np.round(degrees.reshape(2, 2).mean(axis=0), 6)
            crs = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84 +units=m"
            lons, lats = np.linspace(degrees[:2], degrees[2:], 41).T
            outline = np.stack(np.meshgrid(lons, lats), axis=-1).reshape(-1, 2)
        map_m = _transform(outline, crs, "FORWARD")
        if not np.ptp(map_m, axis=0).max() / step_m < _MOST_LINES:
            raise InputError(
                f"A grid of {step_m:g} m is too fine for this area. Raise grid_m.", subject="grid_m"
            )
        margin_m = _REPROJECTION_M if space.geographic else 1e-9 * step_m
        self.step_m, self.crs = step_m, crs
        """The points are at multiples of the step on this map, which is None on a local plane."""
        self.first = np.ceil((map_m.min(axis=0) - margin_m) / step_m).astype(np.int64)
        """These are the least column and row."""
        self.last = np.floor((map_m.max(axis=0) + margin_m) / step_m).astype(np.int64)
        self.degrees: Floats | None = degrees
        """This is the inputs' box (west, south, east, north), if it is no rectangle on the map."""

    def patches_near(self, xy: Floats, reach_m: float) -> Patches:
        """Return squares of the grid that hold all of its points within reach of the given ones."""
        size = self.last - self.first + 1
        if size.min() <= 0 or not len(xy):
            return Patches(np.zeros((0, 2), dtype=np.int64), 1, np.maximum(size, 1))
        reach = reach_m * (1.0 if self.crs is None else 1.1) / self.step_m
        side = math.ceil(reach / _PATCHES_PER_REACH)
        at = _transform(xy, self.crs, "FORWARD") / self.step_m - self.first
        column, row = (np.clip(at, 0, size - 1) // side).astype(np.int64).T
        columns, rows = (size - 1) // side + 1
        around = np.arange(-math.ceil(reach / side), math.ceil(reach / side) + 1)
        column, row = np.divmod(np.unique(column * rows + row)[:, None], rows)
        codes = np.unique(np.clip(column + around, 0, columns - 1) * rows + row)
        column, row = np.divmod(codes[:, None], rows)
        codes = np.unique(column * rows + np.clip(row + around, 0, rows - 1))
        return Patches(np.column_stack(np.divmod(codes, rows)) * side, side, size)

    def coordinates(self, cells: Ints) -> Floats:
        """Return the cells' positions as the inputs give theirs. Rounding makes 3 x 0.1 be 0.3."""
        digits = 12 - min(0, math.floor(math.log10(self.step_m)))
        map_m = np.round((cells + self.first).astype(float) * self.step_m, digits)
        return _transform(map_m, self.crs, "INVERSE")

    def cells_at(self, xy: Floats) -> Ints:
        """Return the columns and rows nearest to those points that lie in the grid's area."""
        at = np.rint(_transform(xy, self.crs, "FORWARD") / self.step_m)
        inside = ((self.first <= at) & (at <= self.last)).all(axis=1)
        return np.asarray(at[inside].astype(np.int64) - self.first)

    def holds(self, xy: Floats) -> np.ndarray:
        """Return which of the grid's points are inside the inputs' bounding box."""
        if self.degrees is None:
            return np.ones(len(xy), dtype=bool)
        west, south, east, north = self.degrees + np.array([-1, -1, 1, 1]) * 1e-9
        return ((xy[:, 0] - west) % 360 <= east - west) & (south <= xy[:, 1]) & (xy[:, 1] <= north)


def round_steps_m(least_radius_m: float) -> list[float]:
    """Return steps of 1, 2 or 5 times a power of ten, from a tenth to half of the radius."""
    power = math.floor(math.log10(least_radius_m / 25))
    steps_m = [float(f"{size}e{power}") for size in (1, 2, 5, 10, 20, 50, 100)]
    return [step_m for step_m in steps_m if 2 <= least_radius_m / step_m < 25]


def _transform(xy: Floats, crs: str | None, direction: str) -> Floats:
    if crs is None:
        return xy
    transformer = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True)
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1], direction=direction))


def _is_in_metres(crs: str | None, xy: Floats) -> bool:
    if crs is None or not pyproj.CRS(crs).is_projected:
        return False
    start = xy[:: 1 + len(xy) // 100]
    for azimuth_deg in (0, 90):
        end = Space(geographic=True).offset(start, azimuth_deg, 100.0)
        on_map = _transform(end, crs, "FORWARD") - _transform(start, crs, "FORWARD")
        if not np.allclose(np.hypot(*on_map.T), 100.0, rtol=_TRUE_SCALE):
            return False
    return True


def _box_in_degrees(xy: Floats) -> Floats:
    """Return the bounding box that is the narrower way round, so that east may exceed 180."""
    lon = min(xy[:, 0], xy[:, 0] % 360, key=np.ptp) if np.ptp(xy[:, 0]) > 180 else xy[:, 0]
    return np.array([lon.min(), xy[:, 1].min(), lon.max(), xy[:, 1].max()])
