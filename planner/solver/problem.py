"""The covering problem that `power`, `offload` and `uav` all pose, and its solution.

It is single-source capacitated facility location, in which a site's cost depends on its reach r_s:

    minimise    sum_s (f_s + g_s(r_s)) y_s  +  sum_su (c_su x_su - e_su z_su)
    subject to  sum_s x_su = 1                  each user is served, or `coverage` of their weight
                x_su = 1  =>  y_s = 1 and l_su <= r_s <= max_reach_s
                sum_u d_u x_su <= C_s           capacity
                z_su <= x_su,  sum_u a_u z_su <= A_s
                sum_s y_s <= max_sites

A link needs the level l_su, and g_s never falls. z is an optional *upgrade* of a link, which saves
cost and draws on a second resource: in `offload`, running the task at the edge.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.links.source import LinkSource, LinkTable

UNSERVED = NONE

ReachCost = Callable[[Rows, Floats], Floats]
"""(site rows, reaches) -> what each reach costs its site, on top of the fixed cost; at least 0."""
LinkValue = Callable[[Rows, Rows, Floats], Floats]
"""(site rows, user rows, levels) -> a figure for each of those links."""


class Upgrade(NamedTuple):
    """An option on each link that draws on a second resource, such as running at the edge."""

    capacity: Floats
    demand: Floats
    saving: LinkValue
    """Taken off the link's cost. An upgrade that saves nothing is never taken."""


@dataclass(frozen=True, kw_only=True)
class CoverProblem:
    links: LinkSource
    fixed_cost: Floats
    capacity: Floats
    """May be infinite, as may `max_reach`."""
    max_reach: Floats
    in_service: Flags
    forced_on: Flags
    demand: Floats
    weight: Floats
    """What serving each user counts for: towards `coverage`, and in a partial plan."""
    reach_cost: ReachCost | None = None
    link_cost: LinkValue | None = None
    """At least 0, even less an upgrade's saving. Added to the link source's own costs."""
    upgrade: Upgrade | None = None
    constant_cost: float = 0.0
    coverage: float = 1.0
    """The share of the weight to serve. At 1 every user is served, even one of no weight."""
    max_sites: int | None = None

    @property
    def site_count(self) -> int:
        return len(self.fixed_cost)

    @property
    def user_count(self) -> int:
        return len(self.demand)

    @cached_property
    def reach_limit(self) -> Floats:
        """`max_reach` as a link source takes it: no level is within that of a site out of use."""
        return np.where(self.in_service, self.max_reach, -np.inf)

    @property
    def serves_all_freely(self) -> bool:
        """Whether all users must be served, by any number of sites, at the cost of those alone."""
        has_link_costs = self.link_cost or self.upgrade
        return not has_link_costs and self.coverage >= 1 and self.max_sites is None

    def only(self, sites: Flags) -> "CoverProblem":
        """The same problem with the other sites out of service."""
        return replace(self, in_service=self.in_service & sites)

    def usable_links(self, most: float = np.inf) -> LinkTable | None:
        """Those within their site's reach and capacity; None if more than `most` are in reach."""
        if self.links.has_more_than(most, self.reach_limit):
            return None
        return self.fitting(self.links.within(self.reach_limit))

    def fitting(self, links: LinkTable) -> LinkTable:
        """The links whose user alone does not overfill the site."""
        if self.demand.max(initial=0) <= self.capacity.min(initial=np.inf):
            return links
        return links[self.demand[links.user] <= self.capacity[links.site]]

    def able_sites(self) -> tuple[Rows, Floats]:
        """For each user a site that could serve it, if it served no other, and that level."""
        return self.links.able_sites(self.reach_limit, self.capacity, self.demand)


class Assignments(NamedTuple):
    """Who serves whom, a row for each link in use."""

    user: Rows
    site: Rows
    share: Floats
    """Of the user's demand."""
    rank: Rows
    """1 serves. 2 is the first backup, which must be in reach but takes no capacity."""

    @classmethod
    def whole(cls, user_site: Rows) -> "Assignments":
        """The plain case: one site, or `UNSERVED`, for each user."""
        user = np.flatnonzero(user_site != UNSERVED)
        return cls(user, user_site[user], np.ones(len(user)), np.ones(len(user), np.int64))

    @property
    def is_whole(self) -> bool:
        return bool((self.share == 1).all() and (self.rank == 1).all())

    @property
    def carried(self) -> Floats:
        """The share of its user's demand that each row puts on its site."""
        return np.where(self.rank == 1, self.share, 0.0)

    def by_site(self, per_user: Floats, site_count: int) -> Floats:
        """For each site, the total of a figure over the users that it serves, by their shares."""
        return np.bincount(self.site, self.carried * per_user[self.user], site_count).astype(float)

    def served_shares(self, user_count: int) -> Floats:
        return np.bincount(self.user, self.carried, user_count).astype(float)


class SolverState(NamedTuple):
    """What a solve learned besides its plan. It only steers the next: any values are safe."""

    user_price: Floats
    """The Lagrangian multipliers; NaN for a user that has none yet."""
    upgrade_price: Floats
    """Per site."""
    list_radius_m: Floats
    """How far each site's links were listed; 0 where that is not known."""


@dataclass(kw_only=True)
class CoverSolution:
    """When the demand cannot be met: the most weight found, at the least cost found for it."""

    assignments: Assignments
    user_site: NDArray[np.int64]
    """The site that serves most of each user, or `UNSERVED`."""
    user_level: Floats
    """The level of that link; NaN if unserved."""
    upgraded: Flags
    site_on: Flags
    site_reach: Floats
    objective: float
    complete: bool
    """Whether the plan serves what `coverage` asks for."""
    lower_bound: float | None = None
    """On the cost of any complete plan; None for a plan that is not complete."""
    servable_weight: float | None = None
    """For a plan that is not complete: no plan serves more weight than this.

    None while a complete plan may exist that differs only by users of no weight.
    """
    state: SolverState | None = field(default=None, repr=False)


OnPlan = Callable[[CoverSolution], None]
