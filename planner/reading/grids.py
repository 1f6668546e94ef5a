"""This module spreads the demand of polygons over a regular grid."""

import math

import numpy as np
import shapely

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Option
from planner.core.wording import count, number
from planner.geo.space import Space
from planner.reading import limits
from planner.reading.crs import shapes_in_wgs84
from planner.reading.formats.shapes import POLYGON_TYPES
from planner.reading.layer import Layer


def spread_polygons(layer: Layer, space: Space, cell_m: float | None) -> None:
    """Share each polygon's demand among the grid points inside it, if `cell_m` is given."""
    if "shape" not in layer.places or not layer.located:
        return
    areas = np.isin(shapely.get_type_id(layer.places["shape"].to_numpy()), POLYGON_TYPES)
    if not areas.any():
        return
    polygons = count(int(areas.sum()), "polygon")
    if cell_m is None or layer.role != "users":
        fix = Fix("To spread their demand over a grid", cell_m=Blank("METRES"))
        read = f"{polygons}, each read as one point in its middle."
        layer.note(read, fix if layer.role == "users" else "")
        return
    if "part" in layer.places:
        raise layer.error(Option("cell_m"), " cannot spread polygons that lie among MultiPoints.")
    plane = space.plane_around(layer.xy[areas])
    flat = shapely.make_valid(shapely.transform(shapes_in_wgs84(layer)[areas], plane.to_metres))
    check_cell_count(shapely.area(shapely.envelope(flat)).sum(), cell_m)
    points = list(layer.xy[:, None, :])
    for row, polygon in zip(np.flatnonzero(areas), flat, strict=True):
        points[row] = plane.from_metres(_centres_within(polygon, cell_m))
    layer.split(np.repeat(np.arange(len(layer)), [len(xy) for xy in points]), np.vstack(points))
    layer.note(
        f"{polygons}, each with the demand given for it shared equally among points "
        f"{number(cell_m)} m apart, with ids like 7#2."
    )


def check_cell_count(area_m2: float, cell_m: float) -> None:
    """Refuse a grid of more pixels than a table may have rows."""
    cells = area_m2 / cell_m / cell_m
    if cells > limits.MAX_ROWS:
        size = f" makes a grid of {number(cells, 3)} pixels, and the limit is {limits.MAX_ROWS:,}."
        raise InputError(Option("cell_m", cell_m), f"{size} Use larger pixels.")


def _centres_within(shape: shapely.Geometry, cell_m: float) -> Floats:
    """Return the centres of the pixels in a shape, or one point if it is too small for any."""
    west, south, east, north = np.array(shape.bounds) / cell_m
    columns, rows = np.arange(math.floor(west), east), np.arange(math.floor(south), north)
    x, y = (axis.ravel() for axis in np.meshgrid((columns + 0.5) * cell_m, (rows + 0.5) * cell_m))
    shapely.prepare(shape)
    inside = shapely.intersects_xy(shape, x, y)
    if not inside.any():
        return shapely.get_coordinates(shape.point_on_surface())
    return np.column_stack([x[inside], y[inside]])
