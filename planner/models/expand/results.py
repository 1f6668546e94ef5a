"""From the chosen sites to a plan's tables: build order, who serves whom, and what is left."""

import heapq
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from planner.core.arrays import Floats
from planner.geo.space import coordinates
from planner.models.expand import AZIMUTH_COLUMNS, EXISTING, MODEL
from planner.models.expand.formulation import Survey, Task
from planner.models.expand.problem import AZIMUTHS, KIND, POSITION, Ints, Sites, index_demand
from planner.models.expand.reach import coverage_matrix
from planner.models.expand.regions import ranked_regions
from planner.plan.plan import Outcome
from planner.plan.tables import with_position_columns


def outcome_for(survey: Survey, task: Task, built: Sites) -> Outcome:
    """A user stays with an existing site that covers it, and else takes the nearest new one."""
    weight, space = survey.weight, survey.frame.space
    covers, cost = _coverage(survey, task, built), survey.rules.cost[built[:, KIND]]
    order, added = build_order(covers, weight * survey.pending, cost)
    built, covers = built[order], covers[order]
    new = _new_sites(survey, task, built)
    old = survey.inputs.sites
    old = old.assign(on=old["status"] != "off", type=EXISTING, cost=0.0)
    sites = _stacked(old, new)

    site_xy, site = coordinates(sites), survey.existing_site.copy()
    links = covers.tocoo()
    link_m = space.distance_m(site_xy[len(old) + links.row], survey.user_xy[links.col])
    nearest_first = np.argsort(link_m, kind="stable")
    reached, first = np.unique(links.col[nearest_first], return_index=True)
    nearest = len(old) + links.row[nearest_first[first]]
    site[reached] = np.where(site[reached] < 0, nearest, site[reached])
    served = site >= 0
    sites["load"] = np.bincount(site[served], weight[served], len(sites)).astype(float)
    distance_m = np.full(len(site), np.nan)
    distance_m[served] = space.distance_m(site_xy[site[served]], survey.user_xy[served])

    left = np.flatnonzero(~served & (weight > 0))
    region, regions = ranked_regions(
        survey.frame, survey.user_xy[left], weight[left], survey.settings["cluster_m"]
    )
    regions.insert(2, "share", regions["demand"] / weight.sum())
    users = survey.inputs.users.assign(
        site=np.append(sites["id"].to_numpy(object), np.array([None]))[site],
        distance_m=distance_m,
        region=pd.Series(region, index=left, dtype="Int64"),
    )
    has_budget = survey.settings["budget"] is not None
    outcome = Outcome(
        sites=sites,
        users=users,
        objective=float(weight[~served].sum() if has_budget else cost.sum()),
        tables={"build_order": _curve(survey, new, added), "regions": regions},
        details=_details(survey),
    )
    if outcome.details["existing_share"]:
        sites["baseline_on"] = sites["on"] & (sites["type"] == EXISTING)
        sites["baseline_radius_m"] = sites["radius_m"].where(sites["baseline_on"])
        outcome.details["baseline"] = {"method": "existing sites"}
    if survey.candidates is not None:
        outcome.tables["candidates"] = with_position_columns(survey.candidates[["id", "geometry"]])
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


def _coverage(survey: Survey, task: Task, built: Sites) -> csr_array:
    """Sites by the input's users, those with no demand too."""
    everyone = np.ones(len(survey.user_xy))
    demand, rows = index_demand(survey.user_points_m, everyone, survey.radius_m.min())
    covers = coverage_matrix(task.problem._replace(demand=demand), built, everyone)
    return csr_array((covers.data, rows[covers.indices], covers.indptr), shape=covers.shape)


def _new_sites(survey: Survey, task: Task, built: Sites) -> gpd.GeoDataFrame:
    position, kind = built[:, POSITION], built[:, KIND]
    prefix = "new-"
    while survey.inputs.sites["id"].astype(str).str.fullmatch(rf"{prefix}\d+").any():
        prefix += "new-"
    rank = np.arange(1, len(built) + 1)
    columns = {
        "id": np.array([f"{prefix}{number}" for number in rank], dtype=str),
        "on": True,
        "type": np.array(survey.type_names)[kind],
        "radius_m": survey.radius_m[kind],
        "cost": survey.rules.cost[kind],
        "build_order": pd.array(rank, dtype="Int64"),
        "status": "candidate",
    }
    if survey.rules.sectored:
        columns |= zip(AZIMUTH_COLUMNS, np.sort(built[:, AZIMUTHS]).T.astype(float), strict=True)
    if survey.candidates is not None:
        columns["candidate"] = survey.candidates["id"].to_numpy()[task.position_rows[position]]
    points = survey.frame.space.points(task.position_xy[position])
    return gpd.GeoDataFrame(columns, geometry=points)


def _stacked(old: gpd.GeoDataFrame, new: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The input's own columns are blank for new sites, which must not turn 7 into 7.0."""
    nullable = {"i": "Int64", "u": "UInt64", "b": "boolean"}
    kinds = {name: old[name].dtype.kind for name in old.columns.difference(new.columns)}
    old = old.astype({name: nullable[kind] for name, kind in kinds.items() if kind in nullable})
    columns = new.columns.union(old.columns, sort=False)
    filled = [part for part in (old, new) if len(part)] or [new]
    return pd.concat(filled, ignore_index=True).reindex(columns=columns)


def _curve(survey: Survey, new: gpd.GeoDataFrame, added: Floats) -> pd.DataFrame:
    before = survey.weight[survey.existing_site >= 0].sum()
    curve = pd.DataFrame(new[["build_order", "id", "type", "cost"]])
    return curve.rename(columns={"id": "site"}).assign(
        added_demand=added,
        total_cost=new["cost"].cumsum(),
        covered_share=np.minimum(1.0, (before + added.cumsum()) / survey.weight.sum()),
    )


def _details(survey: Survey) -> dict[str, Any]:
    """With the grid and the keep-out areas, `check` needs none of the input files."""
    share = survey.weight[survey.existing_site >= 0].sum() / survey.weight.sum()
    details: dict[str, Any] = {
        "existing_share": float(share),
        "objective_label": MODEL.objective_under(survey.settings),
    }
    if survey.candidates is None:
        grid = survey.grid
        box = "map" if grid.degrees is None else "degrees"
        details["grid"] = {"step_m": grid.step_m, "crs": grid.crs, "box": box}
    if survey.keep_out is not None:
        details["keep_out_wkt"] = survey.keep_out.wkt
    return details
