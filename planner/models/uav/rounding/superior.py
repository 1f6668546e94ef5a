"""Algorithm 2: determining superior and inferior servers."""

import numpy as np

from planner.core.arrays import Floats
from planner.models.uav.rounding.flows import Flows


def determine_superior_and_inferior(
    flows: Flows, user_xy_m: Floats, *, alpha: float, epsilon: float
) -> None:
    """Leave every server closed, inferior (y <= alpha) or superior (y = 1).

    Afterwards the inferior servers of any one user add up to at most alpha. The paper merges
    once for each user; that invariant needs it repeated.
    """
    for user, origin_m in enumerate(user_xy_m):
        while servers := _inferior_beyond_alpha(flows, user, alpha):
            flows.merge_by_level(servers, origin_m, epsilon=epsilon, tiny_share=epsilon / 2)
    flows.opened[flows.opened > alpha] = 1.0


def _inferior_beyond_alpha(flows: Flows, user: int, alpha: float) -> list[int]:
    """Inferior servers of a user whose y add up to between alpha and 2 alpha, if there are any."""
    servers = [server for server in flows.of_user[user] if flows.opened[server] <= alpha]
    enough = int(np.searchsorted(np.cumsum(flows.opened[servers]), alpha, side="right"))
    return servers[: enough + 1] if enough < len(servers) else []
