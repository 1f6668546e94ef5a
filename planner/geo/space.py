"""This module measures true metres, on the WGS84 ellipsoid or on a local plane."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike

from planner.core.arrays import Floats, Rows

WGS84 = "EPSG:4326"
DEGREES, METRES = ("lon", "lat"), ("x", "y")
GEOD = pyproj.Geod(ellps="WGS84")
_MEAN_RADIUS_M = 6_371_008.8
# Up to this chord, bending it to the mean radius is within 3e-8 of the geodesic.
_SHORT_CHORD_M = 50_000.0


def coordinates(frame: gpd.GeoDataFrame) -> Floats:
    """Return each row's (lon, lat) or (x, y), or NaN where it has no position."""
    points = frame.geometry.to_numpy()
    xy = np.full((len(points), 2), np.nan)
    found, rows = shapely.get_coordinates(points, return_index=True)
    xy[rows] = found
    return xy


def has_positions(frame: gpd.GeoDataFrame) -> bool:
    return not frame.geometry.isna().any()


@dataclass(frozen=True)
class Space:
    """A `Space` is the earth or a local plane. Its methods take rows of (lon, lat) or (x, y)."""

    geographic: bool

    @classmethod
    def of(cls, frame: gpd.GeoDataFrame) -> "Space":
        return cls(geographic=frame.crs is not None)

    @property
    def crs(self) -> str | None:
        return WGS84 if self.geographic else None

    @property
    def axes(self) -> list[str]:
        """These two columns hold a position in a table of results."""
        return list(DEGREES if self.geographic else METRES)

    def points(self, xy: Floats) -> gpd.GeoSeries:
        return gpd.GeoSeries(shapely.points(np.reshape(xy, (-1, 2))), crs=self.crs)

    def numbered(self, prefix: str, xy: Floats, **columns: Any) -> gpd.GeoDataFrame:
        """Return a table of new sites or users, whose ids are the prefix and a number from 1."""
        ids = np.array([f"{prefix}{row + 1}" for row in range(len(xy))], dtype=str)
        return gpd.GeoDataFrame({"id": ids, **columns}, geometry=self.points(xy))

    def distance_m(self, start: Floats, end: Floats) -> Floats:
        """Return the geodesic or the straight line between matching rows, as audits do."""
        if not self.geographic:
            return np.hypot(start[:, 0] - end[:, 0], start[:, 1] - end[:, 1])
        return np.asarray(GEOD.inv(start[:, 0], start[:, 1], end[:, 0], end[:, 1])[2])

    def cartesian_m(self, xy: Floats) -> Floats:
        """Return points in three dimensions, for a KD-tree. No chord exceeds the true distance."""
        if not self.geographic:
            return np.column_stack([xy, np.zeros(len(xy))])
        lon, lat = np.radians(xy[:, 0]), np.radians(xy[:, 1])
        normal_m = GEOD.a / np.sqrt(1 - GEOD.es * np.sin(lat) ** 2)
        from_axis_m = normal_m * np.cos(lat)
        height_m = normal_m * (1 - GEOD.es) * np.sin(lat)
        return np.column_stack([from_axis_m * np.cos(lon), from_axis_m * np.sin(lon), height_m])

    def offset(self, xy: Floats, azimuth_deg: ArrayLike, distance_m: ArrayLike) -> Floats:
        """Return where one arrives from `xy`, clockwise from north, at a longitude near the
        start's.
        """
        x, y, azimuth, distance = np.broadcast_arrays(
            xy[..., 0], xy[..., 1], azimuth_deg, distance_m
        )
        if not self.geographic:
            angle = np.radians(azimuth)
            return np.stack([x + distance * np.sin(angle), y + distance * np.cos(angle)], axis=-1)
        lon, lat, _ = GEOD.fwd(x, y, azimuth, distance)
        return np.stack([x + (lon - x + 180) % 360 - 180, lat], axis=-1)

    def disks(self, xy: Floats, radius_m: Floats, corners: int = 72) -> gpd.GeoSeries:
        azimuth_deg = np.linspace(360, 0, corners, endpoint=False)
        rings = self.offset(xy[:, None, :], azimuth_deg, radius_m[:, None])
        disks = shapely.polygons(rings)
        if self.geographic:
            poles = [np.broadcast_to([0.0, lat], xy.shape) for lat in (90, -90)]
            north, south = (self.distance_m(xy, pole) < radius_m for pole in poles)
            for row in np.flatnonzero(north | south):
                disks[row] = self._polar_disk(xy[row], radius_m[row], north[row], south[row])
        return gpd.GeoSeries(disks, crs=self.crs)

    def _polar_disk(self, xy: Floats, radius_m: float, north: bool, south: bool) -> shapely.Polygon:
        """Return a disk over a pole. The map's edge closes its rim."""
        lon, lat = self.offset(xy, np.arange(0.25, 360, 0.5), radius_m).T
        if north and south:  # all but a hole on the far side
            hole = np.column_stack([xy[0] + (lon - xy[0]) % 360, lat])
            return shapely.Polygon(shapely.box(xy[0], -90, xy[0] + 360, 90).exterior, [hole])
        meridians = np.unique([-180, *((lon + 180) % 360 - 180), 180])
        rim = np.column_stack([meridians, np.interp(meridians, lon, lat, period=360)])
        pole = 90 if north else -90
        return shapely.Polygon([*rim, (180, pole), (-180, pole)])

    def plane_around(self, xy: Floats) -> "Plane":
        """A flat map for placing new points. Measure the result with `distance_m`."""
        if not self.geographic:
            return Plane(None)
        x, y, z = self.cartesian_m(xy).mean(axis=0)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y) * (1 - GEOD.es))])
        return Plane(pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84"))


@dataclass(frozen=True)
class Plane:
    """A `Plane` is an azimuthal equidistant map, true to 0.1% up to 490 km from its centre."""

    projection: pyproj.Proj | None

    def to_metres(self, xy: Floats) -> Floats:
        return np.column_stack(self.projection(*xy.T)) if self.projection else xy

    def from_metres(self, xy_m: Floats) -> Floats:
        x, y = xy_m.T
        return np.column_stack(self.projection(x, y, inverse=True)) if self.projection else xy_m


@dataclass(frozen=True)
class Positions:
    """`Positions` holds the sites and the users, and quickly measures between many pairs."""

    space: Space
    site_xy: Floats
    user_xy: Floats

    @classmethod
    def of(cls, sites: gpd.GeoDataFrame, users: gpd.GeoDataFrame) -> "Positions":
        return cls(Space.of(users), coordinates(sites), coordinates(users))

    @cached_property
    def site_points_m(self) -> Floats:
        return self.space.cartesian_m(self.site_xy)

    @cached_property
    def user_points_m(self) -> Floats:
        return self.space.cartesian_m(self.user_xy)

    def distance_m(self, site: Rows | int, user: Rows) -> Floats:
        """Return the distance of each pair of rows, or from one site to each of these users."""
        squared = np.zeros(len(user))
        for axis in range(3 if self.space.geographic else 2):
            squared += (self.site_points_m[site, axis] - self.user_points_m[user, axis]) ** 2
        distance_m = np.sqrt(squared)
        if self.space.geographic:
            far = np.flatnonzero(distance_m > _SHORT_CHORD_M)
            distance_m *= 1 + squared / (24 * _MEAN_RADIUS_M**2)
            if len(far):
                site_xy = self.site_xy[np.broadcast_to(site, user.shape)[far]]
                distance_m[far] = self.space.distance_m(site_xy, self.user_xy[user[far]])
        return distance_m

    def bearing_deg(self, site: Rows | int, user: Rows) -> Floats:
        """Return the bearing from each site to its user, clockwise from north or the y axis."""
        x, y, z = (self.user_points_m[user, i] - self.site_points_m[site, i] for i in range(3))
        if self.space.geographic:
            sin_lon, sin_lat, cos_lon, cos_lat = (each[site] for each in self._site_sines)
            x, y = y * cos_lon - x * sin_lon, z * cos_lat - (x * cos_lon + y * sin_lon) * sin_lat
        return np.degrees(np.arctan2(x + 0.0, y + 0.0))  # -0 would turn a null vector round

    @cached_property
    def _site_sines(self) -> Floats:
        angles = np.radians(self.site_xy.T)
        return np.concatenate([np.sin(angles), np.cos(angles)])


LOCAL_PLANE = Space(geographic=False)
"""Positions on this plane are x and y in metres."""
