"""Links over terrain. UAVs and users keep their heights above the ground, and hills diffract.

    loss = A(ground distance, rise) + Ld

The rise is the UAV's altitude less the user's, A is the air-to-ground loss, and Ld the diffraction
loss of `docs/radio.md`. Ld is never negative, and A is at least free space over the ground distance
plus the loss with a line of sight. So that sum gives a reach that no link exceeds, wherever the UAV
is, and the bounds that rest on a reach still hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import geopandas as gpd
import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import Flags, Floats, Rows
from planner.core.clock import NEVER, Deadline
from planner.geo.space import Positions
from planner.links.source import LinkTable
from planner.links.spatial import SpatialLinks
from planner.models.uav import UavSettings
from planner.models.uav.cells import as_cells, network_settings
from planner.network.columns import TERRAIN_RADIUS_M
from planner.network.network import MARGIN_M, Network
from planner.radio.air_to_ground import AirToGround

_SECONDS_PER_PATH, _SECONDS_PER_PATH_KM = 1e-6, 4e-7  # Less would overrun the time limit.
# The engine would walk about the first many in any case, and more than the second take gigabytes.
_PATHS_TO_LIST = (1e6, 2e7)


def air_network(sites: gpd.GeoDataFrame, settings: UavSettings, user_xy: Floats) -> Network:
    """Return the network of some UAVs, and read the terrain under them and their users."""
    return Network.of(as_cells(sites), network_settings(settings), user_xy, margin_m=MARGIN_M)


def optimistic_reach_m(path: AirToGround, most_loss_db: ArrayLike) -> Floats:
    """No link within this loss is longer, over any ground."""
    spreading_db = np.asarray(most_loss_db) - path.first_metre_db - path.environment.los_db
    return np.minimum(10 ** (spreading_db / 20), TERRAIN_RADIUS_M)


@dataclass(frozen=True, eq=False)
class TerrainLinks(SpatialLinks):
    """A link's level is its ground distance, as on the flat, or infinite if it loses too much."""

    source: Network
    """Of the same sites, perhaps at other positions and for other users."""
    path: AirToGround
    most_loss_db: Floats
    table: LinkTable | None = None
    """Every link of the sites in service, once `listed`, so that no path is walked twice."""

    def listed(self, reach: Floats, seconds: float) -> "TerrainLinks":
        """As it is, if that would take much longer than this."""
        paths = seconds / self.seconds_per_path(reach.max(initial=0))
        if self.has_more_than(np.clip(paths, *_PATHS_TO_LIST), reach):
            return self
        return replace(self, table=self.within(reach))

    def of_users(self, users: Rows, cost_share: Floats | None = None) -> Self:
        table = None if self.table is None else self.table.of_users(users)
        return replace(super().of_users(users), table=table)

    def has_more_than(self, most: float, reach: Floats) -> bool:
        if self.table is None:
            return super().has_more_than(most, reach)
        return self.table.has_more_than(most, reach)

    def nearer_than(self, radius_m: Floats, reach: Floats, deadline: Deadline = NEVER) -> LinkTable:
        if self.table is None:
            return super().nearer_than(radius_m, reach, deadline)
        return self.table.within(np.minimum(radius_m, reach))

    @cached_property
    def radio(self) -> Network:
        height_m = np.full(len(self.positions.user_xy), self.source.settings.user_height_m, float)
        return replace(self.source, positions=self.positions, user_height_m=height_m)

    def levels(self, site: Rows, user: Rows) -> Floats:
        if self.table is not None:
            return self.table.levels(site, user)
        distance_m = self.positions.distance_m(site, user)
        reach_m = optimistic_reach_m(self.path, self.most_loss_db)
        holds = distance_m <= reach_m[site]
        holds[holds] = (
            self.radio.links(site[holds], user[holds]).loss_db <= self.most_loss_db[site[holds]]
        )
        return np.where(holds, distance_m, np.inf)

    def optimistic_levels(self, site: Rows, distance_m: Floats) -> Floats:
        return distance_m

    def range_m(self, reach: Floats) -> Floats:
        return np.clip(reach, -1.0, optimistic_reach_m(self.path, self.most_loss_db))

    def highest_level(self) -> float:
        return TERRAIN_RADIUS_M

    def with_sites_at(self, site_xy: Floats) -> "TerrainLinks":
        positions = Positions(self.positions.space, site_xy, self.positions.user_xy)
        return replace(self, positions=positions, table=None)

    def ground_m(self, xy: Floats) -> Floats:
        """Above the sea; NaN where the terrain that was read has no height."""
        assert self.source.ground is not None
        terrain = self.source.ground.terrain
        pixels = terrain.pixels(xy)
        inside: Flags = ((pixels >= -0.5) & (pixels <= np.flip(terrain.values.shape) - 0.5)).all(1)
        return np.where(inside, terrain.at(pixels), np.nan)

    def seconds_per_path(self, most_m: float = np.inf) -> float:
        """About, for paths among the users that are no longer than this."""
        across_m = float(np.linalg.norm(np.ptp(self.positions.user_points_m, axis=0)))
        return _SECONDS_PER_PATH + _SECONDS_PER_PATH_KM * min(0.7 * most_m, 0.4 * across_m) / 1000
