"""What a map shows, in flat coordinates, before it is a page or a picture."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.render.maps.projection import Projection
from planner.render.palette import GREY

Integers = NDArray[np.integer]
Mark = Literal[
    "cover", "before", "area", "spoke", "line", "dot", "cross", "ring", "site", "gauge", "marker"
]
"""How features are drawn, from the bottom of the map to the top."""
MARKS: tuple[Mark, ...] = get_args(Mark)
MOST_COLOURED_SITES = 150
"""With more sites than this in view, drawings take their `plain` colour."""


@dataclass
class Drawing:
    """Features that share a mark: points (`xy`), ellipses (also `half_axes`) or `shapes`."""

    mark: Mark
    colours: list[str]
    xy: Floats | None = None
    half_axes: Floats | None = None
    shapes: NDArray[np.object_] | None = None
    classes: Integers | None = None
    """Each feature's place in `colours`; without it, all have the first."""
    plain: str | None = None
    """One colour for all, for views in which a colour per site would be noise."""
    amounts: Floats | None = None
    """A dot's demand, a gauge's share, a line's width in pixels, a marker's relative size."""
    site: Integers | None = None
    """The row of the site that each feature is, or belongs to."""
    ids: list[str] | None = None
    """Set where the features are single users."""
    facts: pd.DataFrame | None = None
    """What a click shows, under labels for people."""
    arrows: bool = False
    """Lines are flows, from their first vertex to their last."""
    cell_m: float | None = None
    """Set where each point stands for all the points in a square of this side."""

    def __len__(self) -> int:
        features = self.shapes if self.xy is None else self.xy
        return 0 if features is None else len(features)


class Key(NamedTuple):
    """One line of a legend."""

    mark: Mark
    colour: str
    label: str = ""


@dataclass
class Overlay:
    """What one switch of the legend turns on and off."""

    name: str
    title: str
    drawings: list[Drawing]
    keys: list[Key] = field(default_factory=list)
    note: str = ""
    shown: bool = True

    @property
    def symbol(self) -> Key:
        """Beside the title: grey where the keys below it give the colours."""
        first = self.drawings[0]
        keyed = self.keys and first.mark != "gauge"
        return Key(first.mark, GREY if keyed else first.colours[0])


@dataclass
class Scene:
    projection: Projection
    bounds: Floats
    """The corners of the first view: [[left, bottom], [right, top]]."""
    overlays: list[Overlay]
    site_ids: list[str]
    site_xy: Floats
    usual_reach: float | None
    """The median radius of coverage. Sites are drawn smaller than it, so as not to hide it."""


def outlines(shapes: NDArray[np.object_]) -> list[list[Floats]]:
    """For each line or polygon, the vertices of its parts and holes."""
    parts, owners = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    if (shapely.get_dimensions(parts) == 2).any():
        parts, of_part = shapely.get_rings(parts, return_index=True)
        owners = owners[of_part]
    ends = np.cumsum(shapely.get_num_coordinates(parts))
    found: list[list[Floats]] = [[] for _ in shapes]
    for owner, vertices in zip(
        owners, np.split(shapely.get_coordinates(parts), ends), strict=False
    ):
        found[owner].append(vertices)
    return found
