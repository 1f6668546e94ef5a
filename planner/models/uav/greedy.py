"""The greedy baseline for capacitated covering."""

import heapq

import numpy as np
from scipy import sparse

from planner.core.run import Run
from planner.models.uav.roster import Roster
from planner.solver.evaluate import evaluate
from planner.solver.problem import CoverProblem, CoverSolution


def greedy(problem: CoverProblem, links: sparse.csr_array, run: Run) -> tuple[CoverSolution, int]:
    """Fly the UAV that takes the most unserved demand, until none takes any.

    Also returns how many users were then stranded among full UAVs, and served by the repair.
    """
    roster = Roster(problem, links)
    for site in np.flatnonzero(problem.forced_on).tolist():
        _fill(roster, site)
    queue = sorted(_entry(roster, site) for site in np.flatnonzero(~problem.forced_on).tolist())
    while queue and roster.has_spare_uav:
        site = heapq.heappop(queue)[-1]
        # A site's worth only falls, so one that still leads on its fresh figure is the best.
        fresh = _entry(roster, site)
        if queue and fresh > queue[0]:
            heapq.heappush(queue, fresh)
        else:
            _fill(roster, site)
    served = np.count_nonzero(roster.user_site >= 0)
    roster.repair(run)
    repaired = np.count_nonzero(roster.user_site >= 0) - served
    return evaluate(problem, roster.user_site), int(repaired)


def _entry(roster: Roster, site: int) -> tuple[float, int]:
    return -roster.worth(site)[0], site


def _fill(roster: Roster, site: int) -> None:
    """The users with the fewest other candidates come first."""
    users = roster.waiting_near(site)
    users = users[np.argsort(roster.options[users], kind="stable")]
    while len(users := users[roster.problem.demand[users] <= roster.room_mhz[site]]):
        roster.admit(int(users[0]), site)
        users = users[1:]
