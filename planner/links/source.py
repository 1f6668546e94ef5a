"""The one interface to a problem's links, and its simplest form: a table.

A link needs a *level* of its site, which is at least 0: a radius, or a path loss. A site's *reach*
is the highest level that it offers. Wherever a method takes a reach for each site, a site that is
not to be used has minus infinity.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Rows, spans
from planner.core.jit import lean_kernel

_LINKS_SORTED_AT_ONCE = 500_000


class Filling(NamedTuple):
    """A greedy assignment as it grows. `site` and `room` are changed in place."""

    demand: Floats
    weight: Floats
    site: Rows
    """Per user; NONE while it waits."""
    room: Floats
    """Per site, the capacity that is left."""


class LinkSource(ABC):
    @abstractmethod
    def levels(self, site: Rows, user: Rows) -> Floats:
        """The level that each pair needs; infinite where there is no link."""

    def costs(self, site: Rows, user: Rows) -> Floats | None:
        """What the source itself charges for each of these links; None if it charges nothing."""
        return None

    @abstractmethod
    def within(self, reach: Floats) -> "LinkTable":
        """The links within each site's reach, sorted by site and then by level."""

    @abstractmethod
    def has_more_than(self, most: float, reach: Floats) -> bool:
        """Whether `within` would have to look at more links than `most`."""

    @abstractmethod
    def able_sites(self, reach: Floats, capacity: Floats, demand: Floats) -> tuple[Rows, Floats]:
        """For each user, a closest site that reaches it and could hold it alone, and that level.

        NONE and infinity where there is no such site.
        """

    @abstractmethod
    def fill_closest_first(self, reach: Floats, filling: Filling, wanted: float) -> None:
        """Join the closest pair of a waiting user and a site with room, until `wanted` more
        weight is served or no pair is left."""

    @abstractmethod
    def highest_level(self) -> float:
        """No link needs more than this."""

    @abstractmethod
    def of_users(self, users: Rows, cost_share: Floats | None = None) -> "LinkSource":
        """For these rows of the users, which may repeat. Each pays a share of its links' costs."""


@dataclass(frozen=True, eq=False)
class LinkTable(LinkSource):
    """The only pairs that may be used, each once, in any order."""

    site: Rows
    user: Rows
    level: Floats
    cost: Floats | None = None

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, rows: Rows | Flags) -> "LinkTable":
        cost = None if self.cost is None else self.cost[rows]
        return LinkTable(self.site[rows], self.user[rows], self.level[rows], cost)

    def joined(self, other: "LinkTable") -> "LinkTable":
        """The links of two tables that have no costs, sorted by site and then by level."""
        site = np.append(self.site, other.site.astype(self.site.dtype))
        user = np.append(self.user, other.user.astype(self.user.dtype))
        return LinkTable(site, user, np.append(self.level, other.level)).sorted()

    def sorted(self) -> "LinkTable":
        """By site and then by level. Site by site, a nearly sorted table takes one pass."""
        order = np.argsort(self.site, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.site)))
        for start, stop in pairwise(starts):
            own = order[start:stop]
            own[:] = own[np.argsort(self.level[own], kind="stable")]
        return self[order]

    def levels(self, site: Rows, user: Rows) -> Floats:
        return self._look_up(self.level, site, user, missing=np.inf)

    def costs(self, site: Rows, user: Rows) -> Floats | None:
        return None if self.cost is None else self._look_up(self.cost, site, user, missing=0.0)

    def within(self, reach: Floats) -> "LinkTable":
        rows = self._by_pair[1]
        return self[rows[self.level[rows] <= reach[self.site[rows]]]].sorted()

    def has_more_than(self, most: float, reach: Floats) -> bool:
        return bool(np.count_nonzero(self.level <= reach[self.site]) > most)

    def able_sites(self, reach: Floats, capacity: Floats, demand: Floats) -> tuple[Rows, Floats]:
        able = self[(self.level <= reach[self.site]) & (demand[self.user] <= capacity[self.site])]
        site, level = np.full(len(demand), len(reach)), np.full(len(demand), np.inf)
        np.minimum.at(level, able.user, able.level)
        closest = able[able.level == level[able.user]]
        np.minimum.at(site, closest.user, closest.site)
        return np.where(np.isinf(level), NONE, site), level

    def fill_closest_first(self, reach: Floats, filling: Filling, wanted: float) -> None:
        """Only the closest links are sorted at a time: most of the rest are then of no use."""
        rows = np.flatnonzero((self.level <= reach[self.site]) & (filling.site[self.user] == NONE))
        while len(rows) and wanted > 0:
            level, share = self.level[rows], min(1.0, _LINKS_SORTED_AT_ONCE / len(rows))
            sample = level[:: 1 + len(rows) // 10_000]
            is_close = level <= (
                np.quantile(sample, share, method="higher") if share < 1 else np.inf
            )
            links, rows = self[rows[is_close]], rows[~is_close]
            cost = np.zeros(len(links)) if links.cost is None else links.cost
            order = np.lexsort((links.site, links.user, cost, links.level))
            site, user = links.site[order].astype(np.int64), links.user[order].astype(np.int64)
            wanted = _fill_in_order(filling, site, user, wanted)
            rows = rows[filling.site[self.user[rows]] == NONE]

    def highest_level(self) -> float:
        return float(self.level.max(initial=0.0))

    def of_users(self, users: Rows, cost_share: Floats | None = None) -> "LinkTable":
        order = np.argsort(self.user, kind="stable")
        first, stop = (np.searchsorted(self.user[order], users + step) for step in (0, 1))
        links = self[order[spans(first, stop)]]
        user = np.repeat(np.arange(len(users)), stop - first)
        cost = (
            links.cost
            if links.cost is None or cost_share is None
            else links.cost * cost_share[user]
        )
        return LinkTable(links.site, user, links.level, cost)

    @cached_property
    def _by_pair(self) -> tuple[Rows, Rows]:
        """The pairs' keys in ascending order, and their rows."""
        keys = _key(self.site, self.user)
        rows = np.argsort(keys, kind="stable")
        return keys[rows], rows

    def _look_up(self, column: Floats, site: Rows, user: Rows, missing: float) -> Floats:
        if not len(self):
            return np.full(len(site), missing)
        (keys, rows), wanted = self._by_pair, _key(site, user)
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[place] == wanted, column[rows[place]], missing)


def _key(site: Rows, user: Rows) -> Rows:
    return site.astype(np.int64) << 32 | user


@lean_kernel
def _fill_in_order(filling: Filling, sites: Rows, users: Rows, wanted: float) -> float:
    """Returns the weight that is still wanted."""
    for link in range(len(sites)):
        site, user = sites[link], users[link]
        if wanted > 0 and filling.site[user] == NONE and filling.demand[user] <= filling.room[site]:
            filling.site[user] = site
            filling.room[site] -= filling.demand[user]
            wanted -= filling.weight[user]
    return wanted
