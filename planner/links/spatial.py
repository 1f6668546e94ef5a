"""These links join positions, and are worked out as they are needed.

Such a source gives an *optimistic* level for a distance: no link of that length needs less, and it
never falls as the distance grows. A solver may then list only the nearer users of each site, and
still bound what the others could offer.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from planner.core.arrays import NONE, Floats, Rows
from planner.core.clock import NEVER, Deadline
from planner.geo.neighbours import count_within, pairs_within
from planner.geo.space import Positions
from planner.links.site_tree import build_tree, fill_nearest_first, first_choices
from planner.links.source import Filling, LinkSource, LinkTable

# Counting all of a city's unlimited links takes minutes, so one site in this many goes first.
_SITES_PER_SAMPLE = 100


@dataclass(frozen=True, eq=False)
class SpatialLinks(LinkSource):
    positions: Positions

    @abstractmethod
    def optimistic_levels(self, site: Rows, distance_m: Floats) -> Floats:
        """Return a level that no link of each site undercuts, if it is this long or longer."""

    @abstractmethod
    def range_m(self, reach: Floats) -> Floats:
        """Return a distance beyond which each site has no link in reach, or -1 for none."""

    def nearer_than(self, radius_m: Floats, reach: Floats, deadline: Deadline = NEVER) -> LinkTable:
        """Return the links of `within` out to a radius. A negative radius lists none."""
        site, user, _ = pairs_within(self.positions, radius_m, deadline)
        links = LinkTable(site, user, self.levels(site, user))
        return links[np.isfinite(links.level) & (links.level <= reach[site])].sorted()

    def within(self, reach: Floats) -> LinkTable:
        return self.nearer_than(self.range_m(reach), reach)

    def has_more_than(self, most: float, reach: Floats) -> bool:
        if len(reach) * len(self.positions.user_xy) <= most:
            return False
        radius_m = self.range_m(reach)
        sample_m = np.where(np.arange(len(reach)) % _SITES_PER_SAMPLE, -1.0, radius_m)
        counts = (count_within(self.positions, radii) for radii in (sample_m, radius_m))
        return any(count.sum() > most for count in counts)

    def able_sites(self, reach: Floats, capacity: Floats, demand: Floats) -> tuple[Rows, Floats]:
        tree = build_tree(self.positions, self.range_m(reach), capacity)
        site = first_choices(tree, self.positions.user_points_m, demand)[0]
        level, missed = self._levels_and_misses(site, reach)
        if len(missed):
            others = self._links_of(missed, reach).able_sites(reach, capacity, demand)
            site[missed], level[missed] = others[0][missed], others[1][missed]
        return site, level

    def fill_closest_first(self, reach: Floats, filling: Filling, wanted: float) -> None:
        """Fill by distance, and then by level for any users that this left out of reach."""
        before = filling.site.copy()
        fill_nearest_first(self.positions, self.range_m(reach), filling, wanted)
        added = np.where(before == NONE, filling.site, NONE)
        missed = self._levels_and_misses(added, reach)[1]
        filling.site[missed] = added[missed] = NONE
        served = added != NONE
        filling.room[:] -= np.bincount(added[served], filling.demand[served], len(reach))
        if len(missed):
            links = self._links_of(np.flatnonzero(filling.site == NONE), reach)
            links.fill_closest_first(reach, filling, wanted - filling.weight[served].sum())

    def of_users(self, users: Rows, cost_share: Floats | None = None) -> Self:
        positions = replace(self.positions, user_xy=self.positions.user_xy[users])
        return replace(self, positions=positions)

    def furthest_user_m(self) -> Floats:
        """Return a distance from each site that no user is beyond."""
        users, sites = self.positions.user_points_m, self.positions.site_points_m
        corner_m = np.maximum(sites - users.min(axis=0), users.max(axis=0) - sites)
        longest_arc_per_chord = 1.6 if self.positions.space.geographic else 1.001
        return np.asarray(np.linalg.norm(corner_m, axis=1) * longest_arc_per_chord + 1e-6)

    def _levels_and_misses(self, user_site: Rows, reach: Floats) -> tuple[Floats, Rows]:
        """Return each user's level at its site, and the users in range but out of reach."""
        users, level = np.flatnonzero(user_site != NONE), np.full(len(user_site), np.inf)
        level[users] = own = self.levels(user_site[users], users)
        return level, users[np.isinf(own) | (own > reach[user_site[users]])]

    def _links_of(self, users: Rows, reach: Floats) -> LinkTable:
        site, user, _ = pairs_within(self.of_users(users).positions, self.range_m(reach))
        links = LinkTable(site, users[user], self.levels(site, users[user]))
        return links[np.isfinite(links.level)]


@dataclass(frozen=True, eq=False)
class DistanceLinks(SpatialLinks):
    """Any pair may be used, and its level is the radius in metres that holds the user."""

    beyond_m: float = 0.0
    """A radius must reach this far beyond a user's position, as it must to hold a whole pixel."""

    def levels(self, site: Rows, user: Rows) -> Floats:
        return self.positions.distance_m(site, user) + self.beyond_m

    def optimistic_levels(self, site: Rows, distance_m: Floats) -> Floats:
        return distance_m + self.beyond_m

    def range_m(self, reach: Floats) -> Floats:
        # Subtracting rounds, and must not lose the user that sets the reach.
        return np.maximum(reach - self.beyond_m * (1 - 1e-9), -1.0)

    def nearer_than(self, radius_m: Floats, reach: Floats, deadline: Deadline = NEVER) -> LinkTable:
        radius_m = np.minimum(radius_m, self.range_m(reach))
        links = LinkTable(*pairs_within(self.positions, radius_m, deadline))
        if self.beyond_m:
            links.level[:] += self.beyond_m
            return links[links.level <= reach[links.site]]
        return links

    def highest_level(self) -> float:
        return float(self.furthest_user_m().max(initial=0.0)) + self.beyond_m
