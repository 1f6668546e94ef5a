"""This module finds hilltops and viewpoints, where an antenna sees far.

The ground is cut into blocks. Each offers its highest point, and the point that stands highest
above its surroundings, which finds ridges and shoulders. On flat ground, both are its middle.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats
from planner.geo.space import Plane
from planner.network.ground import Ground

_LATTICE_PER_PICK = 250
"""So many heights are read for each pick. More find a summit more exactly, and take longer."""
_SURROUNDINGS_M = 300.0
"""This is the scale of a viewpoint. Smaller finds every knoll, and larger only the summits."""


def land_height_m(xy: Floats, ground: Ground | None) -> Floats:
    """Return heights, with NaN off the terrain and on the sea, which rasters give as exactly 0.

    With no terrain, every height is 0.
    """
    if ground is None or not len(xy):
        return np.zeros(len(xy))
    has_land = np.nanmax(np.abs(ground.terrain.values)) > 0
    return np.where(ground.is_sea(xy) & has_land, np.nan, ground.height_m(xy))


def high_points(
    plane: Plane,
    near_xy: Floats,
    near_m: float,
    amount: int,
    ground: Ground | None,
    is_allowed: Callable[[Floats], Flags],
) -> Floats:
    """Return two allowed points from each of about `amount` blocks within `near_m` of `near_xy`."""
    points_m = plane.to_metres(near_xy)
    low_m, span_m = points_m.min(axis=0) - near_m, np.ptp(points_m, axis=0) + 2 * near_m
    step_m = math.sqrt(span_m.prod() / (_LATTICE_PER_PICK * max(amount, 200)))
    shape = tuple((span_m // step_m).astype(int) + 1)
    index = np.indices(shape).reshape(2, -1).T
    lattice_m = low_m + step_m * index
    away_m = KDTree(points_m).query(lattice_m, distance_upper_bound=near_m)[0]
    near = np.flatnonzero(away_m < np.inf)
    xy = plane.from_metres(lattice_m[near])
    height_m = land_height_m(xy, ground)
    known = np.isfinite(height_m)
    near, xy, height_m = near[known], xy[known], height_m[known]

    def smoothed(values: Floats | float) -> Floats:
        grid = np.zeros(len(index))
        grid[near] = values
        sigma = max(1.0, min(_SURROUNDINGS_M, near_m) / step_m)
        return np.asarray(ndimage.gaussian_filter(grid.reshape(shape), sigma).ravel()[near])

    relief_m = height_m - smoothed(height_m) / smoothed(1.0)
    allowed = np.flatnonzero(is_allowed(xy))
    side = max(1.0, math.sqrt(len(allowed) / amount))
    place = index[near[allowed]] / side
    block, off_centre = np.floor(place) @ (1, 1j), np.hypot(*(place % 1 - 0.5).T)
    tops = []
    for score_m in (height_m, relief_m):
        order = np.lexsort((off_centre, -score_m[allowed].round(2)))
        tops.append(allowed[order[np.unique(block[order], return_index=True)[1]]])
    return xy[np.concatenate(tops)]
