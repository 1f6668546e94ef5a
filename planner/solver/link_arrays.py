"""Kernels see a covering problem only as the flat arrays of this module.

A site's links are contiguous and sorted by the level that they need. Here the site's *level* is how
many of them it pays for, so level 0 is off. Arrays with an entry per level keep site `s`, level
`k` at `site_start[s] + s + k`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.core.jit import lean_kernel
from planner.solver.incumbent import Incumbent, whole_unit
from planner.solver.problem import Assignments


class LinkArrays(NamedTuple):
    """`LinkArrays` is a covering problem over the listed links, indexed by site and by user."""

    site_start: NDArray[np.int64]
    link_site: Indices
    link_user: Indices
    level_cost: Floats
    """The site costs this much when this is its furthest link."""
    link_cost: Floats
    """It is empty when links are free."""
    link_saving: Floats
    """It is empty when there are no upgrades."""
    user_start: NDArray[np.int64]
    user_links: Indices
    demand: Floats
    weight: Floats
    upgrade_demand: Floats
    capacity: Floats
    upgrade_capacity: Floats
    always_on: Flags
    """Such a site's fixed cost and its place among `max_sites` are already accounted for."""
    max_sites: int
    spare_weight: float
    """This much weight may go unserved for free."""
    shortfall_price: float
    """Each further unit of unserved weight costs this much. Infinity forbids any."""
    build_cost: Floats
    """Each site takes this much from `budget` when on."""
    budget: float
    mast: Indices
    """This numbers each site's mast from 0."""
    is_exclusive: bool
    """If this is true, a mast has at most one site on, besides those that always are."""
    backup_group: Indices
    """Adjacent users of one number, other than NONE, take different masts. It may be empty."""
    is_divisible: bool
    """If this is true, a user may be split. Searches keep it whole, but bounds allow for that."""

    @property
    def site_count(self) -> int:
        """This is the number of sites."""
        return len(self.capacity)

    @property
    def user_count(self) -> int:
        """This is the number of users."""
        return len(self.demand)

    @property
    def link_count(self) -> int:
        """This is the number of listed links."""
        return len(self.link_user)

    @property
    def is_pure_cover(self) -> bool:
        """Whether a plan is any set of disks that holds every user, at the cost of the disks."""
        return bool(
            np.isinf(self.capacity).all()
            and not len(self.link_cost)
            and not len(self.backup_group)
            and not self.limits_sites
            and not self.may_leave_out
        )

    @property
    def limits_sites(self) -> bool:
        """Whether anything limits which sites may be on together."""
        return self.max_sites < self.site_count or self.budget < np.inf or self.is_exclusive

    @property
    def may_leave_out(self) -> bool:
        """Whether a plan may leave some weight unserved."""
        return self.spare_weight > 0 or self.shortfall_price < np.inf

    @property
    def is_flat(self) -> bool:
        """Whether reach costs nothing once a site is on."""
        return not ((np.diff(self.level_cost) > 0) & (np.diff(self.link_site) == 0)).any()

    @property
    def is_backup(self) -> Flags:
        """Whether each user stands for one of the masts that must reach someone."""
        return (
            self.backup_group != NONE if len(self.backup_group) else np.zeros(self.user_count, bool)
        )

    def links_of(self, user_site: Rows) -> Indices:
        """Return each user's link to the given site, or NONE where there is no such link."""
        user_link = np.full(self.user_count, NONE, np.int32)
        used = np.flatnonzero(user_site[self.link_user] == self.link_site)
        user_link[self.link_user[used]] = used
        return user_link

    def sites_of(self, user_link: Indices) -> Indices:
        """Return the site of each user's link, or NONE where it has no link."""
        user_site = np.full(self.user_count, NONE, np.int32)
        served = user_link != NONE
        user_site[served] = self.link_site[user_link[served]]
        return user_site

    def paid_by(self, user_link: Indices) -> Floats:
        """Return what each site costs under an assignment, link costs aside."""
        used = user_link[user_link != NONE]
        paid = np.zeros(self.site_count)
        np.maximum.at(paid, self.link_site[used], self.level_cost[used])
        return paid

    def paid_at(self, level: Rows) -> Floats:
        """Return what each site costs at the given levels, which may be several rows of them."""
        last_link = np.maximum(self.site_start[:-1] + level - 1, 0)
        return np.where(level > 0, self.level_cost[last_link], 0.0)


@dataclass(frozen=True)
class ArrayPlan:
    """An `ArrayPlan` is a plan for `LinkArrays`, and any others with the same sites and users."""

    user_site: Indices
    cost: float
    excess_weight: float
    """This is the unserved weight beyond the spare."""
    split: Assignments | None = None
    """This is the plan itself, if it splits users. `user_site` then only starts a search."""

    def unserved_weight(self, arrays: LinkArrays) -> float:
        """Return all the weight that the plan leaves unserved."""
        if self.split is None:
            return float(arrays.weight[self.user_site == NONE].sum())
        return float(arrays.weight @ (1 - self.split.served_shares(arrays.user_count)).round(9))

    @property
    def busy_sites(self) -> int:
        """This is the number of sites that serve someone."""
        return int(np.count_nonzero(np.bincount(self.user_site + 1)[1:]))

    def beats(self, other: "ArrayPlan") -> bool:
        """Return whether this plan has less excess weight, or as much at less cost."""
        if not math.isclose(self.excess_weight, other.excess_weight, rel_tol=1e-9):
            return self.excess_weight < other.excess_weight
        return self.cost < other.cost - 1e-12 * abs(other.cost)


def unserved_excess(arrays: LinkArrays, user_site: Indices) -> float:
    """Return the unserved weight beyond what may be left out."""
    return max(0.0, float(arrays.weight[user_site == NONE].sum()) - arrays.spare_weight)


def covering_plan(arrays: LinkArrays, links: Rows) -> ArrayPlan:
    """Return the plan that serves each user over one of these links, where links are free."""
    user_link = np.full(arrays.user_count, NONE, np.int32)
    user_link[arrays.link_user[links]] = links
    user_site, cost = arrays.sites_of(user_link), float(arrays.paid_by(user_link).sum())
    return ArrayPlan(user_site, cost, unserved_excess(arrays, user_site))


def new_incumbent(
    arrays: LinkArrays, plan: ArrayPlan, offset: float = 0.0, *, has_all_links: bool = True
) -> Incumbent[ArrayPlan]:
    """Return an incumbent that starts from a plan. Its costs count any priced shortfall."""
    price, costs = arrays.shortfall_price, [arrays.level_cost, arrays.link_cost]
    costs += [arrays.link_saving] + ([price * arrays.weight] if math.isfinite(price) else [])
    is_continuous = arrays.is_divisible and (len(arrays.link_cost) or math.isfinite(price))
    return Incumbent(
        plan,
        cost_of=lambda plan: plan.cost + (price * plan.excess_weight if plan.excess_weight else 0),
        beats=ArrayPlan.beats,
        offset=offset,
        unit=whole_unit(*costs) if has_all_links and not is_continuous else 0.0,
    )


def serving_arrays(arrays: LinkArrays) -> LinkArrays:
    """Return the same limits, where all that counts is the weight left unserved."""
    return arrays._replace(
        level_cost=np.zeros(arrays.link_count),
        link_cost=np.empty(0),
        link_saving=np.empty(0),
        spare_weight=0.0,
        shortfall_price=1.0,
    )


def indexed(arrays: LinkArrays) -> LinkArrays:
    """Fill in the starts and the index by user, from links that are sorted by site."""
    site_start = np.searchsorted(arrays.link_site, np.arange(arrays.site_count + 1, dtype="i4"))
    user_start = np.zeros(arrays.user_count + 1, np.int64)
    np.cumsum(np.bincount(arrays.link_user, minlength=arrays.user_count), out=user_start[1:])
    user_links = np.empty(arrays.link_count, np.int32)
    _sort_by_user(arrays.link_user, user_start.copy(), user_links)
    return arrays._replace(site_start=site_start, user_start=user_start, user_links=user_links)


@lean_kernel
def _sort_by_user(link_user: Indices, next_place: NDArray[np.int64], user_links: Indices) -> None:
    for link, user in enumerate(link_user):
        user_links[next_place[user]] = link
        next_place[user] += 1


def with_links(arrays: LinkArrays, links: Rows) -> LinkArrays:
    """Return the same sites and users, with only the given links, in ascending order."""
    return indexed(_select_links(arrays, links))


def part_of(arrays: LinkArrays, links: Rows, sites: Rows, users: Rows) -> LinkArrays:
    """Return the given links among the given sites and users, renumbered. All three ascend."""
    site_number = np.empty(arrays.site_count, np.int32)
    site_number[sites] = np.arange(len(sites))
    user_number = np.empty(arrays.user_count, np.int32)
    user_number[users] = np.arange(len(users))
    part = _select_links(arrays, links)
    return indexed(
        part._replace(
            link_site=site_number[part.link_site],
            link_user=user_number[part.link_user],
            demand=arrays.demand[users],
            weight=arrays.weight[users],
            upgrade_demand=arrays.upgrade_demand[users],
            capacity=arrays.capacity[sites],
            upgrade_capacity=arrays.upgrade_capacity[sites],
            always_on=arrays.always_on[sites],
            build_cost=arrays.build_cost[sites],
            mast=np.unique(arrays.mast[sites], return_inverse=True)[1].astype(np.int32),
            backup_group=arrays.backup_group[users if len(arrays.backup_group) else slice(0)],
        )
    )


def among_users(arrays: LinkArrays, chosen: Flags) -> LinkArrays:
    """Return all the sites, and only the chosen users."""
    links = np.empty(np.diff(arrays.user_start)[chosen].sum() + 1, np.int64)
    _find_links(arrays.link_user, chosen, links)
    links = links[:-1]
    return part_of(arrays, links, np.arange(arrays.site_count), np.flatnonzero(chosen))


@lean_kernel
def _find_links(link_user: Indices, chosen: Flags, links: Rows) -> None:
    """List the chosen users' links with no branch to guess wrong. `links` has a spare place."""
    count = 0
    for link, user in enumerate(link_user):
        links[count] = link
        count += chosen[np.uint32(user)]


def _select_links(arrays: LinkArrays, links: Rows) -> LinkArrays:
    def select(values: Floats) -> Floats:
        return values[links] if len(values) else values

    return arrays._replace(
        link_site=arrays.link_site[links],
        link_user=arrays.link_user[links],
        level_cost=arrays.level_cost[links],
        link_cost=select(arrays.link_cost),
        link_saving=select(arrays.link_saving),
    )
