"""The fleet search keeps its state on the engine's working plan, and finds augmenting paths.

An unserved user joins a flying UAV. If that is full, one of its users moves on, and so forth, until
a UAV has room. The search is breadth first, and each UAV is sent the smallest user that makes
enough room behind it, so a path gathers up scraps of bandwidth on its way. The engine's ejection
chain seeks the cheapest path instead, and packs a nearly full fleet several times more slowly.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Indices, Records
from planner.core.jit import inner, int64, lean_kernel
from planner.solver.link_arrays import LinkArrays
from planner.solver.search.working_plan import WorkingPlan, begin_move, new_working_plan, reassign

_MOST_UAVS_SEARCHED = 24  # For one path. More gather more scraps, and allow fewer moves.

_UAV = np.dtype(
    [
        ("search", "i8"),  # The last search for a path that came here, and then what it found:
        ("arrival", "i8"),  # the link of the smallest user that could be sent here,
        ("arrival_demand", "f8"),
        ("is_expanded", "?"),
        ("is_flying", "?"),
        ("failed_move", "i8"),  # In this move, no path went on from an arrival this large:
        ("failed_demand", "f8"),
    ],
    align=True,
)


class FleetState(NamedTuple):
    network: LinkArrays
    """Its `weight` is the penalty for leaving each user unserved, and changes."""
    plan: WorkingPlan
    uavs: Records
    uavs_in_reach: Indices
    """So many flying UAVs could serve each user."""
    flying_links: Indices
    """These are the links to those UAVs, from the user's `user_start` on."""
    queue: Indices


def grounded_fleet(network: LinkArrays, seed: int) -> FleetState:
    network = network._replace(weight=np.ones(network.user_count))
    return FleetState(
        network=network,
        plan=new_working_plan(network, seed),
        uavs=np.zeros(network.site_count, _UAV),
        uavs_in_reach=np.zeros(network.user_count, np.int32),
        flying_links=np.empty(network.link_count, np.int32),
        queue=np.empty(network.site_count, np.int32),
    )


@lean_kernel
def adopt(fleet: FleetState, flying: Flags, user_link: Indices) -> None:
    begin_move(fleet.plan.state[0])
    for site in range(len(flying)):
        if flying[site] != fleet.uavs[site].is_flying:
            toggle(fleet, site)
    for user in range(len(user_link)):
        if user_link[user] != fleet.plan.users[user].link:
            reassign(fleet.network, fleet.plan, user, int64(user_link[user]))


@inner
def toggle(fleet: FleetState, site: int) -> None:
    """Launch a grounded UAV, or ground a flying one, whose users must be moved before or after."""
    network, uav, links = fleet.network, fleet.uavs[site], fleet.flying_links
    uav.is_flying = not uav.is_flying
    for link in range(network.site_start[site], network.site_start[site + 1]):
        user = network.link_user[link]
        place = stop = network.user_start[user] + fleet.uavs_in_reach[user]
        if uav.is_flying:
            links[stop] = link
        else:
            while place == stop or links[place] != link:
                place -= 1
            links[place] = links[stop - 1]
        fleet.uavs_in_reach[user] += 1 if uav.is_flying else -1
        fleet.plan.state[0].work += 8


@inner
def place(fleet: FleetState, user: int) -> bool:
    """Serve an unserved user, if that leaves nobody else unserved.

    It is one function because a call for each user would take longer than the search.
    """
    network, plan, uavs, uavs_in_reach, flying_links, queue = fleet
    state, demand = plan.state[0], network.demand
    state.chain.number += 1
    queued = expanded = 0
    mover, lacking = user, 0.0
    while mover != NONE or expanded < min(queued, _MOST_UAVS_SEARCHED):
        if mover == NONE:
            site, uav = plan.sites[queue[expanded]], uavs[queue[expanded]]
            uav.is_expanded, expanded = True, expanded + 1
            mover, lacking = int64(site.first_user), uav.arrival_demand - site.room
            continue
        state.work += 15
        first, size = network.user_start[mover], demand[mover]
        for link in flying_links[first : first + uavs_in_reach[mover] * (size >= lacking)]:
            target = np.uint32(network.link_site[link])
            uav = uavs[target]
            if size <= plan.sites[target].room:
                if _follow_path(fleet, int64(link)):
                    return True
            elif uav.search != state.chain.number:
                if uav.failed_move != state.move.number or size < uav.failed_demand:
                    uav.search, uav.is_expanded = state.chain.number, False
                    uav.arrival, uav.arrival_demand = link, size
                    queue[queued], queued = target, queued + 1
            elif size < uav.arrival_demand and not uav.is_expanded:
                uav.arrival, uav.arrival_demand = link, size
        mover = int64(plan.users[mover].next) if expanded else int64(NONE)
    for site_row in queue[:expanded]:
        uav = uavs[site_row]
        uav.failed_move, uav.failed_demand = state.move.number, uav.arrival_demand
    return False


@inner
def _follow_path(fleet: FleetState, last_link: int) -> bool:
    """Make the moves of the path that ends with this link, unless it loops."""
    network, link = fleet.network, _link_before(fleet, last_link)
    while link != NONE:
        if network.link_site[link] == network.link_site[last_link]:
            return False
        link = _link_before(fleet, link)
    while last_link != NONE:
        link, last_link = last_link, _link_before(fleet, last_link)
        reassign(network, fleet.plan, int64(network.link_user[link]), link)
    return True


@inner
def _link_before(fleet: FleetState, link: int) -> int:
    """Return the link of the user who takes the place of this link's user, or NONE at the start."""
    own_link = fleet.plan.users[fleet.network.link_user[link]].link
    return (
        NONE if own_link == NONE else int64(fleet.uavs[fleet.network.link_site[own_link]].arrival)
    )
