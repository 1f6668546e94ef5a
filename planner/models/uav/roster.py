"""A plan in the making, with the repair that `greedy` and `rounding` both end in."""

from collections import deque

import numpy as np
from scipy import sparse

from planner.core.run import Run
from planner.models.uav.formulation import FIT
from planner.solver.problem import UNSERVED, CoverProblem

_MOST_CHAIN_SITES = 60


class Roster:
    """Which UAVs fly and whom each serves. It never exceeds a bandwidth."""

    def __init__(self, problem: CoverProblem, links: sparse.csr_array) -> None:
        self.problem = problem
        self._by_site, self._by_user = links, links.tocsc()
        self.options = np.diff(self._by_user.indptr)
        """Per user, how many candidates could serve it."""
        self.user_site = np.full(problem.user_count, UNSERVED)
        self.flying = problem.forced_on.copy()
        self.room_mhz = problem.capacity * FIT
        self.members: list[set[int]] = [set() for _ in range(problem.site_count)]

    @property
    def has_spare_uav(self) -> bool:
        return self.problem.max_sites is None or self.flying.sum() < self.problem.max_sites

    def sites_of(self, user: int) -> np.ndarray:
        return self._by_user.indices[self._by_user.indptr[user] : self._by_user.indptr[user + 1]]

    def waiting_near(self, site: int) -> np.ndarray:
        """The unserved users that a site could serve, nearest first."""
        users = self._by_site.indices[self._by_site.indptr[site] : self._by_site.indptr[site + 1]]
        return users[self.user_site[users] == UNSERVED]

    def worth(self, site: int) -> tuple[float, int]:
        """The unserved demand that a site could take, and how many users wait for it."""
        users = self.waiting_near(site)
        return min(self.problem.demand[users].sum(), self.room_mhz[site]), len(users)

    def admit(self, user: int, site: int) -> bool:
        """Move a user to a site, which then flies, if there is room."""
        if self.problem.demand[user] > self.room_mhz[site]:
            return False
        self._release(user)
        self.user_site[user], self.flying[site] = site, True
        self.room_mhz[site] -= self.problem.demand[user]
        self.members[site].add(user)
        return True

    def ground(self, site: int) -> None:
        for user in list(self.members[site]):
            self._release(user)
        self.flying[site] = False

    def repair(self, run: Run) -> None:
        """Serve whoever is left: on the flying UAVs where possible, else with one more."""
        left = np.flatnonzero((self.user_site == UNSERVED) & (self.options > 0))
        for user in left[np.argsort(self.options[left], kind="stable")].tolist():
            # Past the time limit there is no search for chains, only the direct steps.
            most_sites = 0 if run.expired else _MOST_CHAIN_SITES
            if self._shift_into(user, self.flying, most_sites) or not self.has_spare_uav:
                continue
            sites = self.sites_of(user)
            if len(grounded := sites[~self.flying[sites]]):
                self.admit(user, max(grounded.tolist(), key=self.worth))
            else:
                self._shift_into(user, np.ones_like(self.flying), most_sites)

    def _shift_into(self, user: int, allowed: np.ndarray, most_sites: int) -> bool:
        """Place a user at the head of a shortest chain of moves among the allowed sites."""
        demand_mhz = self.problem.demand
        replaces: dict[int, int | None] = {user: None}
        movers, seen = deque([user]), set[int]()
        while movers:
            mover = movers.popleft()
            sites = self.sites_of(mover)
            for site in sites[allowed[sites]].tolist():
                if site in seen:
                    continue
                if demand_mhz[mover] <= self.room_mhz[site]:
                    self._follow_chain(mover, site, replaces)
                    return True
                if len(seen) < most_sites:
                    seen.add(site)
                    lacking_mhz = demand_mhz[mover] - self.room_mhz[site]
                    leavers = [m for m in self.members[site] if demand_mhz[m] >= lacking_mhz]
                    replaces.update(dict.fromkeys(leavers, mover))
                    movers.extend(leavers)
        return False

    def _follow_chain(self, mover: int | None, site: int, replaces: dict[int, int | None]) -> None:
        while mover is not None:
            vacated = int(self.user_site[mover])
            self.admit(mover, site)
            mover, site = replaces[mover], vacated

    def _release(self, user: int) -> None:
        if (site := self.user_site[user]) != UNSERVED:
            self.room_mhz[site] += self.problem.demand[user]
            self.members[site].remove(user)
            self.user_site[user] = UNSERVED
