"""Candidate positions for a user who has given none."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.geo.space import Space, coordinates
from planner.models.uav import MODEL
from planner.models.uav.airspace import Airspace
from planner.models.uav.bounds import bandwidth_bound, spread_bound
from planner.models.uav.formulation import FIT
from planner.models.uav.hierarchy import Crowd, Labels, split_hierarchically
from planner.models.uav.hotspots import hotspots
from planner.models.uav.packing import pack
from planner.models.uav.radio import Radio
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED

_SAFE_REACH = 1 - 1e-6
"""Packing puts users on the very rim of a disk, where rounding must not lose them."""


class Preset(NamedTuple):
    sites: gpd.GeoDataFrame
    user_site: Labels
    """A plan on those candidates that serves everyone who can be, with a fleet of any size."""


def preset_candidates(inputs: Inputs, airspace: Airspace, run: Run) -> Preset:
    """The hierarchy's centres of gravity, after the positions that packing its groups found."""
    space, uav = Space.of(inputs.users), _uav_columns(inputs.settings)
    reach_m = float(Radio.of(inputs.settings).reach_m(uav["power_dbm"], uav["height_m"]))
    user_xy = coordinates(inputs.users)
    xy_m = airspace.plane.to_metres(user_xy)
    demand_mhz = inputs.users["bandwidth_mhz"].to_numpy(float)
    overhead_m = airspace.nearest_open(xy_m)
    servable = np.hypot(*(overhead_m - xy_m).T) <= reach_m * _SAFE_REACH
    servable &= demand_mhz <= uav["bandwidth_mhz"] * FIT
    crowd = Crowd(
        xy_m[servable], demand_mhz[servable], reach_m * _SAFE_REACH, float(uav["bandwidth_mhz"])
    )
    bound = max(
        bandwidth_bound(crowd.demand_mhz, np.full(servable.sum(), crowd.bandwidth_mhz)),
        spread_bound(crowd.xy_m, reach_m),
    )

    leaves, centroids_m = split_hierarchically(crowd, airspace)
    packed = pack(crowd, leaves, airspace, fewest=bound, run=run)
    # The nearest open spot to one who cannot be served lets the plan say by how much it misses.
    offers_m = [packed.centres_m, centroids_m, np.unique(overhead_m[~servable][:100], axis=0)]
    fleet = inputs.settings["max_sites"]
    if fleet is not None and fleet < len(packed.centres_m):
        offers_m.append(hotspots(crowd, airspace, 2 * fleet, np.random.default_rng(run.seed)))
    site_xy = airspace.plane.from_metres(_without_repeats(offers_m))

    ids = [f"uav-{row + 1}" for row in range(len(site_xy))]
    sites = gpd.GeoDataFrame({"id": ids, **uav}, geometry=space.points(site_xy))
    user_site = np.full(len(xy_m), UNSERVED)
    user_site[servable] = packed.of_user
    return Preset(sites, user_site)


def _uav_columns(settings: dict[str, Any]) -> dict[str, Any]:
    given = settings.get("sites", {})
    columns = {column.name: given.get(column.name, column.default) for column in MODEL.site_columns}
    return columns | {"status": "candidate"}


def _without_repeats(offers_m: list[Floats]) -> Floats:
    """A point as often as any one offer has it, since a dense crowd needs several UAVs there."""
    offers = [pd.DataFrame(offer_m, columns=["x", "y"]) for offer_m in offers_m]
    numbered = [offer.assign(copy=offer.groupby(["x", "y"]).cumcount()) for offer in offers]
    return pd.concat(numbered).drop_duplicates()[["x", "y"]].to_numpy(float)
