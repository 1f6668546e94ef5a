"""From the chosen sites to a plan's tables: build order, who serves whom, uncovered regions."""

import heapq
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from planner.core.arrays import Floats, Ints
from planner.core.jit import inner, kernel
from planner.geo.space import coordinates
from planner.models.expand import AZIMUTH_COLUMNS, EXISTING, MODEL
from planner.models.expand.formulation import CandidateBuilder, PosedProblem
from planner.models.expand.grid import LocalFrame
from planner.models.expand.problem import AZIMUTHS, KIND, POSITION, Sites, index_demand
from planner.models.expand.reach import coverage_matrix, point_at, squared_distance
from planner.plan.plan import Outcome
from planner.plan.tables import with_position_columns


def outcome_for(builder: CandidateBuilder, posed: PosedProblem, built: Sites) -> Outcome:
    """A user stays with an existing site that covers it, and else takes the nearest new one."""
    weight, space = builder.weight, builder.frame.space
    covers, cost = _coverage(builder, posed, built), builder.rules.cost[built[:, KIND]]
    order, added = build_order(covers, weight * builder.pending, cost)
    built, covers = built[order], covers[order]
    new = _new_sites(builder, posed, built)
    old = builder.inputs.sites
    old = old.assign(on=old["status"] != "off", type=EXISTING, cost=0.0)
    sites = _stacked(old, new)

    site_xy, site = coordinates(sites), builder.existing_site.copy()
    links = covers.tocoo()
    link_m = space.distance_m(site_xy[len(old) + links.row], builder.user_xy[links.col])
    nearest_first = np.argsort(link_m, kind="stable")
    reached, first = np.unique(links.col[nearest_first], return_index=True)
    nearest = len(old) + links.row[nearest_first[first]]
    site[reached] = np.where(site[reached] < 0, nearest, site[reached])
    served = site >= 0
    sites["load"] = np.bincount(site[served], weight[served], len(sites)).astype(float)
    distance_m = np.full(len(site), np.nan)
    distance_m[served] = space.distance_m(site_xy[site[served]], builder.user_xy[served])

    left = np.flatnonzero(~served & (weight > 0))
    region, regions = ranked_regions(
        builder.frame, builder.user_xy[left], weight[left], builder.settings["cluster_m"]
    )
    regions.insert(2, "share", regions["demand"] / weight.sum())
    users = builder.inputs.users.assign(
        site=np.append(sites["id"].to_numpy(object), np.array([None]))[site],
        distance_m=distance_m,
        region=pd.Series(region, index=left, dtype="Int64"),
    )
    has_budget = builder.settings["budget"] is not None
    outcome = Outcome(
        sites=sites,
        users=users,
        objective=float(weight[~served].sum() if has_budget else cost.sum()),
        tables={"build_order": _curve(builder, new, added), "regions": regions},
        details=_details(builder),
    )
    if outcome.details["existing_share"]:
        sites["baseline_on"] = sites["on"] & (sites["type"] == EXISTING)
        sites["baseline_radius_m"] = sites["radius_m"].where(sites["baseline_on"])
        outcome.details["baseline"] = {"method": "existing sites"}
    if builder.candidates is not None:
        outcome.tables["candidates"] = with_position_columns(builder.candidates[["id", "geometry"]])
    return outcome


def build_order(covers: csr_array, weight: Floats, cost: Floats) -> tuple[Ints, Floats]:
    """The sites, each adding the most for its cost to those before it, and what each adds."""
    open_weight, order, added = weight.copy(), [], []
    queue = sorted((-gain, site) for site, gain in enumerate((covers @ weight / cost).tolist()))
    while queue:
        _, site = heapq.heappop(queue)
        users = covers.indices[covers.indptr[site] : covers.indptr[site + 1]]
        gain = open_weight[users].sum()
        if queue and -gain / cost[site] > queue[0][0]:
            heapq.heappush(queue, (-gain / cost[site], site))
            continue
        open_weight[users] = 0.0
        order.append(site)
        added.append(gain)
    return np.array(order, dtype=np.int64), np.array(added, dtype=float)


def _coverage(builder: CandidateBuilder, posed: PosedProblem, built: Sites) -> csr_array:
    """Sites by the input's users, those with no demand too."""
    everyone = np.ones(len(builder.user_xy))
    demand, rows = index_demand(builder.user_points_m, everyone, builder.radius_m.min())
    covers = coverage_matrix(posed.problem._replace(demand=demand), built, everyone)
    return csr_array((covers.data, rows[covers.indices], covers.indptr), shape=covers.shape)


def _new_sites(builder: CandidateBuilder, posed: PosedProblem, built: Sites) -> gpd.GeoDataFrame:
    position, kind = built[:, POSITION], built[:, KIND]
    prefix = "new-"
    while builder.inputs.sites["id"].astype(str).str.fullmatch(rf"{prefix}\d+").any():
        prefix += "new-"
    rank = np.arange(1, len(built) + 1)
    columns = {
        "id": np.array([f"{prefix}{number}" for number in rank], dtype=str),
        "on": True,
        "type": np.array(builder.type_names)[kind],
        "radius_m": builder.radius_m[kind],
        "cost": builder.rules.cost[kind],
        "build_order": pd.array(rank, dtype="Int64"),
        "status": "candidate",
    }
    if builder.rules.sectored:
        columns |= zip(AZIMUTH_COLUMNS, np.sort(built[:, AZIMUTHS]).T.astype(float), strict=True)
    if builder.candidates is not None:
        columns["candidate"] = builder.candidates["id"].to_numpy()[posed.position_rows[position]]
    points = builder.frame.space.points(posed.position_xy[position])
    return gpd.GeoDataFrame(columns, geometry=points)


def _stacked(old: gpd.GeoDataFrame, new: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The input's own columns are blank for new sites, which must not turn 7 into 7.0."""
    nullable = {"i": "Int64", "u": "UInt64", "b": "boolean"}
    kinds = {name: old[name].dtype.kind for name in old.columns.difference(new.columns)}
    old = old.astype({name: nullable[kind] for name, kind in kinds.items() if kind in nullable})
    columns = new.columns.union(old.columns, sort=False)
    filled = [part for part in (old, new) if len(part)] or [new]
    return pd.concat(filled, ignore_index=True).reindex(columns=columns)


def _curve(builder: CandidateBuilder, new: gpd.GeoDataFrame, added: Floats) -> pd.DataFrame:
    before = builder.weight[builder.existing_site >= 0].sum()
    curve = pd.DataFrame(new[["build_order", "id", "type", "cost"]])
    return curve.rename(columns={"id": "site"}).assign(
        added_demand=added,
        total_cost=new["cost"].cumsum(),
        covered_share=np.minimum(1.0, (before + added.cumsum()) / builder.weight.sum()),
    )


def _details(builder: CandidateBuilder) -> dict[str, Any]:
    """With the grid and the keep-out areas, `check` needs none of the input files."""
    share = builder.weight[builder.existing_site >= 0].sum() / builder.weight.sum()
    details: dict[str, Any] = {
        "existing_share": float(share),
        "objective_label": MODEL.objective_under(builder.settings),
    }
    if builder.candidates is None:
        grid = builder.grid
        box = "map" if grid.degrees is None else "degrees"
        details["grid"] = {"step_m": grid.step_m, "crs": grid.crs, "box": box}
    if builder.keep_out is not None:
        details["keep_out_wkt"] = builder.keep_out.wkt
    return details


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
    frame: LocalFrame, xy: Floats, demand: Floats, within_m: float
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
