"""This module lays the ends of paths on the ground, for the kernels that walk their profiles."""

from functools import cached_property
from typing import Any

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.geo.raster import Raster
from planner.reading.ground import GroundHeights

COLUMNS = {"terrain": slice(0, 2), "clutter": slice(2, 4), "land_cover": slice(4, 6)}
"""A row of `Ground.ends` has its column and its row in each part of the ground here."""


class Ground(GroundHeights):
    """`Ground` is the bare ground and its clutter, as paths cross them."""

    @property
    def rasters(self) -> dict[str, Raster]:
        """These are the parts that are rasters, by name."""
        return {name: part for name in COLUMNS if isinstance(part := getattr(self, name), Raster)}

    @property
    def pixel_count(self) -> int:
        """The rasters have this many pixels together."""
        return sum(part.values.size for part in self.rasters.values())

    def ends(self, xy: Floats, height_m: Floats | float) -> Floats:
        """Return a row for each antenna at a height above the bare ground, for `path_shapes`.

        A row holds the `COLUMNS`, and then the antenna's height above the sea.
        """
        ends = np.zeros((len(xy), 7))
        for name, part in self.rasters.items():
            ends[:, COLUMNS[name]] = part.pixels(xy)
        ground_m = self.height_m(xy) if self.is_surface else self.terrain.at(ends[:, :2])
        ends[:, -1] = ground_m + height_m
        return ends

    @cached_property
    def for_kernel(self) -> tuple[Any, ...]:
        """This is the ground as `diffraction.Land` lists it."""
        rasters, none = self.rasters, np.empty((0, 0), np.float32)
        values = (rasters[name].values if name in rasters else none for name in COLUMNS)
        clutter_m = 0.0 if "clutter" in rasters else self.clutter
        return *values, clutter_m, not self.terrain.values.all(), self.is_surface

    def gap_error(self, start: Floats, end: Floats, paths: str) -> InputError:
        """Return the error for paths between these ends that cross ground of no known height."""
        some = np.s_[:: 1 + len(start) // 500, :2]
        pixels = np.linspace(start[some], end[some], 2_000).reshape(-1, 2)
        gaps = pixels[np.isnan(self.terrain.at(pixels))]
        xy = self.terrain.positions(gaps if len(gaps) else pixels)
        return self.missing_error(xy, f"on {paths}")


SMOOTH_EARTH = Ground(Raster(np.zeros((2, 2), np.float32), (1, 0, 0, 0, -1, 0), None), 0.0)
"""This ground is at sea level everywhere, and has no clutter."""


def on_land(ground: Ground | None, start: Floats, end: Floats) -> tuple[Any, Floats, Floats]:
    """Return the ground and the paths' ends for a kernel. With no ground, the earth is smooth."""
    if ground is not None:
        return ground.for_kernel, np.ascontiguousarray(start), np.ascontiguousarray(end)
    start, end = (np.column_stack([np.zeros((len(each), 6)), each]) for each in (start, end))
    return SMOOTH_EARTH.for_kernel, start, end
