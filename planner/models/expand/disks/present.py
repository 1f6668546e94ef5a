"""This module says what the pages show of a plan of disks, and draws the lobes of its sectors."""

import geopandas as gpd
import numpy as np
import shapely

from planner.core.wording import number
from planner.geo.space import Space, coordinates
from planner.models.covering.audit import numbers
from planner.models.expand.base import AZIMUTH_COLUMNS
from planner.models.expand.disks import DiskSettings
from planner.models.expand.present import present_sites
from planner.models.planned_cells import PlannedCells
from planner.network.settings import NetworkSettings
from planner.plan.plan import Plan
from planner.plan.presentation import Presentation

_ACROSS_A_SECTOR = np.linspace(-1, 1, 41)


def planned_cells(plan: Plan) -> PlannedCells:
    """Return the sites as cells, which have the default radio in a prediction."""
    return PlannedCells.of_sites(plan, NetworkSettings.of(plan.settings))


def present(plan: Plan) -> Presentation:
    """Return what the pages show, with the shape that a site covers."""
    settings = DiskSettings.of(plan.settings)
    shown, shape = present_sites(plan, settings), "A site covers everything within its radius"
    if settings.sectors == 3:
        shown.coverage = coverage_areas(plan.sites, settings)
        shape = (
            "A new site's three sectors each reach its radius along their azimuth (clockwise from "
            f"north), and {number(100 * settings.sector_edge_reach)}% of it at "
            f"{number(settings.sector_edge_deg)}° to either side"
        )
    shown.assumptions.insert(0, f"{shape}. Terrain, capacity and interference are not modelled.")
    if settings.sectors == 3 and plan.lower_bound is not None:
        shown.assumptions.append(
            "The bound lets sectors cover whole disks, so the true gap is less."
        )
    return shown


def coverage_areas(sites: gpd.GeoDataFrame, settings: DiskSettings) -> gpd.GeoSeries:
    """Return three lobes for a site with azimuths, else a disk, or None if it covers nothing."""
    space, xy, radius_m = Space.of(sites), coordinates(sites), numbers(sites, "radius_m")
    azimuths = np.column_stack([numbers(sites, name) for name in AZIMUTH_COLUMNS])
    covers = sites["on"].to_numpy(bool) & (radius_m > 0) & np.isfinite(xy).all(axis=1)
    aimed = covers & np.isfinite(azimuths).all(axis=1)
    areas = np.full(len(sites), None)
    areas[covers & ~aimed] = space.disks(xy[covers & ~aimed], radius_m[covers & ~aimed]).to_numpy()
    if aimed.any():
        fall = (1 - settings.sector_edge_reach) * np.abs(_ACROSS_A_SECTOR)
        reach_m = radius_m[aimed, None, None] * (1 - fall)
        bearing = azimuths[aimed, :, None] + settings.sector_edge_deg * _ACROSS_A_SECTOR
        arcs = space.offset(xy[aimed, None, None], bearing, reach_m)
        masts = np.broadcast_to(xy[aimed, None, None], (*arcs.shape[:2], 1, 2))
        lobes = shapely.polygons(np.concatenate([masts, arcs], axis=2))
        areas[aimed] = shapely.union_all(shapely.buffer(lobes, 0), axis=1)
    return gpd.GeoSeries(areas, index=sites.index, crs=sites.crs)
