"""The terrain and the clutter under an area."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.geo.raster import Raster
from planner.geo.space import Space
from planner.reading.clutter import read_clutter
from planner.reading.terrain import describe_gap, read_terrain


@dataclass(frozen=True, eq=False)
class Ground:
    terrain: Raster
    clutter: Raster | float

    @classmethod
    def read(
        cls,
        settings: Mapping[str, Any],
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
        clutter = settings["clutter_height_m"]
        if isinstance(clutter, int | float):
            return cls(terrain, float(clutter))
        return cls(terrain, read_clutter(settings, terrain, xy, space, warnings))

    @property
    def cell_count(self) -> int:
        return sum(part.values.size for part in vars(self).values() if isinstance(part, Raster))

    def height_m(self, xy: Floats) -> Floats:
        """The bare ground above the sea; NaN where it is not known."""
        return self.terrain.at(self.terrain.pixels(xy))

    def ends(self, xy: Floats, height_m: Floats) -> Floats:
        """Antennas at a height above the ground, as `diffraction.path_shapes` takes them."""
        pixels = self.terrain.pixels(xy)
        in_clutter = self.clutter.pixels(xy) if isinstance(self.clutter, Raster) else pixels
        return np.column_stack([pixels, in_clutter, self.terrain.at(pixels) + height_m])

    def for_kernel(self) -> tuple[Any, Any, float]:
        if isinstance(self.clutter, Raster):
            return self.terrain.values, self.clutter.values, 0.0
        return self.terrain.values, np.empty((0, 0), np.float32), self.clutter

    def gap_error(self, start: Floats, end: Floats, paths: str) -> InputError:
        """The error for paths between these ends that cross ground of no known height."""
        some = np.s_[:: 1 + len(start) // 500, :2]
        pixels = np.linspace(start[some], end[some], 2_000).reshape(-1, 2)
        gaps = pixels[np.isnan(self.terrain.at(pixels))]
        xy = self.terrain.positions(gaps if len(gaps) else pixels)
        return InputError(
            f"The terrain has no heights {describe_gap(xy, Space(bool(self.terrain.crs)))}, "
            f"on {paths}. Add heights for that area, or leave it out with --clip. "
            "If it is sea, add --set missing_terrain=sea."
        )
