"""UAVs as the cells of a network: those that a solver tries, and those that a plan flies."""

import math
from dataclasses import replace

import geopandas as gpd

from planner.models.planned_cells import PlannedCells
from planner.models.uav import UavSettings
from planner.network.settings import NetworkSettings
from planner.plan.plan import Plan
from planner.radio.units import db_to_ratio, ratio_to_db
from planner.reading.terrain_settings import TerrainSettings


def as_cells(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return a cell for each UAV. Its antenna radiates evenly, and has no gain."""
    cells = sites[["id", "power_dbm", "geometry"]]
    return cells.assign(antenna_gain_dbi=0.0, antenna_height_m=sites["height_m"])


def network_settings(settings: UavSettings) -> NetworkSettings:
    """Return the radio of UAVs. A signal covers a user if it holds at the preset interference."""
    floor_mw = db_to_ratio(settings.interference_dbm) + db_to_ratio(settings.noise_dbm)
    return replace(
        NetworkSettings.of(TerrainSettings.of(settings)),
        air_environment=settings.environment,
        los_loss_db=settings.los_loss_db,
        frequency_ghz=settings.frequency_ghz,
        user_height_m=settings.user_height_m,
        noise_dbm=settings.noise_dbm,
        threshold_dbm=float(ratio_to_db(floor_mw)) + settings.min_sinr_db,
        margin_db=0.0,
        sites={"max_radius_m": math.inf},
    )


def planned_cells(plan: Plan) -> PlannedCells:
    """Return the plan's UAVs. One that keeps stretched links covers down to its allowance."""
    settings = network_settings(UavSettings.of(plan.settings))
    allowance_db = float(ratio_to_db(1 - plan.details.get("sinr_allowance", 0.0)))
    settings = replace(settings, threshold_dbm=settings.threshold_dbm + allowance_db)
    own = {"subchannel": plan.sites["channel"], "frequency_ghz": settings.frequency_ghz}
    cells = as_cells(plan.sites).assign(**own, bandwidth_mhz=plan.sites["bandwidth_mhz"])
    return replace(PlannedCells.of_sites(plan, settings, has_link_budget=True), cells=cells)
