"""UAVs are the cells of a network, both while a solver tries them and in a plan."""

import math
import time
from dataclasses import replace

import geopandas as gpd
import numpy as np

from planner.core.arrays import Flags, Floats
from planner.models.planned_cells import PlannedCells
from planner.models.uav import UavSettings
from planner.network.network import MARGIN_M, Network
from planner.network.settings import NetworkSettings
from planner.plan.plan import Plan
from planner.radio.air_to_ground import AirToGround, Environment
from planner.radio.units import ratio_to_db
from planner.reading.settings import TerrainSettings

_TIMED_LINKS = 10_000


def as_cells(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return a cell for each UAV. Its antenna radiates evenly, and has no gain."""
    cells = sites[["id", "power_dbm", "geometry"]]
    return cells.assign(antenna_gain_dbi=0.0, antenna_height_m=sites["height_m"])


def network_settings(settings: UavSettings) -> NetworkSettings:
    """Return the radio of UAVs. A signal covers a user if it would hold with no other UAV heard."""
    return replace(
        NetworkSettings.of(TerrainSettings.of(settings)),
        air_environment=settings.environment,
        los_loss_db=settings.los_loss_db,
        frequency_ghz=settings.frequency_ghz,
        user_height_m=settings.user_height_m,
        noise_dbm=settings.noise_dbm,
        threshold_dbm=settings.least_signal_dbm,
        margin_db=0.0,
        sites={"max_radius_m": math.inf},
    )


def air_network(
    sites: gpd.GeoDataFrame, settings: UavSettings, user_xy: Floats, *hub_xy: Floats
) -> Network:
    """Return the network of some UAVs, and read any terrain under them, their users and hubs."""
    xy, radio = np.vstack([user_xy, *hub_xy]), network_settings(settings)
    return Network.of(as_cells(sites), radio, xy, margin_m=MARGIN_M).towards(user_xy)


def seconds_per_link(network: Network) -> float:
    """Time a sample of a network's links, so that a run can keep time back for many more."""
    cell, user = (
        np.random.default_rng(0)
        .integers([len(network.cells), network.user_count], size=(_TIMED_LINKS, 2))
        .T
    )
    network.links(cell[:1], user[:1], allows_gaps=True)  # The first call also loads the kernels.
    started_s = time.perf_counter()
    network.links(cell, user, allows_gaps=True)
    return (time.perf_counter() - started_s) / _TIMED_LINKS


def flat_path(settings: UavSettings) -> AirToGround:
    """Return the path loss on flat ground, where each UAV covers a disk."""
    environment = Environment.named(settings.environment, settings.los_loss_db)
    return AirToGround(settings.frequency_ghz, environment)


def transmits(sites: gpd.GeoDataFrame) -> Flags:
    """Return the UAVs of a plan that send on the users' channels: those that fly, but no relay."""
    return sites["on"].to_numpy(bool) & sites["channel"].notna().to_numpy()


def planned_cells(plan: Plan) -> PlannedCells:
    """Return the plan's UAVs. One that keeps stretched links covers down to its allowance."""
    uav = UavSettings.of(plan.settings)
    settings = network_settings(uav)
    allowance_db = float(ratio_to_db(1 - plan.details.get("sinr_allowance", 0.0)))
    settings = replace(settings, threshold_dbm=settings.least_level_dbm + allowance_db)
    own = {"subchannel": plan.sites["channel"], "frequency_ghz": settings.frequency_ghz}
    # UAVs on one channel hear all of each other's power, as only cells of one width do.
    mhz = plan.sites["bandwidth_mhz"][sends := transmits(plan.sites)]
    cells = as_cells(plan.sites).assign(**own, bandwidth_mhz=mhz[mhz > 0].min())
    planned = PlannedCells.of_sites(plan, settings, has_link_budget=True)
    planned = replace(planned, cells=cells, on=sends[None])
    if uav.interference == "preset":
        return planned
    # A weaker UAV on a quieter channel may serve a user, so each channel is a layer.
    layer = "channel " + plan.sites["channel"].astype("Int64").astype(str)
    return replace(planned, cells=cells.assign(layer=layer), min_sinr_db=uav.min_sinr_db)
