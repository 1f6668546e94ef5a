"""The pages of a plan with backhaul show its tree, its weakest hops and what no hub can reach."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.core.wording import count, number, sentence_case
from planner.geo.space import Space, coordinates
from planner.models.backhaul import BackhaulSettings
from planner.plan.plan import Plan
from planner.plan.presentation import Figure, MapLayer, Presentation

_MOST_ROWS = 20
_HOP_COLUMNS = {
    "site": "From",
    "parent": "To",
    "hops": "Hops to a hub",
    "distance_m": "Length (m)",
    "clearance": "Clearance",
    "load": "Load",
}


def add_backhaul(shown: Presentation, plan: Plan, noun: str = "demand") -> None:
    """Add the backhaul to a presentation, if the plan has any. `noun` names what is cut off."""
    if "hops" not in plan.tables:
        return
    settings, space = BackhaulSettings.of(plan.settings), Space.of(plan.users)
    hubs, hops = plan.tables["hubs"], plan.tables["hops"]
    xy = pd.DataFrame(coordinates(plan.sites), plan.sites["id"], space.axes)
    xy = pd.concat([xy, hubs.set_index("id")[space.axes]])
    xy = xy[~xy.index.duplicated()]
    hops = hops[hops["site"].isin(xy.index) & hops["parent"].isin(xy.index)]
    hops = hops.sort_values("cut_off", ascending=False, kind="stable")
    labels = _HOP_COLUMNS | {"cut_off": f"{sentence_case(noun)} cut off without it"}
    table = hops.replace({"clearance": {np.inf: np.nan}})[list(labels)].rename(columns=labels)
    start, end = (xy.loc[hops[name]].to_numpy(float) for name in ("site", "parent"))
    if space.geographic:
        end = end + [[360, 0]] * np.rint((start - end) / 360)
    lines = shapely.linestrings(np.stack([start, end], axis=1))
    carried = hops[hops["hops"] == 1].groupby("parent")["load"].sum()
    carried = carried.reindex(carried.index.union(hubs["id"]), fill_value=0.0)
    facts = {"Hub": carried.index, "Load": carried.to_numpy(float)}
    marks = gpd.GeoDataFrame(facts, geometry=space.points(xy.loc[carried.index].to_numpy()))
    layers = [
        MapLayer(
            "Backhaul hops", gpd.GeoDataFrame(table, geometry=lines, crs=space.crs), width_by="Load"
        ),
        MapLayer("Hubs", marks, width_by="Load"),
    ]
    if len(unreached := plan.tables.get("unreached", pd.DataFrame())):
        why = unreached[["place", "reason"]].rename(columns={"place": "Place", "reason": "Why"})
        points = space.points(unreached[space.axes].to_numpy(float))
        lost = gpd.GeoDataFrame(why, geometry=points)
        title = "Places that no hub can reach"
        layers.append(MapLayer(title, lost, alert=True, shown=plan.status == "partial"))
        shown.tables[title] = why.head(_MOST_ROWS)
    shown.layers += [each for each in layers if len(each.features)]
    if len(hops):
        worst, deepest = hops.iloc[0], count(int(hops["hops"].max()), "hop")
        shown.tables = {
            "Hops, by what their loss would cut off": table.head(_MOST_ROWS)
        } | shown.tables
        shown.figures.append(Figure("Longest way to a hub", deepest))
        shown.add_to_verdict(f"The backhaul takes up to {deepest} to a hub.")
        if worst["hops"] < hops["hops"].max() and worst["cut_off"] > 0:
            shown.attention.append(
                f"Losing the hop from {worst['site']} to {worst['parent']} would cut off the most "
                f"{noun}: {number(worst['cut_off'], 4)}."
            )
    ground = "the terrain and its clutter" if plan.settings.get("terrain") else "a smooth earth"
    shown.assumptions.append(
        f"A hop is at most {number(settings.backhaul_range_m / 1000)} km long, and keeps "
        f"{settings.fresnel:.0%} of its first Fresnel zone at {number(settings.backhaul_ghz)} GHz "
        f"clear of {ground}. Its capacity is not limited. "
        "When a hop is lost, no antenna is aimed anew."
    )
