"""This module reads the ground under an area, and gives its height and its clutter at any place."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.messages import Fix
from planner.geo.area import box_text, describe_area
from planner.geo.raster import Raster
from planner.geo.space import Space
from planner.reading.clutter import read_clutter
from planner.reading.land_cover import read_land_cover
from planner.reading.settings import TerrainSettings
from planner.reading.terrain import describe_gap, known_box, read_terrain


@dataclass(frozen=True, eq=False)
class GroundHeights:
    """`GroundHeights` holds heights in metres as they were read.

    `height_m` and `clutter_m` say what they mean together: the bare ground, and what stands on it.
    """

    terrain: Raster
    clutter: Raster | float
    """This holds on the land, wherever `land_cover` has no class."""
    land_cover: Raster | None = None
    """Each pixel has the height of its class, or a negative value if it has no class."""
    is_surface: bool = False
    """The terrain's heights already hold the clutter."""

    @classmethod
    def read(
        cls,
        settings: TerrainSettings,
        xy: Floats,
        space: Space,
        warnings: list[str],
        site_xy: Floats | None = None,
    ) -> Self:
        """Read the window that holds every path between the points `xy`.

        Sites that stand under sea level show that the terrain there is land.
        """
        site_xy = xy[:0] if site_xy is None else site_xy
        terrain = read_terrain(settings, xy, site_xy, space, warnings)
        clutter = read_clutter(settings, terrain, xy, space, warnings)
        land_cover = read_land_cover(settings, terrain, xy, space, warnings)
        ground = cls(terrain, clutter, land_cover, settings.terrain_is_surface)
        if clutter and not land_cover and 2 * ground.is_sea(site_xy).sum() > len(site_xy):
            warnings.append(
                "Most sites stand where the terrain is exactly 0 m. That is taken as sea, which "
                "has no clutter. If it is land, add its land_cover."
            )
        return ground

    def is_sea(self, xy: Floats) -> Flags:
        """Return whether each position lies in a pixel of the terrain at exactly 0 m."""
        return np.asarray(self.terrain.nearest(xy) == 0)

    def clutter_m(self, xy: Floats) -> Floats:
        """Return the height of the trees and buildings above the bare ground."""
        clutter = self.clutter
        on_land_m = clutter.at(clutter.pixels(xy)) if isinstance(clutter, Raster) else clutter
        by_class_m = self.land_cover.nearest(xy) if self.land_cover else -1.0
        return np.where(by_class_m < 0, on_land_m * ~self.is_sea(xy), by_class_m)

    def height_m(self, xy: Floats) -> Floats:
        """Return the bare ground's height above the sea, or NaN where it is not known."""
        terrain_m = self.terrain.at(self.terrain.pixels(xy))
        return terrain_m - self.clutter_m(xy) if self.is_surface else terrain_m

    def missing_error(self, xy: Floats, where: str) -> InputError:
        """Return the error for positions without a height. `where` says what lies there."""
        space = Space(bool(self.terrain.crs))
        inner = np.add(self._box, [[1e-3], [-1e-3]])  # A box's text is rounded outwards.
        return InputError(
            f"The terrain has no heights {describe_gap(xy, space)}, {where}. Near the inputs, it "
            f"lies {describe_area(self._box, space)}.",
            Fix("To keep to the terrain", clip=box_text(inner, space)),
            "Or add the missing tiles.",
            Fix("If the rest is sea", settings={"missing_terrain": "sea"}),
            subject="terrain",
        )

    @cached_property
    def _box(self) -> Floats:
        return known_box(self.terrain, Space(bool(self.terrain.crs)))
