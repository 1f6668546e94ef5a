"""A scene is what a map shows, in flat coordinates, before it becomes a page or a picture.

Where points are too many to draw or to put in a page, they are merged into squares.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from planner.core.arrays import Flags, Floats
from planner.geo.raster import Raster
from planner.geo.space import GEOD, Space
from planner.plan.presentation import PathProfiles, Periods
from planner.render.scales import GREY, round_step

_MERCATOR_LIMIT_DEG = 85.0511

Integers = NDArray[np.integer]
Mark = Literal[
    "cover", "before", "area", "backup", "spoke", "line", "dot", "cross", "sector", "ring", "site",
    "gauge", "marker",
]  # fmt: skip
"""Features are drawn with these marks, from the bottom of the map to the top."""
MARKS: tuple[Mark, ...] = get_args(Mark)
MOST_COLOURED_SITES = 150
"""With more sites than this in view, drawings take their `plain` colour."""


@dataclass(frozen=True)
class Projection:
    """A `Projection` is Web Mercator, cut opposite the plan. It leaves a local plane as it is."""

    space: Space
    middle_lon: float = 0.0

    @classmethod
    def around(cls, space: Space, xy: Floats) -> "Projection":
        """Return the projection whose cut lies furthest from these points."""
        if not space.geographic or np.ptp(xy[:, 0]) <= 180:
            return cls(space, float(xy[:, 0].mean()))
        lon = np.unique(xy[:, 0].round(1))
        gaps = np.diff(lon, append=lon[0] + 360)
        return cls(space, float(lon[gaps.argmax()] + gaps.max() / 2) % 360 - 180)

    def points(self, xy: Floats) -> Floats:
        """Return the flat coordinates of points, with the shape (points, 2)."""
        if not self.space.geographic:
            return xy
        lon = self.middle_lon + (xy[:, 0] - self.middle_lon + 180) % 360 - 180
        lat = np.clip(xy[:, 1], -_MERCATOR_LIMIT_DEG, _MERCATOR_LIMIT_DEG)
        return GEOD.a * np.column_stack([np.radians(lon), np.arcsinh(np.tan(np.radians(lat)))])

    def inverse(self, flat: Floats) -> Floats:
        """Return the longitudes and latitudes of flat coordinates, or metres on a plane."""
        if not self.space.geographic:
            return flat
        x, y = flat.T / GEOD.a
        return np.degrees(np.column_stack([x, np.arctan(np.sinh(y))]))

    def shapes(self, geometry: NDArray[np.object_]) -> NDArray[np.object_]:
        """Return geometries in flat coordinates."""
        return np.asarray(shapely.transform(geometry, self.points))

    def disks(self, xy: Floats, radius_m: Floats) -> tuple[Floats, Floats]:
        """Return the centres and half-axes of the ellipses that disks on the ground become."""
        north, east, south = (
            self.points(self.space.offset(xy, azimuth, radius_m)) for azimuth in (0, 90, 180)
        )
        centres = np.column_stack([self.points(xy)[:, 0], (north[:, 1] + south[:, 1]) / 2])
        half_axes = np.column_stack([east[:, 0] - centres[:, 0], north[:, 1] - centres[:, 1]])
        return centres, np.abs(half_axes)

    def metres_per_unit(self, y: float) -> float:
        """Return the metres on the ground for one flat unit, at the flat coordinate `y`."""
        return float(1 / np.cosh(y / GEOD.a)) if self.space.geographic else 1.0


@dataclass
class Drawing:
    """A `Drawing` holds points (`xy`), ellipses (also `half_axes`) or `shapes` with one mark."""

    mark: Mark
    colours: list[str]
    xy: Floats | None = None
    half_axes: Floats | None = None
    shapes: NDArray[np.object_] | None = None
    classes: Integers | None = None
    """Each feature has its place in `colours`. Without this, all have the first colour."""
    plain: str | None = None
    """All features take this colour in views where a colour for each site would be noise."""
    amounts: Floats | None = None
    """An amount is a dot's demand, a gauge's share, a line's width in pixels or a mark's size."""
    angles_deg: Floats | None = None
    """Each sector has its azimuth and its beamwidth."""
    site: Integers | None = None
    """Each feature has the row of the site that it is, or belongs to."""
    ids: list[str] | None = None
    """The ids are set if the features are single users."""
    user: Integers | None = None
    """Each feature that is a single user has that user's row."""
    facts: pd.DataFrame | None = None
    """A click shows these figures, under labels for people."""
    arrows: bool = False
    """Lines are flows, from their first vertex to their last."""
    cell_m: float | None = None
    """If this is set, each point stands for all the points in a square of this side."""
    when: Literal["on", "off", "served", "unserved"] | None = None
    """A feature is drawn only in the periods in which its site, or its user, is so."""
    by_load: bool = False
    """Its class follows its site's load from period to period."""

    def __len__(self) -> int:
        features = self.shapes if self.xy is None else self.xy
        return 0 if features is None else len(features)

    def only(self, kept: Flags) -> "Drawing":
        """Return the drawing with only the features that are `kept`."""
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = (np.ndarray, pd.DataFrame)
        cut: dict[str, Any] = {
            name: part[kept] for name, part in parts.items() if isinstance(part, arrays)
        }
        ids = self.ids and [name for name, keep in zip(self.ids, kept, strict=True) if keep]
        return replace(self, **cut, ids=ids)


@dataclass
class Image:
    """An `Image` is a raster, and how its values become colours. Terrain becomes a hillshade."""

    kind: Literal["terrain", "level", "site", "class"]
    raster: Raster
    colours: list[str | None] = field(default_factory=list)
    """Each class has a colour, or None to stay clear."""
    breaks: list[float] = field(default_factory=list)
    """These values part the classes of a level. The other kinds need none."""
    unit: str = ""
    labels: list[str] = field(default_factory=list)
    quantity: str = ""
    """This names what the values measure, without its unit."""
    layer: str = ""
    """This names the layer of cells that it is of, and is empty for the best of all layers."""


class Key(NamedTuple):
    """A `Key` is one line of a legend."""

    mark: Mark | Literal["image", "terrain"]
    colour: str
    label: str = ""


@dataclass
class Overlay:
    """An `Overlay` is what one switch of the legend turns on and off."""

    name: str
    title: str
    drawings: list[Drawing]
    keys: list[Key] = field(default_factory=list)
    note: str = ""
    shown: bool = True
    image: Image | None = None
    before: bool = False
    """It belongs to the view before the plan."""

    @property
    def symbol(self) -> Key:
        """Return the symbol beside the title, which is grey if the keys below give the colours."""
        if self.image:
            return Key("terrain" if self.image.kind == "terrain" else "image", GREY)
        first = self.drawings[0]
        keyed = self.keys and first.mark != "gauge"
        return Key(first.mark, GREY if keyed else first.colours[0])


@dataclass
class Sites:
    """`Sites` holds what the map knows of the sites, with a row for each."""

    ids: list[str]
    xy: Floats
    on: Flags
    classes: Integers
    """Each site has a place among the colours that tell neighbours apart."""
    user_counts: Integers
    facts: pd.DataFrame


@dataclass
class Scene:
    """A `Scene` holds all that one map shows."""

    projection: Projection
    bounds: Floats
    """The first view has these corners: [[left, bottom], [right, top]]."""
    overlays: list[Overlay]
    sites: Sites
    usual_reach: float | None = None
    """This is the median radius of coverage. Sites are drawn smaller, so as not to hide it."""
    site_noun: str = "site"
    user_noun: str = "user"
    paths: PathProfiles | None = None
    periods: Periods | None = None
    assignments: pd.DataFrame | None = None
    """If users may have several sites, this has `user` and `site` rows, `share` and `rank`."""

    def showing(self, *names: str) -> "Scene":
        """Return the scene with only these overlays and any terrain, all of them shown."""
        kept = (overlay for overlay in self.overlays if overlay.name in (*names, "terrain"))
        return replace(self, overlays=[replace(overlay, shown=True) for overlay in kept])

    def in_first_period(self, drawing: Drawing) -> Drawing:
        """Return the features of a drawing that show in the period that the map opens on."""
        if self.periods is None or drawing.when is None:
            return drawing
        assert drawing.site is not None
        if drawing.when in ("on", "off"):
            return drawing.only(self.sites.on[drawing.site] == (drawing.when == "on"))
        return drawing.only((drawing.site >= 0) == (drawing.when == "served"))


def outlines(shapes: NDArray[np.object_]) -> list[list[Floats]]:
    """Return the vertices of the parts and holes of each line or polygon."""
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


def merge_points(drawing: Drawing, side: float, metres_per_unit: float) -> Drawing:
    """Return one point for each square in use, with its total amount and its heaviest colour."""
    assert drawing.xy is not None
    amounts = np.ones(len(drawing)) if drawing.amounts is None else drawing.amounts
    squares = np.floor(drawing.xy / side)
    square, _ = pd.factorize(squares[:, 0] + 1j * squares[:, 1])
    heaviest = pd.Series(amounts).groupby(square).idxmax().to_numpy()
    return Drawing(
        drawing.mark,
        drawing.colours,
        xy=(squares[heaviest] + 0.5) * side,
        classes=None if drawing.classes is None else drawing.classes[heaviest],
        plain=drawing.plain,
        amounts=np.bincount(square, amounts).astype(float),
        site=None if drawing.site is None else drawing.site[heaviest],
        facts=pd.DataFrame({"Points in this square": np.bincount(square)}),
        cell_m=side * metres_per_unit,
    )


def together(served: Drawing, unserved: Drawing) -> Drawing:
    """Return all users as one drawing, so that merging shades both kinds on one scale."""
    both = served, unserved
    classes = np.zeros(len(served), int) if served.classes is None else served.classes
    return Drawing(
        "dot",
        served.colours + unserved.colours,
        xy=np.vstack([np.asarray(each.xy) for each in both]),
        classes=np.append(classes, np.full(len(unserved), len(served.colours))),
        amounts=np.concatenate([np.asarray(each.amounts) for each in both]),
    )


def at_most(drawing: Drawing, most: int, metres_per_unit: float) -> Drawing:
    """Return the drawing with at most `most` points, merged on a round grid if it has more."""
    if drawing.mark not in ("dot", "cross") or len(drawing) <= most:
        return drawing
    assert drawing.xy is not None
    # The middle of the data sets the first grid, so that far outliers do not coarsen it.
    low, high = np.quantile(drawing.xy[:: 1 + len(drawing) // 50_000], [0.05, 0.95], axis=0)
    side_m = round_step(max((high - low).max() * metres_per_unit / np.sqrt(most) / 2, 0.01))
    while len(merged := merge_points(drawing, side_m / metres_per_unit, metres_per_unit)) > most:
        side_m = round_step(side_m * 1.5)
    return merged
