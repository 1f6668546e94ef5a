"""A covering problem as flat arrays, which is all that the kernels see.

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


class Network(NamedTuple):
    site_start: NDArray[np.int64]
    link_site: Indices
    link_user: Indices
    level_cost: Floats
    """What the site costs when this is its furthest link."""
    link_cost: Floats
    """Empty when links are free."""
    link_saving: Floats
    """Empty when there are no upgrades."""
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
    """The weight that may go unserved for free."""
    shortfall_price: float
    """The cost of each further unit of unserved weight; infinite if that is forbidden."""
    build_cost: Floats
    """What each site takes from `budget` when on."""
    budget: float
    mast: Indices
    """Each site's, numbered from 0."""
    is_exclusive: bool
    """Whether a mast has at most one site on, besides those that always are."""
    backup_group: Indices
    """Adjacent users of one number, other than NONE, take different masts. Empty if none do."""
    is_divisible: bool
    """Whether a user may be split. Searches keep it whole, and bounds do not count on that."""

    @property
    def site_count(self) -> int:
        return len(self.capacity)

    @property
    def user_count(self) -> int:
        return len(self.demand)

    @property
    def link_count(self) -> int:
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
        return self.max_sites < self.site_count or self.budget < np.inf or self.is_exclusive

    @property
    def may_leave_out(self) -> bool:
        return self.spare_weight > 0 or self.shortfall_price < np.inf

    @property
    def is_flat(self) -> bool:
        """Whether reach costs nothing once a site is on."""
        return not ((np.diff(self.level_cost) > 0) & (np.diff(self.link_site) == 0)).any()

    @property
    def is_backup(self) -> Flags:
        """Per user, whether it stands for one of the masts that must reach someone."""
        return (
            self.backup_group != NONE if len(self.backup_group) else np.zeros(self.user_count, bool)
        )

    def links_of(self, user_site: Rows) -> Indices:
        """Each user's link to the given site; NONE where there is no such link."""
        user_link = np.full(self.user_count, NONE, np.int32)
        used = np.flatnonzero(user_site[self.link_user] == self.link_site)
        user_link[self.link_user[used]] = used
        return user_link

    def sites_of(self, user_link: Indices) -> Indices:
        user_site = np.full(self.user_count, NONE, np.int32)
        served = user_link != NONE
        user_site[served] = self.link_site[user_link[served]]
        return user_site

    def paid_by(self, user_link: Indices) -> Floats:
        """What each site costs under an assignment, link costs aside."""
        used = user_link[user_link != NONE]
        paid = np.zeros(self.site_count)
        np.maximum.at(paid, self.link_site[used], self.level_cost[used])
        return paid

    def paid_at(self, level: Rows) -> Floats:
        """What each site costs at the given levels, which may be several rows of them."""
        last_link = np.maximum(self.site_start[:-1] + level - 1, 0)
        return np.where(level > 0, self.level_cost[last_link], 0.0)


@dataclass(frozen=True)
class NetworkPlan:
    """A plan for a network, and for any other with the same sites and users."""

    user_site: Indices
    cost: float
    excess_weight: float
    """Unserved weight beyond the spare."""
    split: Assignments | None = None
    """The plan itself, if it splits users. `user_site` is then only a start for a search."""

    def unserved_weight(self, network: Network) -> float:
        if self.split is None:
            return float(network.weight[self.user_site == NONE].sum())
        return float(network.weight @ (1 - self.split.served_shares(network.user_count)).round(9))

    @property
    def busy_sites(self) -> int:
        return int(np.count_nonzero(np.bincount(self.user_site + 1)[1:]))

    def beats(self, other: "NetworkPlan") -> bool:
        if not math.isclose(self.excess_weight, other.excess_weight, rel_tol=1e-9):
            return self.excess_weight < other.excess_weight
        return self.cost < other.cost - 1e-12 * abs(other.cost)


def unserved_excess(network: Network, user_site: Indices) -> float:
    return max(0.0, float(network.weight[user_site == NONE].sum()) - network.spare_weight)


def new_incumbent(
    network: Network, plan: NetworkPlan, offset: float = 0.0, *, has_all_links: bool = True
) -> Incumbent[NetworkPlan]:
    """Its costs count any priced shortfall."""
    price, costs = network.shortfall_price, [network.level_cost, network.link_cost]
    costs += [network.link_saving] + ([price * network.weight] if math.isfinite(price) else [])
    is_continuous = network.is_divisible and (len(network.link_cost) or math.isfinite(price))
    return Incumbent(
        plan,
        cost_of=lambda plan: plan.cost + (price * plan.excess_weight if plan.excess_weight else 0),
        beats=NetworkPlan.beats,
        offset=offset,
        unit=whole_unit(*costs) if has_all_links and not is_continuous else 0.0,
    )


def serving_network(network: Network) -> Network:
    """The same limits, where all that counts is the weight left unserved."""
    return network._replace(
        level_cost=np.zeros(network.link_count),
        link_cost=np.empty(0),
        link_saving=np.empty(0),
        spare_weight=0.0,
        shortfall_price=1.0,
    )


def indexed(network: Network) -> Network:
    """Fill in the starts and the index by user, from links that are sorted by site."""
    site_start = np.searchsorted(network.link_site, np.arange(network.site_count + 1, dtype="i4"))
    user_start = np.zeros(network.user_count + 1, np.int64)
    np.cumsum(np.bincount(network.link_user, minlength=network.user_count), out=user_start[1:])
    user_links = np.empty(network.link_count, np.int32)
    _sort_by_user(network.link_user, user_start.copy(), user_links)
    return network._replace(site_start=site_start, user_start=user_start, user_links=user_links)


@lean_kernel
def _sort_by_user(link_user: Indices, next_place: NDArray[np.int64], user_links: Indices) -> None:
    for link, user in enumerate(link_user):
        user_links[next_place[user]] = link
        next_place[user] += 1


def with_links(network: Network, links: Rows) -> Network:
    """The same sites and users, with only the given links, in ascending order."""
    return indexed(_select_links(network, links))


def part_of(network: Network, links: Rows, sites: Rows, users: Rows) -> Network:
    """The given links, among the given sites and users, renumbered. All three ascend."""
    site_number = np.empty(network.site_count, np.int32)
    site_number[sites] = np.arange(len(sites))
    user_number = np.empty(network.user_count, np.int32)
    user_number[users] = np.arange(len(users))
    part = _select_links(network, links)
    return indexed(
        part._replace(
            link_site=site_number[part.link_site],
            link_user=user_number[part.link_user],
            demand=network.demand[users],
            weight=network.weight[users],
            upgrade_demand=network.upgrade_demand[users],
            capacity=network.capacity[sites],
            upgrade_capacity=network.upgrade_capacity[sites],
            always_on=network.always_on[sites],
            build_cost=network.build_cost[sites],
            mast=np.unique(network.mast[sites], return_inverse=True)[1].astype(np.int32),
            backup_group=network.backup_group[users if len(network.backup_group) else slice(0)],
        )
    )


def among_users(network: Network, chosen: Flags) -> Network:
    """All the sites, and only the chosen users."""
    links = np.empty(np.diff(network.user_start)[chosen].sum() + 1, np.int64)
    _find_links(network.link_user, chosen, links)
    links = links[:-1]
    return part_of(network, links, np.arange(network.site_count), np.flatnonzero(chosen))


@lean_kernel
def _find_links(link_user: Indices, chosen: Flags, links: Rows) -> None:
    """With no branch, which would be guessed wrong half of the time. `links` has a spare place."""
    count = 0
    for link, user in enumerate(link_user):
        links[count] = link
        count += chosen[np.uint32(user)]


def _select_links(network: Network, links: Rows) -> Network:
    def select(values: Floats) -> Floats:
        return values[links] if len(values) else values

    return network._replace(
        link_site=network.link_site[links],
        link_user=network.link_user[links],
        level_cost=network.level_cost[links],
        link_cost=select(network.link_cost),
        link_saving=select(network.link_saving),
    )
