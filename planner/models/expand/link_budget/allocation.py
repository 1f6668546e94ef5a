"""Demand is put on sites one site at a time, and the greedy method builds on that.

Each step builds the option of the greatest min(demand gained, demand still wanted) / cost (Chvatal,
"A greedy heuristic for the set-covering problem"), and with backhaul its cheapest way to a hub.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from planner.core.arrays import NONE, Floats, Rows
from planner.core.errors import InputError
from planner.links.masts import mast_counts
from planner.models.covering.lazy_greedy import best_first
from planner.models.expand.link_budget.signals import CoveringLinks
from planner.models.expand.solving import LEAST_COST
from planner.solver.connected import way_to
from planner.solver.evaluate import required_weight, with_relays
from planner.solver.parts import with_backups
from planner.solver.problem import Assignments, CoverProblem, CoverSolution

_LEAST_SHARE = 1e-9
_BACKUP_WORTH = 1e-6
"""Within a budget, first cover comes before any backup."""


class Allocation:
    """An `Allocation` puts shares of users on sites. A site short of room takes its strongest."""

    def __init__(self, links: CoveringLinks, demand: Floats, capacity: Floats, split: bool) -> None:
        self.left = np.ones(len(demand))
        """No site serves this share of each user."""
        self._links, self._demand, self._split = links, demand, split
        self._start = np.searchsorted(links.site, np.arange(len(capacity) + 1, dtype=np.int32))
        self._room = capacity * (1 + 1e-12)
        none = np.empty(0, np.int64)
        self._rows: list[tuple[Rows, Rows, Floats]] = [(none, none, np.empty(0))]

    def users_of(self, site: int) -> Rows:
        """Return the users that a site covers."""
        return self._links.user[self._start[site] : self._start[site + 1]]

    def put(self, user: Rows, site: Rows, share: Floats) -> None:
        """Put a share of each of these users on its site."""
        self._rows.append((user, site, share))
        np.subtract.at(self.left, user, share)
        np.subtract.at(self._room, site, share * self._demand[user])
        self.left[user[self.left[user] < _LEAST_SHARE]] = 0.0

    def would_take(self, site: int) -> tuple[Rows, Floats]:
        """Return the users that a site has room for, and the share of each."""
        rows = slice(self._start[site], self._start[site + 1])
        is_open = self.left[self._links.user[rows]] > 0
        user, room = self._links.user[rows][is_open], max(self._room[site], 0.0)
        if room >= self.left[user] @ self._demand[user]:
            return user, self.left[user]
        user = user[np.argsort(-self._links.signal_dbm[rows][is_open], kind="stable")]
        load = self.left[user] * self._demand[user]
        taken = (load == 0).astype(float)
        if self._split:
            np.divide(np.clip(room - load.cumsum() + load, 0, load), load, taken, where=load > 0)
        while not self._split and len(fits := np.flatnonzero((taken == 0) & (load <= room))):
            fits = fits[load[fits].cumsum() <= room]
            taken[fits], room = 1.0, room - load[fits].sum()
        share = taken * self.left[user]
        return user[share >= _LEAST_SHARE], share[share >= _LEAST_SHARE]

    def fill(self, site: int) -> None:
        """Give a site all that it would take."""
        user, share = self.would_take(site)
        self.put(user, np.full(len(user), site), share)

    def assignments(self) -> Assignments:
        """Return the shares that have been put, with one row for each user and site."""
        user, site, share = (np.concatenate(column) for column in zip(*self._rows, strict=True))
        shares = csr_array((share, (user, site)), shape=(len(self.left), len(self._room))).tocoo()
        user, site = (rows.astype(np.int64) for rows in shares.coords)
        return Assignments(user, site, np.minimum(shares.data, 1.0), np.ones(len(user), np.int64))


def greedy(
    problem: CoverProblem, links: CoveringLinks, conflicts: csr_array, first: Sequence[int] = ()
) -> CoverSolution:
    """Return the greedy plan. The options in `first` come first, if they still add something.

    `conflicts` pairs the masts that cannot both be built on, each with itself too.
    """
    growth = _Growth(problem, links, conflicts)
    has_node = problem.backhaul is not None and problem.backhaul.node != NONE
    for site in np.flatnonzero(problem.forced_on & has_node).tolist():
        if not (sites := growth.with_its_way(site)):
            raise InputError(
                "No way to a hub was found for an existing site that needs backhaul. Move it, "
                "raise max_hops or any budget, or add a hub.",
                subject="hubs",
            )
        for each in sites[1:]:
            growth.build(each)
    cost = np.maximum(problem.fixed_cost, LEAST_COST)
    options = np.flatnonzero(problem.in_service & ~problem.forced_on).tolist()
    ranked = best_first(options, lambda site: min(growth.gain(site), growth.wanted) / cost[site])
    for site in itertools.chain(first, ranked):
        if growth.wanted <= 0:
            break
        if growth.gain(site) > 0:
            for each in growth.with_its_way(site):
                growth.build(each)
    served = growth.allocation.assignments()
    if problem.coverage < 1:
        served = served.where(growth.lack[served.user] <= 0)
    plan = with_backups(problem, served, np.where(growth.on, np.inf, -np.inf))
    return with_relays(problem, plan, growth.on)


class _Growth:
    """This is a plan as sites are added. Each mast that a user needs earns a part of its weight."""

    def __init__(self, problem: CoverProblem, links: CoveringLinks, conflicts: csr_array) -> None:
        self.allocation = Allocation(links, problem.demand, problem.capacity, problem.split)
        self.on, self._problem, self._mast = problem.forced_on.copy(), problem, problem.site_mast
        self._conflicts, self._is_free = conflicts, np.ones(conflicts.shape[0], bool)
        self._money = np.inf if problem.budget is None else problem.budget
        need = problem.possible_backup
        self._value = self._backup_value = problem.weight / need
        if problem.budget is not None:
            self._value, self._backup_value = problem.weight, _BACKUP_WORTH * problem.weight
        for site in np.flatnonzero(self.on).tolist():
            self.allocation.fill(site)
        old = links.where(self.on[links.site])
        masts = mast_counts(old.site, old.user, self._mast, problem.user_count)
        self.lack = np.where(need > 1, need - masts, 0)
        """Each user that needs several masts lacks this many."""
        self._old, self._old_mast = old, self._mast[old.site]
        self._take_stock()

    def gain(self, site: int) -> float:
        problem = self._problem
        is_open = problem.in_service[site] and self._is_free[self._mast[site]]
        if not is_open or problem.fixed_cost[site] > self._money:
            return 0.0
        user, share = self.allocation.would_take(site)
        gain = self._value[user] @ share
        if problem.backup is not None:
            others = np.setdiff1d(self._backed_by(site), user, assume_unique=True)
            gain += self._backup_value[others].sum()
        return float(gain)

    def with_its_way(self, site: int) -> list[int]:
        """Return a site and those that join it to a hub, or none if they cannot all be built."""
        problem, is_free = self._problem, self._is_free.copy()
        if problem.backhaul is None:
            return [site]
        is_free[self._conflicts[[self._mast[site]]].indices] = False
        way = way_to(
            problem, self.on, site, np.where(is_free[self._mast], problem.fixed_cost, np.inf)
        )
        masts = self._mast[sites := [site, *(way or ())]]
        fits = problem.fixed_cost[sites].sum() <= self._money
        return (
            sites
            if way is not None and fits and self._conflicts[masts][:, masts].nnz == len(sites)
            else []
        )

    def build(self, site: int) -> None:
        self.lack[self._backed_by(site)] -= 1
        self.allocation.fill(site)
        self.on[site] = True
        self._money -= self._problem.fixed_cost[site]
        self._is_free[self._conflicts[[self._mast[site]]].indices] = False
        self._take_stock()

    def _backed_by(self, site: int) -> Rows:
        """Return the users that lack a mast, and to which this site's mast would be new."""
        user = self.allocation.users_of(site)
        user = user[self.lack[user] > 0]
        return user[~np.isin(user, self._old.user[self._old_mast == self._mast[site]])]

    def _take_stock(self) -> None:
        problem, done = self._problem, (1 - self.allocation.left) * (self.lack <= 0)
        self.wanted = max(0.0, required_weight(problem) - float(problem.weight @ done))
        if problem.coverage >= 1:
            self.wanted = float(problem.weight @ (1 - done))
