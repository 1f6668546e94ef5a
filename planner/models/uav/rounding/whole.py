"""Beyond the paper, which stops at split flows: each user served whole, by one UAV."""

import numpy as np

from planner.core.run import Run
from planner.models.uav.roster import Roster
from planner.models.uav.rounding.flows import Flows
from planner.solver.problem import UNSERVED


def assign_whole_users(flows: Flows, roster: Roster, run: Run, *, relax: bool) -> int:
    """Give each user to the server with most of its flow that has room, and repair the rest.

    A link that rounding stretched beyond the threshold is kept only with `relax`.
    Returns how many users the repair placed.
    """
    roster.flying |= flows.opened == 1
    ranked = sorted(
        (-share, -flows.demand_mhz[user], user, server)
        for user, shares in enumerate(flows.of_user)
        for server, share in shares.items()
    )
    for *_, user, server in ranked:
        if roster.user_site[user] == UNSERVED and (relax or server in roster.sites_of(user)):
            roster.admit(user, server)
    _keep_to_fleet(roster)
    waiting = roster.user_site == UNSERVED
    roster.repair(run)
    return int(np.count_nonzero(waiting & (roster.user_site != UNSERVED)))


def _keep_to_fleet(roster: Roster) -> None:
    problem = roster.problem
    if problem.max_sites is not None:
        optional = np.flatnonzero(roster.flying & ~problem.forced_on).tolist()
        optional.sort(key=lambda site: -problem.weight[list(roster.members[site])].sum())
        for site in optional[problem.max_sites - problem.forced_on.sum() :]:
            roster.ground(site)
