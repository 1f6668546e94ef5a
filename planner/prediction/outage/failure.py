"""This module lets masts fail, together or in turn, and makes the tables of what is lost."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from planner.core.arrays import Flags
from planner.core.errors import InputError
from planner.models.backhaul import BackhaulSettings
from planner.models.backhaul.hubs import hubs_of, with_backhaul
from planner.models.dispatch import planned_cells
from planner.models.expand.link_budget.cells import is_relay
from planner.models.uav import UavSettings
from planner.models.uav.people import usual_weight
from planner.network.cells import as_sheet, mast_numbers
from planner.network.devices import Devices
from planner.network.network import Network
from planner.network.reception import Reception
from planner.plan.plan import Plan
from planner.plan.tables import without_blank
from planner.prediction import PREDICT
from planner.prediction.outage.choice import Lose, lost_cells
from planner.prediction.outage.cover import Cover
from planner.reading.inputs import Inputs

_HEADERS = {"people": "population", "demand": "traffic"}
_OF_A_HUB = ["id", "antenna_height_m", "geometry"]
_OF_A_CELL = ["antenna_height_m", "power_dbm", "antenna_gain_dbi", "feeder_loss_db", "tilt_deg"]
_OF_A_CELL += ["frequency_ghz", "bandwidth_mhz"]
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
    settings: dict[str, dict[str, Any]]
    """Each of those models needs these settings, besides the ground, to keep to the same rules."""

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
    plan: Plan | None
    is_wireless: Flags
    """These cells reach a hub by a plan's hops, and are no hubs themselves."""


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
    is_wireless = parts.reindex(columns=["parent"])["parent"].notna().to_numpy()
    cells = slice(len(inputs.sites))
    needs = needs[cells].astype(np.int32)
    return Failure(masts[["id", "geometry"]], down, needs, plan, is_wireless[cells])


def _of_plan(cells: gpd.GeoDataFrame, plan: Plan) -> gpd.GeoDataFrame:
    """Return a plan's cells, relays and hubs, each with its `site` and its hop's `parent`."""
    planned = planned_cells(plan)
    site = plan.sites["id"].iloc[planned.site].set_axis(planned.cells["id"])
    cells = cells.assign(site=cells["id"].map(site))
    if (hops := plan.tables.get("hops")) is None:
        return cells
    relays = plan.sites[is_relay(plan.sites) & plan.sites["on"]]
    others = (each[["id", "geometry"]] for each in (relays, hubs_of(plan)))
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
    hubs = cells[with_backhaul(cells, mast, failure.is_wireless)]
    hubs = hubs.assign(id=failure.masts["id"].array[mast[hubs.index]])[_OF_A_HUB]
    hubs = hubs.sort_values("antenna_height_m").drop_duplicates("id", keep="last").sort_index()
    names = ["id", *(each.name for each in PREDICT.site_columns), "geometry"]
    surviving = without_blank(cells.filter(names), names)[works]
    if failure.plan and "hops" in failure.plan.tables:
        own, fallen = hubs_of(failure.plan), failure.masts.geometry[down]
        hubs = pd.concat([own[~own.geometry.isin(fallen)], hubs], ignore_index=True)
        hubs = hubs.drop_duplicates("geometry")
        surviving = surviving.assign(needs_backhaul=failure.is_wireless[works])
    if down and not len(hubs):
        warnings.append("No mast with a backhaul is left. To plan backhaul, set hubs of your own.")
    standing = ["surviving.csv"] if works.any() else []
    files = {"uav": ["lost.csv"], "expand": [*standing, "lost.csv"]}
    files = files if down and users["lost"].any() and not inputs.settings.air_environment else {}
    rules = (
        _same_rules(cover.network, users["lost"].to_numpy(), ~works, failure.plan) if files else {}
    )
    return Outage(is_exact, masts, _as_users(inputs), surviving, hubs, files, rules), after


def _same_rules(
    network: Network, lost: Flags, down: Flags, plan: Plan | None
) -> dict[str, dict[str, Any]]:
    """Return the settings with which `uav` and `expand` serve as the lost cells did.

    Both take after the lost cell of the lowest frequency, and keep a plan's rules for hops.
    """
    cell = int(np.where(down, network.column["frequency_ghz"], np.inf).argmin())
    like, earlier = as_sheet(network.cells).iloc[cell], plan.settings if plan else {}
    hops = {f.name: earlier.get(f.name, f.default) for f in BackhaulSettings.fields} | {
        "hubs": None
    }
    new = {
        "cost": 1,
        "sectors": 1 if pd.isna(like["azimuth_deg"]) else 3,
        **like[_OF_A_CELL].dropna(),
    }
    types = (
        earlier["types"] if plan and "hops" in plan.tables and "types" in earlier else {"new": new}
    )
    # A UAV's link has no threshold of its own, but at 0 dB a preset interference is one.
    loss_db = network.device_loss_db(cell, np.flatnonzero(lost)).max()
    least_dbm = round(float(network.budget.least_signal_dbm[cell] + loss_db), 1)
    floor = {"interference_dbm": least_dbm} if least_dbm > UavSettings.noise_dbm else {}
    return {"uav": hops | floor, "expand": hops | {"types": types}}


def _as_users(inputs: Inputs) -> gpd.GeoDataFrame:
    """Return the lost users with what they need, and a header that keeps their demand's meaning."""
    users = without_blank(inputs.users, _NEEDS)
    is_amount = any(map(users["demand"].equals, map(users.get, _NEEDS)))
    header = _HEADERS.get("demand" if is_amount else usual_weight(inputs))
    lost = users[users["lost"]].filter(["id", header and "demand", *_NEEDS, "geometry"])
    return lost.rename(columns={"demand": header})
