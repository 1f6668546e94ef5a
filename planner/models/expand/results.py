"""What every expand plan reports: its new sites in build order, and the regions left uncovered."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Ints
from planner.core.errors import InputError
from planner.core.jit import inner, kernel
from planner.core.run import Run
from planner.geo.space import Space, coordinates
from planner.plan.plan import Outcome

LEAST_COST = 1e-100
"""What a free site is taken to cost, where sites are ranked by their gain for the money."""


def demand_of(users: pd.DataFrame) -> Floats:
    demand = users["demand"].to_numpy(dtype=float)
    if not demand.any():
        raise InputError("Every user's demand is 0. Name its column: --column users.demand=...")
    return demand


def share_text(share: float) -> str:
    """Rounded down, so that a near miss never reads as the target."""
    return f"{math.floor(share * 1e5 + 1e-6) / 1e3:g}%"


def best_first(
    items: Iterable[int], worth: Callable[[int], float], slack: float = 0.0
) -> Iterator[int]:
    """Each item when it is worth the most, or within a share `slack` of that.

    Taking an item may lower the worth of others, but never raise it, so only the leader is valued
    again (Minoux, "Accelerated greedy algorithms for maximizing submodular set functions").
    """
    queue = sorted((-worth(item), item) for item in items)
    while queue:
        _, item = heapq.heappop(queue)
        now = worth(item)
        if queue and now < -queue[0][0] * (1 - slack):
            heapq.heappush(queue, (-now, item))
        else:
            yield item


def announcer(run: Run) -> Callable[[Callable[[], Outcome]], None]:
    """Passes plans on to whoever watches the run, but spends at most a fifth of the time on it."""
    next_s = 0.0

    def announce(outcome: Callable[[], Outcome]) -> None:
        nonlocal next_s
        if run.on_plan and (started_s := run.elapsed_s) >= next_s:
            run.on_plan(outcome())
            next_s = run.elapsed_s + 4 * (run.elapsed_s - started_s)

    return announce


def new_ids(existing: pd.DataFrame, amount: int) -> np.ndarray:
    """`new-1`, `new-2` and so on, with a longer prefix if the existing sites use that one."""
    prefix = "new-"
    while existing["id"].astype(str).str.fullmatch(rf"{prefix}\d+").any():
        prefix += "new-"
    return np.array([f"{prefix}{number + 1}" for number in range(amount)], dtype=str)


def stacked(old: gpd.GeoDataFrame, new: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The input's own columns are blank for new sites, which must not turn 7 into 7.0."""
    nullable = {"i": "Int64", "u": "UInt64", "b": "boolean"}
    kinds = {name: old[name].dtype.kind for name in old.columns.difference(new.columns)}
    old = old.astype({name: nullable[kind] for name, kind in kinds.items() if kind in nullable})
    columns = new.columns.union(old.columns, sort=False)
    filled = [part for part in (old, new) if len(part)] or [new]
    return pd.concat(filled, ignore_index=True).reindex(columns=columns)


def build_curve(new: pd.DataFrame, added: Floats, before: float, total: float) -> pd.DataFrame:
    """`before` is the demand that the existing sites cover, of `total`."""
    curve = pd.DataFrame(new[["build_order", "id", "type", "cost"]])
    return curve.rename(columns={"id": "site"}).assign(
        added_demand=added,
        total_cost=new["cost"].cumsum(),
        covered_share=np.minimum(1.0, (before + added.cumsum()) / total),
    )


def cluster(points_m: Floats, within_m: float) -> Ints:
    """Single-linkage clusters: a label for each point, from 0 up.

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
        for other_row in range(start[other], start[other + 1]):
            squared = 0.0
            for axis in range(3):
                squared += (points_m[other_row, axis] - points_m[row, axis]) ** 2
            if squared <= within_m * within_m:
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
    users: gpd.GeoDataFrame, served: Flags | Floats, points_m: Floats, within_m: float
) -> tuple[pd.Series, pd.DataFrame]:
    """The region of each user that is not wholly `served`, and their table, largest first."""
    unserved = users["demand"].to_numpy(float) * (1.0 - served)
    left = np.flatnonzero(unserved > 0)
    labels, demand = cluster(points_m[left], within_m), unserved[left]
    totals = np.bincount(labels, demand).astype(float)
    ranking = np.argsort(-totals, kind="stable")
    region = np.argsort(ranking)[labels] + 1
    heaviest_first = np.lexsort((-demand, region))
    peak = heaviest_first[np.unique(region[heaviest_first], return_index=True)[1]]
    table = pd.DataFrame(
        {
            "region": np.arange(1, len(totals) + 1),
            "demand": totals[ranking],
            "share": totals[ranking] / users["demand"].to_numpy(float).sum(),
            "user_count": np.bincount(labels)[ranking],
        }
    )
    axes = ["lon", "lat"] if Space.of(users).geographic else ["x", "y"]
    table[axes] = coordinates(users)[left[peak]]
    return pd.Series(region, index=left, dtype="Int64"), table
