"""Cutting the input down to a study area: --clip."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.geo.space import Space
from planner.reading.crs import in_degree_range, project, settle_crs, shapes_in_wgs84
from planner.reading.formats import open_layer
from planner.reading.layer import Layer, Log
from planner.reading.locate import read_wkt
from planner.reading.options import LOCAL, FileOptions
from planner.reading.shapes import WKT_START, keep_areas

_EDGES_PER_SIDE = 32
_LONGEST_EDGE_M = 500
"""An edge that is straight on a map bends in degrees; pieces this short, by millimetres."""


@dataclass(frozen=True)
class Area:
    """A study area in the inputs' space. Over the antimeridian, its longitudes run past 180."""

    shape: shapely.Geometry
    space: Space
    label: str = "--clip"

    def holds(self, xy: Floats) -> NDArray[np.bool_]:
        shapely.prepare(self.shape)
        turns = (0, 360, -360) if self.space.geographic else (0,)
        x, y = xy.T
        return np.any([shapely.intersects_xy(self.shape, x + turn, y) for turn in turns], axis=0)


def clip_area(clip: Any, layers: Sequence[Layer], space: Space, log: Log) -> Area | None:
    """What --clip names. A box that is not in degrees is in the CRS of a projected input."""
    if clip is None:
        return None
    if isinstance(clip, shapely.Geometry):
        return Area(clip, space)
    projected = next((layer.crs for layer in layers if layer.crs and layer.crs.is_projected), None)
    is_file = isinstance(clip, PathLike | pd.DataFrame) or (
        isinstance(clip, str) and (Path(clip).exists() or re.search(r"\.[A-Za-z]+$", clip))
    )
    if is_file:
        return Area(read_polygons(clip, space, projected.srs if projected else None, log), space)
    return Area(_box(clip, space, projected), space)


def _box(clip: Any, space: Space, projected: pyproj.CRS | None) -> shapely.Geometry:
    usage = f"--clip needs WEST,SOUTH,EAST,NORTH or a polygon file, not '{clip}'"
    try:
        parts = re.split(r"[,;\s]+", clip.strip(" ()[]")) if isinstance(clip, str) else clip
        west, south, east, north = (float(part) for part in parts)
    except (TypeError, ValueError):
        raise InputError(f"{usage}.") from None
    in_degrees = (
        space.geographic and in_degree_range(np.array([[west, south], [east, north]])).all()
    )
    if in_degrees and west > 0 > east:
        east += 360
    if not (west < east and south < north and np.isfinite([west, south, east, north]).all()):
        raise InputError(f"{usage}: west must be less than east, and south less than north.")
    box = shapely.box(west, south, east, north)
    if in_degrees or not space.geographic:
        return box
    if projected is None:
        raise InputError(f"{usage}: the input is in degrees, longitude first, and this box is not.")
    outline = shapely.segmentize(box, box.length / (4 * _EDGES_PER_SIDE))
    return shapely.transform(outline, lambda xy: project(xy, projected))


@contextmanager
def side_file() -> Iterator[None]:
    """Messages suggest flags, which apply to the main input alone."""
    try:
        yield
    except InputError as error:
        message = str(error).replace(", or add --skip-bad-rows", "")
        if "--" not in message:
            raise InputError(message) from None
        raise InputError(
            f"{message} (This is a side file, which no flag reaches: edit it.)"
        ) from None


@side_file()
def read_polygons(
    source: Any, space: Space, fallback_crs: str | None, log: Log
) -> shapely.Geometry:
    """The union of a file's polygons. Bare coordinates that are not degrees get `fallback_crs`."""
    layer = open_layer(
        source, FileOptions(role="area"), Log(notes=log.notes, warnings=log.warnings)
    )
    if any(re.match(WKT_START, header, re.IGNORECASE) for header in layer.table):
        raise layer.error("its first shape stands where the header should. Put 'wkt' above it.")
    if "shape" not in layer.places and not read_wkt(layer):
        raise layer.error("it has no geometry, and an area needs polygons.")
    keep_areas(layer)
    layer.move_to(shapely.bounds(layer.places["shape"].to_numpy())[:, :2])
    layer.options = beside(layer, space, fallback_crs)
    settle_crs([layer], space)
    if layer.crs and layer.crs.is_projected:
        layer.places["shape"] = shapely.segmentize(layer.places["shape"], _LONGEST_EDGE_M)
    shapes = shapely.make_valid(shapes_in_wgs84(layer), method="structure", keep_collapsed=False)
    return shapely.union_all(shapes)


def beside(layer: Layer, space: Space, fallback_crs: str | None) -> FileOptions:
    """The options under which a located side file lies in the same space as the inputs."""
    if not space.geographic:
        return FileOptions(role=layer.role, crs=LOCAL)
    degrees = in_degree_range(layer.xy).all()
    return FileOptions(role=layer.role, crs=None if degrees else fallback_crs)


def apply_clip(layer: Layer, area: Area) -> None:
    if not layer.located:
        raise layer.error("--clip needs positions, and this file has none.")
    inside = area.holds(layer.xy)
    if not inside.any():
        raise layer.error(
            f"none of its {layer.role} is inside --clip. They lie within "
            f"{box_text(layer.xy, area.space)} (west, south, east, north)."
        )
    layer.select(inside, "--clip")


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
