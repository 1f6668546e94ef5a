"""Reads and holds the terrain and the clutter under an area."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix
from planner.geo.raster import Raster
from planner.geo.space import Space
from planner.reading.clutter import read_clutter
from planner.reading.settings import TerrainSettings
from planner.reading.terrain import describe_gap, read_terrain


@dataclass(frozen=True, eq=False)
class Ground:
    """`Ground` holds the heights of the bare ground and of the clutter on it, in metres."""

    terrain: Raster
    clutter: Raster | float

    @classmethod
    def read(
        cls,
        settings: TerrainSettings,
        xy: Floats,
        space: Space,
        warnings: list[str],
        site_xy: Floats | None = None,
    ) -> "Ground":
        """Read the window that holds every path between the points `xy`.

        Sites that stand under sea level show that the terrain there is land.
        """
        terrain = read_terrain(
            settings, xy, xy[:0] if site_xy is None else site_xy, space, warnings
        )
        clutter = settings.clutter_height_m
        if isinstance(clutter, int | float):
            return cls(terrain, float(clutter))
        return cls(terrain, read_clutter(settings, terrain, xy, space, warnings))

    @property
    def pixel_count(self) -> int:
        """The terrain and the clutter have this many pixels together."""
        return sum(part.values.size for part in vars(self).values() if isinstance(part, Raster))

    def height_m(self, xy: Floats) -> Floats:
        """Return the bare ground's height above the sea, or NaN where it is not known."""
        return self.terrain.at(self.terrain.pixels(xy))

    def ends(self, xy: Floats, height_m: Floats | float) -> Floats:
        """Return a row for each antenna at a height above the ground, for `path_shapes`.

        A row holds the column and the row in the terrain, the same in the clutter, and the
        antenna's height above the sea.
        """
        pixels = self.terrain.pixels(xy)
        in_clutter = self.clutter.pixels(xy) if isinstance(self.clutter, Raster) else pixels
        return np.column_stack([pixels, in_clutter, self.terrain.at(pixels) + height_m])

    def for_kernel(self) -> tuple[Any, Any, float]:
        """Return the terrain, the clutter's raster and its one height, for `path_shapes`."""
        if isinstance(self.clutter, Raster):
            return self.terrain.values, self.clutter.values, 0.0
        return self.terrain.values, np.empty((0, 0), np.float32), self.clutter

    def gap_error(self, start: Floats, end: Floats, paths: str) -> InputError:
        """Return the error for paths between these ends that cross ground of no known height."""
        some = np.s_[:: 1 + len(start) // 500, :2]
        pixels = np.linspace(start[some], end[some], 2_000).reshape(-1, 2)
        gaps = pixels[np.isnan(self.terrain.at(pixels))]
        xy = self.terrain.positions(gaps if len(gaps) else pixels)
        return missing_terrain_error(xy, Space(bool(self.terrain.crs)), f"on {paths}")


def missing_terrain_error(xy: Floats, space: Space, where: str) -> InputError:
    """Return the error for positions without a height. `where` says what lies there."""
    return InputError(
        f"The terrain has no heights {describe_gap(xy, space)}, {where}. "
        "Add heights for that area.",
        Fix("To leave it out", clip=Blank("AREA")),
        Fix("If it is sea", settings={"missing_terrain": "sea"}),
        subject="terrain",
    )
