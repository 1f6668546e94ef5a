"""The outlines that the map and the GIS files draw."""

import geopandas as gpd
import numpy as np
import shapely

from planner.core.arrays import Floats
from planner.geo.space import Space, coordinates
from planner.models.covering.audit import numbers
from planner.models.expand import AZIMUTH_COLUMNS

_OFF_AZIMUTH_DEG = np.linspace(-60, 60, 41)
_LEAST_STEP_M = 1.0
_MOST_DISKS = 1000


def coverage_areas(sites: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """Three lobes for a site with azimuths, else a disk; None where a site covers nothing."""
    space, xy, radius_m = Space.of(sites), coordinates(sites), numbers(sites, "radius_m")
    azimuths = np.column_stack([numbers(sites, name) for name in AZIMUTH_COLUMNS])
    covers = sites["on"].to_numpy(bool) & (radius_m > 0) & np.isfinite(xy).all(axis=1)
    aimed = covers & np.isfinite(azimuths).all(axis=1)
    areas = np.full(len(sites), None)
    areas[covers & ~aimed] = space.disks(xy[covers & ~aimed], radius_m[covers & ~aimed]).to_numpy()
    if aimed.any():
        reach_m = radius_m[aimed, None, None] * (1 - np.abs(_OFF_AZIMUTH_DEG) / 120)
        bearing = azimuths[aimed, :, None] + _OFF_AZIMUTH_DEG
        arcs = space.offset(xy[aimed, None, None], bearing, reach_m)
        masts = np.broadcast_to(xy[aimed, None, None], (*arcs.shape[:2], 1, 2))
        lobes = shapely.polygons(np.concatenate([masts, arcs], axis=2))
        areas[aimed] = shapely.union_all(lobes, axis=1)
    return gpd.GeoSeries(areas, index=sites.index, crs=sites.crs)


def region_outline(space: Space, xy: Floats, within_m: float) -> shapely.Geometry:
    """The ground near a region's points. In a large region, one point stands for those near it."""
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
