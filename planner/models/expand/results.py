"""Every `expand` plan reports its new sites in build order, and the regions left uncovered."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Ints
from planner.core.jit import inner, kernel
from planner.geo.space import Space, coordinates
from planner.models.expand.base import EXISTING, BuildSettings
from planner.plan.plan import Outcome


def add_results(
    outcome: Outcome,
    settings: BuildSettings,
    served: Flags | Floats,
    added: Floats,
    before: float,
    keep_out: shapely.Geometry | None,
) -> None:
    """Add the build order, the uncovered regions and the baseline to a plan's sites and users.

    Args:
        outcome: Its new sites are in build order.
        settings: They say how close the points of one region are.
        served: The share of each user that the plan serves.
        added: The demand that each new site adds to those before it.
        before: The demand that the existing sites serve alone.
        keep_out: The plan keeps these areas, so that `check` needs none of the input files.
    """
    sites, total = outcome.sites, outcome.users["demand"].to_numpy(float).sum()
    curve = sites.loc[sites["type"] != EXISTING, ["build_order", "id", "type", "cost"]]
    curve = curve.rename(columns={"id": "site"}).reset_index(drop=True)
    share = np.minimum(1.0, (before + added.cumsum()) / total)
    curve = curve.assign(added_demand=added, total_cost=curve["cost"].cumsum(), covered_share=share)
    outcome.tables["build_order"] = curve
    outcome.users["region"], outcome.tables["regions"] = _regions(outcome.users, served, settings)
    outcome.details["existing_share"] = float(before / total)
    if keep_out is not None:
        outcome.details["keep_out_wkt"] = keep_out.wkt
    if before:
        sites["baseline_on"] = sites["on"] & (sites["type"] == EXISTING)
        outcome.details["baseline"] = {"method": "existing sites"}


def new_ids(existing: pd.DataFrame, amount: int) -> np.ndarray:
    """Return `new-1`, `new-2` and so on, with a longer prefix if existing sites use that one."""
    prefix = "new-"
    while existing["id"].astype(str).str.fullmatch(rf"{prefix}\d+").any():
        prefix += "new-"
    return np.array([f"{prefix}{number + 1}" for number in range(amount)], dtype=str)


def stacked(old: gpd.GeoDataFrame, new: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return old sites above new ones, whose blanks do not turn the old ones' 7 into 7.0."""
    nullable = {"i": "Int64", "u": "UInt64", "b": "boolean"}
    kinds = {name: old[name].dtype.kind for name in old.columns.difference(new.columns)}
    old = old.astype({name: nullable[kind] for name, kind in kinds.items() if kind in nullable})
    columns = new.columns.union(old.columns, sort=False)
    filled = [part for part in (old, new) if len(part)] or [new]
    return pd.concat(filled, ignore_index=True).reindex(columns=columns)


def cluster(points_m: Floats, within_m: float) -> Ints:
    """Return each point's single-linkage cluster, numbered from 0.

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
    """Join the cubes that touch by union-find, and leave each one's root in `parent`."""
    for pair in range(len(pairs)):
        one, other = pairs[pair, 0], pairs[pair, 1]
        root, other_root = _find(parent, one), _find(parent, other)
        if root != other_root and _touch(points_m, start, one, other, within_m):
            parent[root] = other_root
    for cube in range(len(parent)):
        parent[cube] = _find(parent, cube)


def _regions(
    users: gpd.GeoDataFrame, served: Flags | Floats, settings: BuildSettings
) -> tuple[pd.Series, pd.DataFrame]:
    """Return the region of each user not wholly `served`, and their table, largest first."""
    unserved = users["demand"].to_numpy(float) * (1.0 - served)
    left = np.flatnonzero(unserved > 0)
    space, xy, demand = Space.of(users), coordinates(users)[left], unserved[left]
    labels = cluster(space.cartesian_m(xy), settings.cluster_m * (1 + 1e-9))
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
    table[space.axes] = xy[peak]
    return pd.Series(region, index=left, dtype="Int64"), table
