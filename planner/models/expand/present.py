"""The summary, the map and the report show these parts of any `expand` plan."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.core.arrays import Floats
from planner.core.wording import count, number, sentence_case
from planner.geo.space import Space, coordinates
from planner.models.expand.base import EXISTING, SECTOR_COLUMNS, BuildSettings
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, MapLayer, Presentation, led_by

_REGIONS_SHOWN = 50
_SITE_COLUMNS = {
    "type": "Type",
    "build_order": "Build order",
    "cost": "Cost",
    "radius_m": "Reach (m)",
    **{name: f"Azimuth {index} (°)" for index, name in enumerate(SECTOR_COLUMNS, 1)},
    "load": "Demand served",
    "candidate": "Candidate",
}
_USER_COLUMNS = {"demand": "Demand", "distance_m": "Distance (m)", "region": "Uncovered region"}
_REGION_COLUMNS = {
    "region": "Region",
    "demand": "Demand",
    "share": "Share of all demand (%)",
    "user_count": "Points",
}
_ORDER_COLUMNS = {
    "build_order": "Order",
    "site": "Site",
    "type": "Type",
    "candidate": "Candidate",
    "upgrade_of": "Upgrade of",
    "added_demand": "Demand added",
    "cost_per_added": "Cost for each",
    "total_cost": "Cost so far",
    "covered_share": "Covered (%)",
}
_LEAST_STEP_M = 1.0
_MOST_DISKS = 1000
"""A region's outline joins at most so many disks. More fit it closely, and make a heavier map."""


def present_sites(plan: Plan, settings: BuildSettings) -> Presentation:
    """Return the verdict, the build order and the uncovered regions, to which a variant adds."""
    new = plan.sites[(plan.sites["type"] != EXISTING) & plan.sites["on"].astype(bool)]
    regions, order = plan.tables["regions"], plan.tables["build_order"]
    regions = regions.assign(share=100 * regions["share"]).head(_REGIONS_SHOWN)
    regions = regions.rename(columns=_REGION_COLUMNS)
    order = order.assign(covered_share=100 * order["covered_share"])
    order = order.filter(items=list(_ORDER_COLUMNS)).rename(columns=_ORDER_COLUMNS)
    return Presentation(
        verdict=_verdict(plan, new, settings),
        figures=_figures(plan, new, settings.budget),
        site_columns=_SITE_COLUMNS,
        user_columns=_USER_COLUMNS,
        user_noun="demand point",
        layers=_layers(plan, new, regions, settings.cluster_m),
        charts=[_curve(plan, order)] if len(order) else [],
        tables={"Largest uncovered regions": regions, "Build order": order},
        assumptions=_assumptions(plan, settings),
    )


def _verdict(plan: Plan, new: pd.DataFrame, settings: BuildSettings) -> str:
    covered = f"{plan.served_share:.2%} of the demand"
    if new.empty:
        action = "Build nothing" if plan.status == "optimal" else "No new site was placed"
        return led_by(f"{action}.", f" The existing sites cover {covered}.")
    is_upgrade, cost = new.reindex(columns=["upgrade_of"])["upgrade_of"].notna(), new["cost"].sum()
    actions = [f"build {_mix(new[~is_upgrade])}"] if not is_upgrade.all() else []
    if is_upgrade.any():
        actions.append(f"upgrade {_by_type(new[is_upgrade], 'mast')}")
    what = " and ".join(actions)
    verdict = f"{sentence_case(what)} at a cost of {number(cost)} units, to cover {covered}."
    greedy = plan.details.get("greedy")
    if not greedy or not greedy["met"] or plan.status == "partial":
        return verdict
    if settings.budget is None and (saved := 1 - cost / greedy["cost"]) >= 0.0005:
        return led_by(verdict, f" That costs {saved:.1%} less than the greedy plan.")
    gained = (greedy["uncovered"] - plan.objective) / plan.users["demand"].sum()
    if settings.budget is not None and gained >= 0.0001:
        return led_by(verdict, f" The greedy plan covers {plan.served_share - gained:.2%}.")
    return verdict


def _mix(new: pd.DataFrame) -> str:
    is_one_type = new["type"].nunique() == 1
    return count(len(new), f"{new['type'].iloc[0]} site") if is_one_type else _by_type(new, "site")


def _by_type(new: pd.DataFrame, noun: str) -> str:
    kinds = ", ".join(f"{n:,} {name}" for name, n in new["type"].value_counts().items())
    return f"{count(len(new), noun)} ({kinds})"


def _figures(plan: Plan, new: pd.DataFrame, budget: float | None) -> list[Figure]:
    cost, regions = number(new["cost"].sum()), plan.tables["regions"]
    has_upgrades = "upgrade_of" in new and bool(new["upgrade_of"].notna().any())
    of_budget = f" of {number(budget or 0)} units"
    figures = [
        Figure("New sites" + " and upgrades" * has_upgrades, f"{len(new):,}"),
        Figure("Cost", f"{cost} units" if budget is None else led_by(cost, of_budget)),
        Figure("Demand covered", f"{plan.served_share:.2%}"),
        Figure("Covered before", f"{plan.details['existing_share']:.2%}"),
        Figure("Uncovered regions", f"{len(regions):,}"),
    ]
    if len(regions):
        figures.append(Figure("Demand in the largest region", f"{regions['share'].max():.2%}"))
    if plan.details.get("reachable_share", 1.0) < 1:
        figures.append(Figure("Within reach at all", f"{plan.details['reachable_share']:.2%}"))
    return figures


def _curve(plan: Plan, order: pd.DataFrame) -> Chart:
    curve = pd.DataFrame(
        {
            "Cost": [0.0, *order["Cost so far"]],
            "Covered (%)": [100 * plan.details["existing_share"], *order["Covered (%)"]],
        }
    )
    title = "Coverage against cost, in build order"
    return Chart(title, "line", curve, "Cost", "Demand covered (%)", steps=True)


def _layers(
    plan: Plan, new: gpd.GeoDataFrame, regions: pd.DataFrame, within_m: float
) -> list[MapLayer]:
    space, xy = Space.of(plan.users), coordinates(plan.users)
    members = plan.users.groupby("region").indices
    regions = regions.loc[regions["Region"].isin(list(members)), list(_REGION_COLUMNS.values())]
    outlines = [_outline(space, xy[members[region]], within_m) for region in regions["Region"]]
    gaps = gpd.GeoDataFrame(regions, geometry=outlines, crs=space.crs)
    marks = new[["id", "type", "build_order", "cost", "geometry"]].astype({"build_order": float})
    marks = marks.rename(columns={"id": "Site", **_SITE_COLUMNS})
    layers = [
        MapLayer("New sites", marks, colour_by="Type", legend="Type"),
        MapLayer("Build order", marks, colour_by="Build order", legend="1 is first", shown=False),
        MapLayer("Largest uncovered regions", gaps, alert=True),
    ]
    return [layer for layer in layers if len(layer.features)]


def _assumptions(plan: Plan, settings: BuildSettings) -> list[str]:
    grid = plan.details.get("grid")
    where = f"on a grid of {number(grid['step_m'])} m" if grid else "at the candidates"
    return [
        f"New sites stand {where}, more than {number(settings.spacing_m)} m from any other.",
        f"Uncovered points within {number(settings.cluster_m)} m of each other form a region.",
        "Each step of the build order keeps the rules. Solving for that budget may cover more.",
    ]


def _outline(space: Space, xy: Floats, within_m: float) -> shapely.Geometry:
    """Return the ground near a region's points.

    In a large region, one point stands for those near it.
    """
    plane = space.plane_around(xy)
    flat_m, step_m = plane.to_metres(xy), max(within_m, _LEAST_STEP_M) / 2
    while len(kept := np.unique(flat_m // step_m @ (1, 1j), return_index=True)[1]) > _MOST_DISKS:
        step_m *= 2
    disks = shapely.buffer(shapely.points(flat_m[kept]), 1.1 * step_m, quad_segs=3)

    def to_inputs(outline_m: Floats) -> Floats:
        outline = plane.from_metres(outline_m)
        if space.geographic:
            outline[:, 0] = xy[0, 0] + (outline[:, 0] - xy[0, 0] + 180) % 360 - 180
        return outline

    return shapely.transform(shapely.union_all(disks), to_inputs)
