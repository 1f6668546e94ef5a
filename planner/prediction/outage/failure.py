"""This module lets masts fail, together or in turn, and makes the tables of what is lost."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from planner.core.errors import InputError
from planner.geo.space import Space
from planner.models.dispatch import planned_cells
from planner.models.expand.link_budget.cells import is_relay
from planner.models.uav.people import usual_weight
from planner.network.cells import mast_numbers
from planner.network.devices import Devices
from planner.network.reception import Reception
from planner.plan.plan import Plan
from planner.plan.tables import without_blank
from planner.prediction import PREDICT
from planner.prediction.outage.choice import Lose, lost_cells
from planner.prediction.outage.cover import Cover
from planner.reading.inputs import Inputs

_HEADERS = {"people": "population", "demand": "traffic"}
_OF_A_HUB = ["id", "antenna_height_m", "geometry"]
_NEEDS = ("demand_mbps", "bandwidth_mhz", *Devices._fields)


class Outage(NamedTuple):
    """An `Outage` says who loses cover when some masts fail together, or else each in turn."""

    is_exact: bool | None
    """This says if no order of repair has less waiting. It is None if each mast fails in turn."""
    masts: gpd.GeoDataFrame
    """These are the lost masts in their order of repair, with the demand `brought_back`.

    If each fails in turn, they are all the masts, by the `lost_demand` of each.
    """
    lost: gpd.GeoDataFrame
    """These users lose cover, or else depend on one mast. A model can take them as its users."""
    surviving: gpd.GeoDataFrame
    """These cells still work. `expand` can take them as its sites."""
    hubs: gpd.GeoDataFrame
    """These masts stand and have a backhaul. Each has the height of its highest antenna."""
    inputs: dict[str, list[str]]
    """Each model that can plan for the lost users reads these files of the outage's folder."""

    def summary(self) -> dict[str, Any]:
        """Return what prediction.json says of the outage."""
        masts = self.masts.drop(columns="geometry").to_dict("records")
        return {"lost_users": len(self.lost), "is_exact": self.is_exact, "masts": masts}


class Failure(NamedTuple):
    """A `Failure` says which masts fail, and which cells that stops."""

    masts: gpd.GeoDataFrame
    """Every mast has its `id` and its position. A plan's relays and hubs count as masts too."""
    down: list[int]
    """These masts fail together, or have cells that do. If there are none, each fails in turn."""
    needs: csr_array
    """This has a row for each cell, with a 1 for each mast whose failure stops it."""


def failure_of(inputs: Inputs, lose: Lose | None, plan: Plan | None) -> Failure:
    """Return what fails, and give every cell the name of its mast.

    A mast without a name goes by its first site, with `+2` if it has two more.
    """
    if not len(inputs.users):
        raise InputError("An outage needs users who can lose cover. Give USERS as well.")
    parts = inputs.sites[["id", "mast", "geometry"]].assign(site=inputs.sites["id"])
    parts = _of_plan(parts, plan) if plan else parts
    by_mast = parts.groupby(mast := mast_numbers(parts))
    more = "+" + (by_mast["site"].transform("nunique") - 1).astype(str)
    more = more.where((more != "+0") | parts["site"].isin(parts["mast"]), "")
    name = by_mast["mast"].transform("first").fillna(by_mast["site"].transform("first") + more)
    inputs.sites["mast"] = parts["mast"] = parts["mast"].fillna(name)
    fails = np.ones(len(parts), bool) if lose is None else lost_cells(lose, parts, inputs)
    needs = csr_array((fails, (np.arange(len(parts)), mast)))
    if "parent" in parts:
        inputs.notes.append("A site is down too while any mast on its way to a hub is down.")
        # A hop is lost with the whole of the mast that it leads to.
        needs += _ways(parts) @ (needs * (np.bincount(mast, ~fails) == 0))
    masts = parts.assign(id=name).drop_duplicates("id", ignore_index=True)
    down = [] if lose is None else np.unique(mast[fails]).tolist()
    return Failure(masts[["id", "geometry"]], down, needs[: len(inputs.sites)].astype(np.int32))


def _of_plan(cells: gpd.GeoDataFrame, plan: Plan) -> gpd.GeoDataFrame:
    """Return a plan's cells, relays and hubs, each with its `site` and its hop's `parent`."""
    planned = planned_cells(plan)
    site = plan.sites["id"].iloc[planned.site].set_axis(planned.cells["id"])
    cells = cells.assign(site=cells["id"].map(site))
    if (hops := plan.tables.get("hops")) is None:
        return cells
    hubs, relays = plan.tables["hubs"], plan.sites[is_relay(plan.sites) & plan.sites["on"]]
    points = gpd.points_from_xy(*hubs[Space.of(cells).axes].to_numpy().T, crs=cells.crs)
    others = (
        each[["id", "geometry"]] for each in (relays, gpd.GeoDataFrame(hubs, geometry=points))
    )
    parts = pd.concat([cells, *others], ignore_index=True)
    site = parts["site"].fillna(parts["id"])
    return parts.assign(site=site, parent=site.map(hops.set_index("site")["parent"]))


def _ways(parts: pd.DataFrame) -> csr_array:
    """Return a row for each part, which marks the parts on its way to a hub."""
    rows = parts[["site", "parent"]].reset_index()
    hops = rows.merge(rows, left_on="parent", right_on="site")[["index_x", "index_y"]]
    graph = csr_array((np.ones(len(hops)), hops.to_numpy().T), (len(parts), len(parts)))
    ways = graph
    while (further := ways + ways @ graph).nnz > ways.nnz:
        ways = further
    return ways > 0


def fail(
    cover: Cover, failure: Failure, cells: gpd.GeoDataFrame, inputs: Inputs, warnings: list[str]
) -> tuple[Outage, Reception]:
    """Return what is lost with the cells that fail, or else with each mast, and what is received.

    The cells gain `on` and `load_before`, and the users gain `lost`.
    """
    mast, users, weight = cover.network.mast, inputs.users, inputs.users["demand"].to_numpy(float)
    cells["on"] = works = cover.works(down := failure.down)
    cover.listen(~works if down else works & cover.tries_each_mast)
    before = after = cover.reception([])
    if down:
        after, was_covered = cover.reception(down), cover.covered(before)
        users["lost"] = lost = was_covered & ~cover.covered(after)
        ranked, is_exact = cover.repairs(down, weight * was_covered, lost)
        cells["load_before"] = np.nan if cover.traffic_mbps is None else before.load
    else:
        dependants, is_exact = cover.dependants(before), None
        users["lost"] = dependants.sum(axis=1) > 0
        ranked = pd.DataFrame({"lost_demand": weight @ dependants})
        ranked = ranked.sort_values("lost_demand", ascending=False, kind="stable")
    masts = failure.masts.loc[ranked.index].join(ranked).reset_index(drop=True)
    hubs = cells[works & ~np.isin(mast, mast[cells["has_backhaul"].isin([False])])]
    hubs = hubs.assign(id=failure.masts["id"].array[mast[hubs.index]])[_OF_A_HUB]
    hubs = hubs.sort_values("antenna_height_m").drop_duplicates("id", keep="last").sort_index()
    names = ["id", *(each.name for each in PREDICT.site_columns), "geometry"]
    surviving = without_blank(cells.filter(names), names)[works]
    if down and not len(hubs):
        warnings.append("No mast with a backhaul is left. To plan backhaul, set hubs of your own.")
    files = {"uav": ["lost.csv"], "expand": [*["surviving.csv"][: works.sum()], "lost.csv"]}
    files = files if down and users["lost"].any() and not inputs.settings.air_environment else {}
    return Outage(is_exact, masts, _as_users(inputs), surviving, hubs, files), after


def _as_users(inputs: Inputs) -> gpd.GeoDataFrame:
    """Return the lost users with what they need, and a header that keeps their demand's meaning."""
    users = without_blank(inputs.users, _NEEDS)
    is_amount = any(map(users["demand"].equals, map(users.get, _NEEDS)))
    header = _HEADERS.get("demand" if is_amount else usual_weight(inputs))
    lost = users[users["lost"]].filter(["id", header and "demand", *_NEEDS, "geometry"])
    return lost.rename(columns={"demand": header})
