"""This module puts what an outage costs at the head of its prediction's presentation."""

import geopandas as gpd

from planner.core.wording import count, name_some, number, percent, sentence_case
from planner.plan.presentation import Figure, MapLayer, Presentation, led_by
from planner.prediction.outage.failure import Outage

_ORDERS = {
    True: " No other order has less waiting, if each repair takes as long.",
    False: " That order is greedy, as these are too many masts to try every order.",
}
_LOADS = {"id": "Cell", "load_before": "Load before", "load": "Load"}


def add_outage(
    shown: Presentation, outage: Outage, cells: gpd.GeoDataFrame, users: gpd.GeoDataFrame, whom: str
) -> None:
    """Lead with who loses cover, and add the masts and the overloaded cells."""
    noun, lost = sentence_case(whom), users[users["lost"]]
    share = percent(lost["demand"].sum() / (users["demand"].sum() or 1))
    labels = {"id": "Mast", "brought_back": f"{noun} brought back"}
    labels["lost_demand"] = f"{noun} on it alone"
    masts = outage.masts.round(0 if whom == "people" else 3).rename(columns=labels)
    value = masts.columns[-1]
    first = name_some((f"{m} ({number(n)})" for m, n in masts[["Mast", value]].to_numpy()), 3)
    if outage.is_exact is None:
        title, state = "Masts, the most needed first", "on one mast alone"
        lead = f"A single mast gives the only cover to {share} of the {whom}."
        rest = f"The masts that cut off the most are {first}."
    else:
        title, state = "Order of repair", "cut off"
        down = f"{count((~cells['on']).sum(), 'cell')} at {count(len(masts), 'mast')}"
        lead = f"Losing {down} cuts off {share} of the {whom}."
        why = _ORDERS[outage.is_exact] * (len(masts) > 1)
        rest = f"To bring them back soonest, repair {first}.{why}"
        masts.insert(1, "Repair", range(1, len(masts) + 1))
        shown.site_columns["load_before"] = "Load before"
    shown.verdict = led_by(
        lead, f" {rest}" * (len(lost) > 0) + f"{_overloads(cells)} {shown.verdict}"
    )
    amount = led_by(
        number(round(lost["demand"].sum(), 0 if whom == "people" else 9), 4), f", {share}"
    )
    shown.figures.insert(0, Figure(f"{noun} {state}", amount))
    shown.user_columns["lost"] = sentence_case(state)
    points = lost[["id", "demand", "geometry"]].rename(columns={"id": "User", "demand": noun})
    shown.layers += [
        MapLayer(f"{count(len(lost), 'user')} {state}", points, alert=True),
        MapLayer(title, masts, width_by=value, legend=f"Larger for more {value.lower()}."),
    ]
    tables = {title: masts.drop(columns="geometry")}
    if "load_before" in cells and len(full := cells[cells["load"] > 1]):
        full = full.assign(is_new=full["load_before"] <= 1)
        full = full.sort_values(["is_new", "load"], ascending=False)[list(_LOADS)]
        tables["Overloaded cells"] = full.round(2).rename(columns=_LOADS)
    shown.tables = tables | shown.tables


def _overloads(cells: gpd.GeoDataFrame) -> str:
    """Return a sentence on the cells that the outage overloads, with a space before it."""
    if "load_before" not in cells:
        return ""
    if cells["load_before"].isna().all():
        return " No traffic was given, so it is not known which cells overload."
    ids = cells["id"][(cells["load"] > 1) & (cells["load_before"] <= 1)]
    which = f"{count(len(ids), 'cell')}: {name_some(ids, 3)}" if len(ids) else "no further cell"
    return f" The outage overloads {which}."
