"""Making room for the users that a one-pass method strands, by moving others along a chain."""

from collections import deque

import numpy as np
from scipy import sparse

from planner.core.arrays import Rows
from planner.solver.evaluate import evaluate, required_weight
from planner.solver.listing import list_links
from planner.solver.nearest import room_left
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_MOST_LINKS = 500_000
_MOST_VISITS = 10_000


def make_room(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Serve more users, the heaviest first, whatever it costs. Takes no upgrades.

    With equal demands this serves as many as can be. It is meant to be quick, so it gives up after
    a fixed amount of work and leaves large problems as they are. It ignores `max_sites`.
    """
    if solution.complete or np.isinf(problem.capacity).all():
        return solution
    links = list_links(problem, _MOST_LINKS)
    if links is None:
        return solution
    chains = _Chains(problem, links.site, links.user, solution.user_site.copy())
    waiting = np.flatnonzero(solution.user_site == UNSERVED)
    wanted = required_weight(problem) - problem.weight[solution.user_site != UNSERVED].sum()
    for user in waiting[np.argsort(-problem.weight[waiting], kind="stable")]:
        if chains.visits > _MOST_VISITS or (problem.coverage < 1 and wanted <= 0):
            break
        wanted -= problem.weight[user] * chains.serve(user)
    return evaluate(problem, chains.user_site)


class _Chains:
    def __init__(self, problem: CoverProblem, site: Rows, user: Rows, user_site: Rows) -> None:
        shape = (problem.user_count, problem.site_count)
        self.options = sparse.csr_array((np.ones(len(site), bool), (user, site)), shape=shape)
        self.demand, self.user_site = problem.demand, user_site
        self.room = room_left(problem, user_site)
        self.refused = np.full(problem.site_count, np.inf)
        """The least demand for which a search through each site has failed."""
        self.visits = 0

    def serve(self, user: int) -> bool:
        """Search breadth first for a site with room; each site on the way swaps one user."""
        arrival: dict[int, int] = {}
        queue = deque(self._offer(np.array([user]), arrival))
        while queue:
            site = queue.popleft()
            lack = self.demand[arrival[site]] - self.room[site]
            if lack <= 0:
                self._shift(site, arrival)
                return True
            members = np.flatnonzero(self.user_site == site)
            queue.extend(self._offer(members[self.demand[members] >= lack], arrival))
        self.refused[list(arrival)] = self.demand[list(arrival.values())]
        return False

    def _offer(self, users: Rows, arrival: dict[int, int]) -> list[int]:
        """Offer each site not yet visited the smallest of these users that it can reach."""
        self.visits += 1
        users = users[np.argsort(self.demand[users], kind="stable")]
        options = self.options[users].tocoo()
        sites, first = np.unique(options.col, return_index=True)
        offers = {
            site: user
            for site, user in zip(sites.tolist(), users[options.row[first]].tolist(), strict=True)
            if site not in arrival and self.demand[user] < self.refused[site]
        }
        arrival.update(offers)
        return list(offers)

    def _shift(self, site: int, arrival: dict[int, int]) -> None:
        while site != UNSERVED:
            user = arrival[site]
            self.room[site] -= self.demand[user]
            site, self.user_site[user] = self.user_site[user], site
            if site != UNSERVED:
                self.room[site] += self.demand[user]
