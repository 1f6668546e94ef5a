"""Demand on a regular grid: over the sites of a lone file, or over polygons."""

import math

import numpy as np
import pandas as pd
import shapely

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.core.wording import count, number
from planner.geo.space import Space
from planner.reading import limits
from planner.reading.crs import shapes_in_wgs84
from planner.reading.formats.shapes import POLYGON_TYPES
from planner.reading.layer import Layer
from planner.reading.oddities import far_outliers
from planner.reading.options import FileOptions

GRID_NAME = "the demand grid"
_POINTS_PER_SITE = 8
_FEWEST_POINTS, _MOST_POINTS = 400, 20_000
_ROUND_STEPS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_LEAST_WIDTH_M = 200.0


def grid_over_sites(
    sites: Layer, space: Space, cell_m: float | None, options: FileOptions
) -> Layer:
    """Users at even steps over the convex hull of the sites, far outliers aside."""
    far = far_outliers(sites.xy, space)
    plane = space.plane_around(sites.xy[~far])
    hull = shapely.multipoints(plane.to_metres(sites.xy[~far])).convex_hull
    # Sites along a road, or a single mast, span no area of their own.
    if hull.area <= (hull.length / 50) ** 2:
        hull = hull.buffer(hull.length / 40 or _LEAST_WIDTH_M)
    if cell_m is None:
        wanted = np.clip(_POINTS_PER_SITE * len(sites), _FEWEST_POINTS, _MOST_POINTS)
        cell_m = _round_up(math.sqrt(hull.area / wanted))
    _check_size(np.array([hull]), cell_m)
    xy = plane.from_metres(_centres_within(hull, cell_m))
    users = Layer(GRID_NAME, options, sites.log, crs=sites.crs)
    users.fill(pd.DataFrame(index=range(len(xy))))
    users.move_to(xy)
    aside = f", {count(int(far.sum()), 'far outlier')} aside" if far.any() else ""
    sites.log.notes.append(
        f"No users were given, so the demand is a regular grid of {count(len(xy), 'point')}, "
        f"{number(cell_m)} m apart (--cell-m), over the area that the sites span{aside}."
    )
    return users


def spread_polygons(layer: Layer, space: Space, cell_m: float | None) -> None:
    """Share each polygon of demand among the grid points inside it, if a cell size is given."""
    if "shape" not in layer.places or not layer.located:
        return
    areas = np.isin(shapely.get_type_id(layer.places["shape"].to_numpy()), POLYGON_TYPES)
    if not areas.any():
        return
    polygons = count(int(areas.sum()), "polygon")
    if cell_m is None or layer.role != "users":
        hint = " (--cell-m spreads their demand over a grid)" if layer.role == "users" else ""
        layer.note(f"{polygons}, each read as one point in its middle{hint}.")
        return
    if "part" in layer.places:
        raise layer.error("--cell-m cannot spread polygons that share a file with MultiPoints.")
    plane = space.plane_around(layer.xy[areas])
    flat = shapely.make_valid(shapely.transform(shapes_in_wgs84(layer)[areas], plane.to_metres))
    _check_size(flat, cell_m)
    points = list(layer.xy[:, None, :])
    for row, polygon in zip(np.flatnonzero(areas), flat, strict=True):
        points[row] = plane.from_metres(_centres_within(polygon, cell_m))
    layer.split(np.repeat(np.arange(len(layer)), [len(xy) for xy in points]), np.vstack(points))
    layer.note(
        f"{polygons}, each with the demand given for it shared equally among points "
        f"{number(cell_m)} m apart, with ids like 7#2."
    )


def _round_up(length_m: float) -> float:
    power = 10.0 ** math.floor(math.log10(length_m))
    return next(step * power for step in _ROUND_STEPS if step * power >= length_m)


def _check_size(shapes: np.ndarray, cell_m: float) -> None:
    cells = shapely.area(shapely.envelope(shapes)).sum() / cell_m / cell_m
    if cells > limits.MAX_ROWS:
        raise InputError(
            f"--cell-m {number(cell_m)} makes a grid of {number(cells, 3)} cells, and the limit is "
            f"{limits.MAX_ROWS:,}. Use larger cells."
        )


def _centres_within(shape: shapely.Geometry, cell_m: float) -> Floats:
    """The centres of the cells inside a shape; one point if it is too small to hold any."""
    west, south, east, north = np.array(shape.bounds) / cell_m
    columns, rows = np.arange(math.floor(west), east), np.arange(math.floor(south), north)
    x, y = (axis.ravel() for axis in np.meshgrid((columns + 0.5) * cell_m, (rows + 0.5) * cell_m))
    shapely.prepare(shape)
    inside = shapely.intersects_xy(shape, x, y)
    if not inside.any():
        return shapely.get_coordinates(shape.point_on_surface())
    return np.column_stack([x[inside], y[inside]])
