"""The covering problem that `power`, `offload` and `uav` all pose, and its solution.

It is single-source capacitated facility location, in which a site's cost depends on its reach r_s:

    minimise    sum_s (f_s + g_s(r_s)) y_s  +  sum_su (c_su x_su - e_su z_su)
    subject to  sum_s x_su = 1                  each user is served, or `coverage` of their weight
                x_su = 1  =>  y_s = 1 and l_su <= r_s <= max_reach_s
                sum_u d_u x_su <= C_s           capacity
                z_su <= x_su,  sum_u a_u z_su <= A_s
                sum_s y_s <= max_sites,  sum_s f_s y_s <= budget
                at most one y_s on each mast    if `exclusive`
                sites on k_u masts reach u      for each user that is served, with `backup`

A link needs the level l_su, and g_s never falls. x is 0 or 1, or with `split` any share between. z
is an optional *upgrade* of a link, which saves cost and draws on a second resource: in `offload`,
running the task at the edge. It goes with neither `split` nor `backup`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.links.masts import closest_masts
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
    budget: float | None = None
    exclusive: bool = False
    """This and `budget` do not count the sites that are forced on."""
    mast: Rows | None = None
    """A number from 0 for each site's mast. None gives each a mast of its own."""
    split: bool = False
    backup: Rows | None = None
    """Per user, the masts that must reach it, as far as so many can. 1 asks for no backup."""
    backup_group: Rows | None = None
    """How `parts` poses `backup`: adjacent users of one number, not NONE, take different masts."""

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
        is_plain = not (self.link_cost or self.upgrade) and self.backup_group is None
        return is_plain and self.coverage >= 1 and not self.limits_sites

    @property
    def limits_sites(self) -> bool:
        return self.max_sites is not None or self.budget is not None or self.exclusive

    @cached_property
    def site_mast(self) -> Rows:
        if self.mast is None:
            return np.arange(self.site_count)
        return np.unique(self.mast, return_inverse=True)[1]

    @cached_property
    def least_load(self) -> Floats:
        """What a site must have room for in order to serve each user at all."""
        return np.minimum(self.demand, 1e-300) if self.split else self.demand

    @cached_property
    def possible_backup(self) -> Rows:
        """`backup`, less the masts that are not there to be had."""
        if self.backup is None:
            return np.ones(self.user_count, np.int64)
        masts = np.bincount(self.closest_masts(self.backup).user, minlength=self.user_count)
        return np.clip(masts, 1, self.backup)

    @property
    def lacks_masts(self) -> Flags:
        """The users that too few masts could reach for their `backup`."""
        return self.possible_backup < (1 if self.backup is None else self.backup)

    def closest_masts(self, count: Rows) -> LinkTable:
        """Up to `count` usable links for each user, to different masts, by user and then level."""
        return closest_masts(self.links, self.reach_limit, self.site_mast, count)

    def only(self, sites: Flags) -> "CoverProblem":
        """The same problem with the other sites out of service."""
        return replace(self, in_service=self.in_service & sites)

    def of_users(self, users: Rows) -> "CoverProblem":
        """The problem of serving all of these users, and no others. It has no upgrades."""
        link_cost = self.link_cost
        return replace(
            self,
            links=self.links.of_users(users),
            demand=self.demand[users],
            weight=self.weight[users],
            link_cost=link_cost and (lambda site, user, level: link_cost(site, users[user], level)),
            backup=None if self.backup is None else self.backup[users],
            coverage=1.0,
        )

    def usable_links(self, most: float = np.inf) -> LinkTable | None:
        """Those within their site's reach and capacity; None if more than `most` are in reach."""
        if self.links.has_more_than(most, self.reach_limit):
            return None
        return self.fitting(self.links.within(self.reach_limit))

    def fitting(self, links: LinkTable) -> LinkTable:
        """The links whose user alone does not overfill the site."""
        if self.least_load.max(initial=0) <= self.capacity.min(initial=np.inf):
            return links
        return links[self.least_load[links.user] <= self.capacity[links.site]]

    def able_sites(self) -> tuple[Rows, Floats]:
        """For each user a site that could serve it, if it served no other, and that level."""
        return self.links.able_sites(self.reach_limit, self.capacity, self.least_load)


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

    def where(self, rows: Rows | Flags) -> "Assignments":
        return Assignments(self.user[rows], self.site[rows], self.share[rows], self.rank[rows])

    def joined(self, other: "Assignments") -> "Assignments":
        return Assignments._make(map(np.append, self, other))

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
    partial_bound: float | None = None
    """For a plan that is not complete: no plan that serves as much costs less."""
    state: SolverState | None = field(default=None, repr=False)


OnPlan = Callable[[CoverSolution], None]
