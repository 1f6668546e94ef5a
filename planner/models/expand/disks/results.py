"""This module turns the chosen disks into a plan's tables."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from planner.core.arrays import Floats, Ints
from planner.geo.space import coordinates
from planner.models.covering.lazy_greedy import best_first
from planner.models.expand.base import AZIMUTH_COLUMNS, EXISTING
from planner.models.expand.disks.formulation import CandidateBuilder, PosedProblem
from planner.models.expand.disks.problem import AZIMUTHS, KIND, POSITION, Sites, index_demand
from planner.models.expand.disks.reach import coverage_matrix
from planner.models.expand.results import add_results, new_ids, stacked
from planner.plan.plan import Outcome
from planner.plan.tables import with_position_columns


def outcome_for(builder: CandidateBuilder, posed: PosedProblem, built: Sites) -> Outcome:
    """Return the tables. A user stays with an existing site, or else takes the nearest new one."""
    weight, space = builder.weight, builder.frame.space
    covers, cost = _coverage(builder, posed, built), builder.rules.cost[built[:, KIND]]
    order, added = _build_order(covers, weight * builder.pending, cost)
    built, covers = built[order], covers[order]
    old = builder.inputs.sites
    old = old.assign(on=old["status"] != "off", type=EXISTING, cost=0.0)
    sites = stacked(old, _new_sites(builder, posed, built))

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

    users = builder.inputs.users.assign(
        site=np.append(sites["id"].to_numpy(object), np.array([None]))[site], distance_m=distance_m
    )
    if users["backup"].isna().all():
        users = users.drop(columns="backup")
    objective = cost.sum() if builder.settings.budget is None else weight[~served].sum()
    outcome = Outcome(sites=sites, users=users, objective=float(objective))
    before = weight[builder.existing_site >= 0].sum()
    add_results(outcome, builder.settings, served, added, before, builder.keep_out)
    if before:
        sites["baseline_radius_m"] = sites["radius_m"].where(sites["baseline_on"])
    if builder.candidates is None:
        box = "map" if builder.grid.degrees is None else "degrees"
        outcome.details["grid"] = {
            "step_m": builder.grid.step_m,
            "crs": builder.grid.crs,
            "box": box,
        }
    else:
        outcome.tables["candidates"] = with_position_columns(builder.candidates[["id", "geometry"]])
    return outcome


def _build_order(covers: csr_array, weight: Floats, cost: Floats) -> tuple[Ints, Floats]:
    """Return the sites in the order of their gain for the money, and what each one adds."""
    open_weight, order, added = weight.copy(), [], []
    users = np.split(covers.indices, covers.indptr[1:-1])
    for site in best_first(range(len(cost)), lambda s: open_weight[users[s]].sum() / cost[s]):
        order.append(site)
        added.append(open_weight[users[site]].sum())
        open_weight[users[site]] = 0.0
    return np.array(order, dtype=np.int64), np.array(added, dtype=float)


def _coverage(builder: CandidateBuilder, posed: PosedProblem, built: Sites) -> csr_array:
    """Return a matrix of the sites by the input's users, those with no demand too."""
    everyone = np.ones(len(builder.user_xy))
    demand, rows = index_demand(builder.user_points_m, everyone, builder.radius_m.min())
    covers = coverage_matrix(posed.problem._replace(demand=demand), built, everyone)
    return csr_array((covers.data, rows[covers.indices], covers.indptr), shape=covers.shape)


def _new_sites(builder: CandidateBuilder, posed: PosedProblem, built: Sites) -> gpd.GeoDataFrame:
    position, kind = built[:, POSITION], built[:, KIND]
    columns = {
        "id": new_ids(builder.inputs.sites, len(built)),
        "on": True,
        "type": np.array(builder.type_names)[kind],
        "radius_m": builder.radius_m[kind],
        "cost": builder.rules.cost[kind],
        "build_order": pd.array(np.arange(1, len(built) + 1), dtype="Int64"),
        "status": "candidate",
    }
    if builder.rules.sectored:
        columns |= zip(AZIMUTH_COLUMNS, np.sort(built[:, AZIMUTHS]).T.astype(float), strict=True)
    if builder.candidates is not None:
        columns["candidate"] = builder.candidates["id"].to_numpy()[posed.position_rows[position]]
    points = builder.frame.space.points(posed.position_xy[position])
    return gpd.GeoDataFrame(columns, geometry=points)
