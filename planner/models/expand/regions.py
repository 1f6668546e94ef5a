"""Uncovered demand in regions: points within a distance of each other, transitively."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.core.jit import inner, kernel
from planner.models.expand.frame import Frame
from planner.models.expand.problem import Ints
from planner.models.expand.reach import point_at, squared_distance


def cluster(points_m: Floats, within_m: float) -> Ints:
    """A label for each point, from 0 up.

    Points in a cube whose diagonal is `within_m` belong together, so only cubes need joining,
    each with those up to two steps away, and the first close pair of points settles it.
    """
    if not len(points_m):
        return np.zeros(0, dtype=np.int64)
    within_m = max(within_m, 1e-12 * float(np.abs(points_m).max())) or 1.0
    cubes = np.floor((points_m - points_m.min(axis=0)) / (within_m / 1.7321))
    order = np.lexsort(cubes.T)
    is_first = np.diff(cubes[order], axis=0, prepend=-1).any(axis=1)
    pairs = KDTree(cubes[order[is_first]]).query_pairs(2.5, p=np.inf, output_type="ndarray")
    root = np.arange(is_first.sum())
    _join(points_m[order], np.flatnonzero(np.append(is_first, True)), pairs, within_m, root)
    labels = np.empty(len(points_m), dtype=np.int64)
    labels[order] = np.unique(root, return_inverse=True)[1][is_first.cumsum() - 1]
    return labels


@inner
def _find(parent: Ints, cube: int) -> int:
    while parent[cube] != cube:
        parent[cube] = parent[parent[cube]]
        cube = parent[cube]
    return cube


@inner
def _touch(points_m: Floats, start: Ints, one: int, other: int, within_m: float) -> bool:
    for row in range(start[one], start[one + 1]):
        point = point_at(points_m, row)
        for other_row in range(start[other], start[other + 1]):
            if squared_distance(points_m, other_row, point) <= within_m * within_m:
                return True
    return False


@kernel
def _join(points_m: Floats, start: Ints, pairs: Ints, within_m: float, parent: Ints) -> None:
    """Union-find over cubes, each a range of the points. Leaves each one's root in `parent`."""
    for pair in range(len(pairs)):
        one, other = pairs[pair, 0], pairs[pair, 1]
        root, other_root = _find(parent, one), _find(parent, other)
        if root != other_root and _touch(points_m, start, one, other, within_m):
            parent[root] = other_root
    for cube in range(len(parent)):
        parent[cube] = _find(parent, cube)


def ranked_regions(
    frame: Frame, xy: Floats, demand: Floats, within_m: float
) -> tuple[Ints, pd.DataFrame]:
    """Each point's region, and their table. Region 1 has the most demand."""
    labels = cluster(frame.points_m(xy), float(frame.chord_m(within_m)))
    totals = np.bincount(labels, demand).astype(float)
    ranking = np.argsort(-totals, kind="stable")
    region = np.argsort(ranking)[labels] + 1
    heaviest_first = np.lexsort((-demand, region))
    peak = heaviest_first[np.unique(region[heaviest_first], return_index=True)[1]]
    table = pd.DataFrame(
        {
            "region": np.arange(1, len(totals) + 1),
            "demand": totals[ranking],
            "user_count": np.bincount(labels)[ranking],
        }
    )
    table[["lon", "lat"] if frame.space.geographic else ["x", "y"]] = xy[peak]
    return region, table
