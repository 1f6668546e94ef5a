"""The outlines that the map and the GIS files draw."""

import geopandas as gpd
import numpy as np
import shapely

from planner.gis.space import Floats, Space, coordinates
from planner.models.covering.audit import numbers
from planner.models.expand import AZIMUTH_COLUMNS

_OFF_AZIMUTH_DEG = np.linspace(-60, 60, 41)
_LEAST_PADDING_M = 0.5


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
    """The convex hull of a region's points, with a margin so that a lone point shows."""
    plane = space.plane_around(xy)
    hull = shapely.multipoints(plane.to_metres(xy)).convex_hull
    padded = hull.buffer(max(within_m / 4, _LEAST_PADDING_M), quad_segs=3)
    outline = plane.from_metres(shapely.get_coordinates(padded))
    if space.geographic:
        outline[:, 0] = xy[0, 0] + (outline[:, 0] - xy[0, 0] + 180) % 360 - 180
    return shapely.Polygon(outline)
