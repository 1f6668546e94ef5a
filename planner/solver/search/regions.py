"""A large neighbourhood search anneals a large plan one region at a time on each thread.

The scheme is Taillard and Voss's "POPMUSIC: partial optimization metaheuristic under special
intensification conditions". A region frees the users of a few dozen adjacent sites. Sites around it
keep their own users, but lend it their spare capacity and the reach that they already pay for.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows, spans
from planner.core.clock import Deadline
from planner.solver.link_arrays import ArrayPlan, LinkArrays, part_of, unserved_excess
from planner.solver.search.annealing import Cooling, PlanAnnealer
from planner.solver.search.covers import CoverAnnealing

_SLICE_WORK = 3e7  # Between looks at the clock.
_LINKS_TO_SAMPLE = 200  # Of each site, to tell which others are its neighbours.
_MOST_USERS = 40_000  # A larger region would take its whole round to set up.


class Improvement(NamedTuple):
    """An `Improvement` is a region's plan before and after its search, with its key users."""

    before: ArrayPlan
    after: ArrayPlan
    key_users: Flags


class Subproblem(NamedTuple):
    """A `Subproblem` is all that the search of a region needs, even on another machine."""

    arrays: LinkArrays
    user_site: Indices
    hints: Floats
    upgrade_price: Floats
    key_users: Flags
    seed: int

    def improve(self, work: float, deadline: Deadline) -> Improvement:
        """Anneal the region for about `work`, or until the deadline."""
        if self.arrays.is_pure_cover:
            return self._improve_cover(work, deadline)
        search = PlanAnnealer(self.arrays, self.seed)
        search.hints = self.hints
        search.guide(self.upgrade_price)
        before = after = search.resume(self.user_site)
        cooling = Cooling(search, before, work)
        while not cooling.is_done and not deadline.expired:
            after = cooling.advance(_SLICE_WORK)
        return Improvement(before, after, self.key_users)

    def _improve_cover(self, work: float, deadline: Deadline) -> Improvement:
        cost = float(self.arrays.paid_by(self.arrays.links_of(self.user_site)).sum())
        before = after = ArrayPlan(self.user_site, cost, 0.0)
        search = CoverAnnealing(self.arrays, self.key_users, before, self.seed, work)
        search.guide(self.hints, self.key_users)
        while work > 0 and not deadline.expired:
            after, work = search.advance(after, min(work, _SLICE_WORK), work), work - _SLICE_WORK
        return Improvement(before, after, search.key_users)


class PlanRegion(NamedTuple):
    """A `PlanRegion` is a part of a plan that can be searched alone."""

    subproblem: Subproblem
    sites: Rows
    users: Rows
    links: Rows
    """These three say where its sites, users and links are in the whole problem."""


class Regions:
    """`Regions` cuts regions out of the best plan, and puts them back."""

    def __init__(self, arrays: LinkArrays, plan: ArrayPlan, seed: int) -> None:
        self.hints = np.zeros((0, arrays.site_count))
        self.upgrade_price = np.zeros(arrays.site_count)
        self.key_users = np.zeros(arrays.user_count, np.bool_)
        self._random = np.random.default_rng(seed)
        self._visits = np.zeros(arrays.site_count)
        self.use(arrays, plan)

    def use(self, arrays: LinkArrays, plan: ArrayPlan) -> None:
        """Go on from another plan, or with other links."""
        self.arrays, self.plan = arrays, plan
        self._user_link = arrays.links_of(plan.user_site)
        self._paid = arrays.paid_by(self._user_link)
        served = plan.user_site != NONE
        self._members = np.bincount(plan.user_site[served], minlength=arrays.site_count)
        self._load = np.bincount(plan.user_site[served], arrays.demand[served], arrays.site_count)

    def guide(self, hints: Floats, upgrade_price: Floats, key_users: Flags) -> None:
        """Take up the bound's latest hints, prices and key users."""
        self.key_users |= key_users
        self.hints, self.upgrade_price = hints, upgrade_price

    def cut(self, count: int, size: int) -> list[PlanRegion]:
        """Return up to `count` regions of about `size` busy sites, that share no site or user."""
        arrays = self.arrays
        self._taken_sites = np.zeros(arrays.site_count, np.bool_)
        self._taken_users = np.zeros(arrays.user_count, np.bool_)
        unserved_weight = arrays.weight[self.plan.user_site == NONE].sum()
        spare_weight = arrays.spare_weight - unserved_weight
        places = arrays.max_sites - int(np.count_nonzero(self._members[~arrays.always_on]))
        funds = arrays.budget - arrays.build_cost[self._members > 0].sum()
        regions: list[PlanRegion] = []
        while len(regions) < count and len(centre := self._choose_sites(size)):
            regions.append(self._region(centre, spare_weight, places, funds))
            spare_weight, places = min(spare_weight, 0.0), 0
            funds = 0.0 if funds < np.inf else funds
        return regions

    def put_back(self, region: PlanRegion, improvement: Improvement) -> None:
        """Put a region's new plan into the whole, unless it is worse."""
        before, after, self.key_users[region.users] = improvement
        arrays, part = self.arrays, region.subproblem.arrays
        if before.beats(after):
            return
        self._count(region.users, -1)
        link = part.links_of(after.user_site)
        self._user_link[region.users] = np.where(link == NONE, NONE, region.links[link])
        self._count(region.users, 1)
        user_site = self.plan.user_site.copy()
        user_site[region.users] = np.where(link == NONE, NONE, region.sites[after.user_site])
        keeps_others = part.always_on & (self._members[region.sites] > 0)
        was_inside = np.isin(np.arange(len(region.sites)), region.subproblem.user_site)
        self._paid[region.sites[was_inside | ~keeps_others]] = 0.0
        self._paid[region.sites] += part.paid_by(link)
        cost = self.plan.cost + after.cost - before.cost
        self.plan = ArrayPlan(user_site, cost, unserved_excess(arrays, user_site))

    def _count(self, users: Rows, sign: int) -> None:
        users = users[self._user_link[users] != NONE]
        sites = self.arrays.link_site[self._user_link[users]]
        np.add.at(self._members, sites, sign)
        np.add.at(self._load, sites, sign * self.arrays.demand[users])

    def _choose_sites(self, size: int) -> Rows:
        """Return a little-visited busy site, and the busy sites whose users are nearest to it."""
        arrays, user_site = self.arrays, self.plan.user_site
        is_free = (self._members > 0) & ~self._taken_sites
        if not is_free.any():
            return np.empty(0, np.int64)
        recency = np.where(is_free, self._visits + self._random.random(len(is_free)), np.inf)
        chosen = newest = np.array([recency.argmin()])
        closeness = np.zeros(arrays.site_count)
        while len(chosen) < size and self._members[chosen].sum() < _MOST_USERS:
            is_free[newest] = False
            start, stop = arrays.site_start[newest], arrays.site_start[newest + 1]
            depth = self._random.random((_LINKS_TO_SAMPLE, len(newest))) ** 2
            users = arrays.link_user[(start + depth * (stop - start)).astype(np.int64).ravel()]
            # An unserved user stands for any of the sites that could serve it.
            any_site = arrays.link_site[arrays.user_links[arrays.user_start[users]]]
            owners = np.where(user_site[users] == NONE, any_site, user_site[users])
            closeness += np.bincount(owners, minlength=len(closeness)) / np.sqrt(len(chosen))
            near = np.flatnonzero(is_free & (closeness > 0))
            if not len(near):
                near = np.flatnonzero(is_free)
                near = near[np.argsort(recency[near])[:1]]
            if not len(near):
                break
            count = min(size - len(chosen), 1 + len(chosen) // 2)
            newest = near[np.argsort(-closeness[near], kind="stable")[:count]]
            chosen = np.append(chosen, newest)
        self._visits[chosen] += np.linspace(1.0, 0.3, len(chosen))
        return chosen

    def _region(self, centre: Rows, spare_weight: float, places: int, funds: float) -> PlanRegion:
        arrays, user_site = self.arrays, self.plan.user_site
        in_centre = np.zeros(arrays.site_count, np.bool_)
        in_centre[centre] = True
        users = self._free_users(centre, in_centre)
        links: Rows = np.sort(
            arrays.user_links[spans(arrays.user_start[users], arrays.user_start[users + 1])]
        )
        is_border = (self._members > 0) & ~in_centre
        # A border site's upgrades would have to be packed again, so it lends nothing.
        barred = self._taken_sites | (is_border & (len(arrays.link_saving) > 0))
        if arrays.is_exclusive:
            is_held = np.isin(arrays.mast, arrays.mast[is_border & ~arrays.always_on])
            barred |= is_held & ~is_border & ~arrays.always_on
        links = self._without_outer_masts(links[~barred[arrays.link_site[links]]], users)
        sites = np.flatnonzero(np.bincount(arrays.link_site[links], minlength=len(barred)))
        self._taken_sites[sites], self._taken_users[users] = True, True
        if arrays.is_exclusive or len(arrays.backup_group):
            self._taken_sites |= np.isin(arrays.mast, arrays.mast[sites])

        part = part_of(arrays, links, sites, users)
        lent = np.where(is_border[sites], self._paid[sites], 0.0)
        own_unserved = float(part.weight[user_site[users] == NONE].sum())
        part = part._replace(
            level_cost=np.maximum(0.0, part.level_cost - lent[part.link_site]),
            capacity=np.maximum(0.0, part.capacity - is_border[sites] * self._load[sites]),
            always_on=part.always_on | is_border[sites],
            max_sites=int(places + np.count_nonzero(~arrays.always_on[centre])),
            budget=float(max(0.0, funds) + arrays.build_cost[centre].sum()),
            spare_weight=max(0.0, spare_weight + own_unserved) if arrays.spare_weight else 0.0,
        )
        start = np.where(user_site[users] == NONE, NONE, np.searchsorted(sites, user_site[users]))
        key_users = self.key_users[users]
        subproblem = Subproblem(
            arrays=part,
            user_site=start.astype(np.int32),
            hints=np.ascontiguousarray(np.maximum(0.0, self.hints[:, sites] - lent)),
            upgrade_price=self.upgrade_price[sites],
            key_users=key_users if key_users.any() else ~key_users,
            seed=int(self._random.integers(2**31)),
        )
        return PlanRegion(subproblem, sites, users, links)

    def _without_outer_masts(self, links: Rows, users: Rows) -> Rows:
        """Drop the links to masts that others of a user's backup group hold, outside the region."""
        arrays, user_site = self.arrays, self.plan.user_site
        if not len(group := arrays.backup_group.astype(np.int64)):
            return links
        is_outer = (group != NONE) & (user_site != NONE)
        is_outer[users] = False
        held = group[is_outer] * arrays.site_count + arrays.mast[user_site[is_outer]]
        wanted = group[arrays.link_user[links]] * arrays.site_count
        return links[~np.isin(wanted + arrays.mast[arrays.link_site[links]], held)]

    def _free_users(self, centre: Rows, in_centre: Flags) -> Rows:
        """Return the centre's users, and unserved ones: those near it, and some from anywhere."""
        arrays, user_site = self.arrays, self.plan.user_site
        is_free = np.append(in_centre, False)[user_site]
        unserved = np.flatnonzero((user_site == NONE) & ~self._taken_users)
        if len(unserved):
            near = arrays.link_user[spans(arrays.site_start[centre], arrays.site_start[centre + 1])]
            is_free[near] |= (user_site[near] == NONE) & ~self._taken_users[near]
            is_free[self._random.choice(unserved, min(len(unserved), 20))] = True
        return np.flatnonzero(is_free)
