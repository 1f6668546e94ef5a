"""`power`, `offload` and `uav` all pose this covering problem.

It is single-source capacitated facility location, in which a site's cost depends on its reach r_s:

    minimise    sum_s (f_s + g_s(r_s)) y_s  +  sum_su (c_su x_su - e_su z_su)
    subject to  sum_s x_su = 1                  each user is served, or `coverage` of their weight
                x_su = 1  =>  y_s = 1 and l_su <= r_s <= max_reach_s
                sum_u d_u x_su <= C_s           capacity
                z_su <= x_su,  sum_u a_u z_su <= A_s
                sum_s y_s <= max_sites,  sum_s b_s y_s <= budget
                at most one y_s on each mast    if `exclusive`
                sites on k_u masts reach u      for each user that is served, with `backup`
                y_s = 1  =>  s reaches a hub    through few other sites that are on, with `backhaul`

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
from planner.solver.hop_graph import HopGraph

UNSERVED = NONE

ReachCost = Callable[[Rows, Floats], Floats]
"""It maps site rows and reaches to what each reach costs beyond the fixed cost, at least 0."""
LinkValue = Callable[[Rows, Rows, Floats], Floats]
"""It maps site rows, user rows and levels to a figure for each of those links."""


class Upgrade(NamedTuple):
    """An `Upgrade` is an option on a link that draws on a second resource, such as an edge CPU."""

    capacity: Floats
    demand: Floats
    saving: LinkValue
    """This is taken off the link's cost. An upgrade that saves nothing is never taken."""


@dataclass(frozen=True, kw_only=True)
class CoverProblem:
    """A `CoverProblem` holds the figures of the sites and the users, and the links between them."""

    links: LinkSource
    fixed_cost: Floats
    capacity: Floats
    """A capacity may be infinite, as may `max_reach`."""
    max_reach: Floats
    in_service: Flags
    forced_on: Flags
    demand: Floats
    weight: Floats
    """Serving each user counts for this much, towards `coverage` and in a partial plan."""
    reach_cost: ReachCost | None = None
    link_cost: LinkValue | None = None
    """It adds to the link source's own costs, and is at least 0 even less an upgrade's saving."""
    upgrade: Upgrade | None = None
    constant_cost: float = 0.0
    coverage: float = 1.0
    """This share of the weight must be served. At 1 every user is, even one of no weight."""
    max_sites: int | None = None
    budget: float | None = None
    build_cost: Floats | None = None
    """Each site that is on takes this much from `budget`. By default that is its fixed cost."""
    exclusive: bool = False
    """This and `budget` do not count the sites that are forced on."""
    mast: Rows | None = None
    """This numbers each site's mast from 0. None gives each a mast of its own."""
    split: bool = False
    backup: Rows | None = None
    """So many masts must reach each user, as far as they can. 1 asks for no backup."""
    backup_group: Rows | None = None
    """`parts` poses `backup` so: adjacent users of one number, not NONE, take different masts."""
    backhaul: HopGraph | None = None
    """With this, a site may be on only to carry others' hops. It goes with no `reach_cost`."""

    @property
    def site_count(self) -> int:
        """This is the number of sites."""
        return len(self.fixed_cost)

    @property
    def user_count(self) -> int:
        """This is the number of users."""
        return len(self.demand)

    @cached_property
    def reach_limit(self) -> Floats:
        """This is each site's `max_reach`, or minus infinity for a site that is out of use."""
        return np.where(self.in_service, self.max_reach, -np.inf)

    @property
    def serves_all_freely(self) -> bool:
        """Whether all users must be served, by any number of sites, at the cost of those alone."""
        is_plain = not (self.link_cost or self.upgrade) and self.backup_group is None
        return is_plain and self.coverage >= 1 and not self.limits_sites

    @property
    def limits_sites(self) -> bool:
        """Whether anything limits which sites may be on together."""
        return self.max_sites is not None or self.budget is not None or self.exclusive

    @cached_property
    def budget_cost(self) -> Floats:
        """This is what each site takes from `budget` when it is on."""
        cost = self.fixed_cost if self.build_cost is None else self.build_cost
        return np.where(self.forced_on, 0.0, cost)

    @cached_property
    def site_mast(self) -> Rows:
        """This is each site's mast, numbered from 0 with no gaps."""
        if self.mast is None:
            return np.arange(self.site_count)
        return np.unique(self.mast, return_inverse=True)[1]

    @cached_property
    def least_load(self) -> Floats:
        """This is the room that a site must have in order to serve each user at all."""
        return np.minimum(self.demand, 1e-300) if self.split else self.demand

    @cached_property
    def possible_backup(self) -> Rows:
        """This is each user's `backup`, less the masts that are not there to be had."""
        if self.backup is None:
            return np.ones(self.user_count, np.int64)
        masts = np.bincount(self.closest_masts(self.backup).user, minlength=self.user_count)
        return np.clip(masts, 1, self.backup)

    @property
    def lacks_masts(self) -> Flags:
        """Whether too few masts could reach each user for its `backup`."""
        return self.possible_backup < (1 if self.backup is None else self.backup)

    def closest_masts(self, count: Rows) -> LinkTable:
        """Return up to `count` usable links of each user to different masts, by user and level."""
        return closest_masts(self.links, self.reach_limit, self.site_mast, count)

    def only(self, sites: Flags) -> "CoverProblem":
        """Return the same problem with the other sites out of service."""
        return replace(self, in_service=self.in_service & sites)

    def of_users(self, users: Rows) -> "CoverProblem":
        """Return the problem of serving all of these users and no others, with no upgrades."""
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
        """Return the links within reach and capacity, or None if more than `most` are in reach."""
        if self.links.has_more_than(most, self.reach_limit):
            return None
        return self.fitting(self.links.within(self.reach_limit))

    def fitting(self, links: LinkTable) -> LinkTable:
        """Return the links whose user alone does not overfill the site."""
        if self.least_load.max(initial=0) <= self.capacity.min(initial=np.inf):
            return links
        return links[self.least_load[links.user] <= self.capacity[links.site]]

    def able_sites(self) -> tuple[Rows, Floats]:
        """Return for each user a site that could serve it if it served no other, and that level."""
        return self.links.able_sites(self.reach_limit, self.capacity, self.least_load)


class Assignments(NamedTuple):
    """`Assignments` says who serves whom, with a row for each link in use."""

    user: Rows
    site: Rows
    share: Floats
    """The link carries this share of its user's demand."""
    rank: Rows
    """Rank 1 serves. Rank 2 is the first backup, which must be in reach but takes no capacity."""

    @classmethod
    def whole(cls, user_site: Rows) -> "Assignments":
        """Return the table for one site, or `UNSERVED`, for each user."""
        user = np.flatnonzero(user_site != UNSERVED)
        return cls(user, user_site[user], np.ones(len(user)), np.ones(len(user), np.int64))

    def where(self, rows: Rows | Flags) -> "Assignments":
        """Return the given rows."""
        return Assignments(self.user[rows], self.site[rows], self.share[rows], self.rank[rows])

    def joined(self, other: "Assignments") -> "Assignments":
        """Return these rows followed by the other table's."""
        return Assignments._make(map(np.append, self, other))

    @property
    def is_whole(self) -> bool:
        """Whether no user is split, and none has a backup."""
        return bool((self.share == 1).all() and (self.rank == 1).all())

    @property
    def carried(self) -> Floats:
        """This is the share of its user's demand that each row puts on its site."""
        return np.where(self.rank == 1, self.share, 0.0)

    def by_site(self, per_user: Floats, site_count: int) -> Floats:
        """Return for each site the total of a figure over the users that it serves, by their
        shares.
        """
        return np.bincount(self.site, self.carried * per_user[self.user], site_count).astype(float)

    def served_shares(self, user_count: int) -> Floats:
        """Return the share of each user's demand that is served."""
        return np.bincount(self.user, self.carried, user_count).astype(float)


class SolverState(NamedTuple):
    """A `SolverState` is what a solve learned besides its plan.

    It only steers, so any values are safe.
    """

    user_price: Floats
    """These are the Lagrangian multipliers, with NaN for a user that has none yet."""
    upgrade_price: Floats
    """This is the price of each site's upgrade capacity."""
    list_radius_m: Floats
    """Each site's links were listed this far. It is 0 where that is not known."""


@dataclass(kw_only=True)
class CoverSolution:
    """A `CoverSolution` is a plan with its bounds.

    If the demand cannot be met, it serves the most weight found, at the least cost found for that.
    """

    assignments: Assignments
    user_site: NDArray[np.int64]
    """This is the site that serves most of each user, or `UNSERVED`."""
    user_level: Floats
    """This is the level of that link, or NaN for an unserved user."""
    upgraded: Flags
    site_on: Flags
    site_reach: Floats
    objective: float
    complete: bool
    """It is true if the plan serves what `coverage` asks for."""
    lower_bound: float | None = None
    """No complete plan costs less. It is None for a plan that is not complete."""
    servable_weight: float | None = None
    """No plan serves more weight than this. It is given for a plan that is not complete.

    None while a complete plan may exist that differs only by users of no weight.
    """
    partial_bound: float | None = None
    """No plan that serves as much costs less. It is given for a plan that is not complete."""
    state: SolverState | None = field(default=None, repr=False)


OnPlan = Callable[[CoverSolution], None]
