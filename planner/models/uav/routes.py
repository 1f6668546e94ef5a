"""While a fleet is adjusted, each candidate has a fixed route to a hub.

The routes are a tree. A UAV that flies keeps those on its route aloft, as relays if they serve
nobody, so any fleet is connected. A candidate that is on another's route never moves. The others
move only where their first hop holds, and where their place takes no more aircraft.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.models.backhaul.backhaul import Antennas
from planner.models.uav.batteries import sorties
from planner.models.uav.candidates import Connection
from planner.models.uav.fleet import Mission
from planner.solver.connected import backbone_of


def with_routes(mission: Mission, connection: Connection, on: Flags) -> Mission:
    """Return a mission whose routes use a connected fleet's backbone, or else few other UAVs."""
    problem = mission.problem.only(on | ~connection.is_brief)
    backhaul, graph = connection.backhaul, problem.backhaul
    assert graph
    parent, hops = np.full(len(on), NONE), graph.at_hub.astype(int)
    best_last = np.lexsort((np.diff(graph.sees.indptr), on))
    tiers = backbone_of(problem, on), problem.in_service
    for carries, level in product(tiers, range(1, graph.max_hops)):
        carriers = best_last[(carries & (hops == level))[best_last]]
        row, site = graph.sees[carriers].multiply((hops == 0) & problem.in_service).nonzero()
        parent[site], hops[site] = carriers[row], level + 1
    home = Antennas(mission.network.positions.site_xy, mission.data.height_m)
    most_aircraft = sorties(mission.settings, backhaul.hubs, home)["aircraft"].to_numpy()

    def allows(site: Rows, xy_m: Floats) -> Flags:
        moved = Antennas(mission.airspace.plane.from_metres(xy_m), home.height_m[site])
        holds = sorties(mission.settings, backhaul.hubs, moved)["aircraft"] <= most_aircraft[site]
        for carrier in np.unique(parent[site]):
            rows, relay = parent[site] == carrier, home.take(np.arange(len(on)) == carrier)
            holds[rows] &= backhaul.could_join(moved.take(rows), relay)
        return holds.to_numpy()

    movable = mission.movable & ~np.isin(np.arange(len(on)), parent)
    problem = replace(problem.only(hops > 0), forced_on=np.zeros_like(on))
    return replace(mission, problem=problem, movable=movable, parent=parent, allows=allows)
