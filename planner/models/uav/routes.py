"""While a fleet is adjusted, each candidate has a fixed route to a hub.

The routes are a tree. A UAV that flies keeps those on its route aloft, as relays if they serve
nobody, so any fleet is connected. A candidate that is on another's route never moves, and the
others move only where their first hop holds and their place takes no more aircraft.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.geo.space import Space
from planner.models.backhaul.backhaul import Antennas, Backhaul
from planner.models.uav import BatterySettings
from planner.models.uav.batteries import sorties
from planner.solver.connected import backbone_of
from planner.solver.problem import CoverProblem

_LEEWAY_SHARES = np.geomspace(1e-3, 0.9, 8)  # Of the longest hop. More are finer, and take longer.


@dataclass(frozen=True, eq=False)
class Routes:
    """`Routes` holds the first hop of each candidate's way to a hub."""

    backhaul: Backhaul
    batteries: BatterySettings
    uavs: Antennas
    parent: Rows
    """The hop leads to this candidate, or for NONE to a hub."""
    far_end: Antennas
    has_route: Flags

    @classmethod
    def around(
        cls,
        backhaul: Backhaul,
        batteries: BatterySettings,
        uavs: Antennas,
        problem: CoverProblem,
        on: Flags,
    ) -> "Routes":
        """Return routes through the backbone of a connected fleet, or else through few others."""
        graph = problem.backhaul
        assert graph
        parent, hops = np.full(len(on), NONE), graph.at_hub.astype(int)
        best_last = np.lexsort((np.diff(graph.sees.indptr), on))
        tiers = backbone_of(problem, on), problem.in_service
        for carries, level in product(tiers, range(1, graph.max_hops)):
            carriers = best_last[(carries & (hops == level))[best_last]]
            row, site = (graph.sees[carriers].multiply(hops == 0)).nonzero()
            parent[site], hops[site] = carriers[row], level + 1
        hub = replace(backhaul, settings=replace(backhaul.settings, max_hops=1)).tree(uavs)[
            "parent"
        ]
        far_end = backhaul.with_hubs(uavs).take(
            np.where(hops > 1, parent + len(backhaul.hubs), hub)
        )
        return cls(backhaul, batteries, uavs, parent, far_end, hops > 0)

    def allow(self, site: Rows, xy: Floats) -> Flags:
        """Return whether each of these UAVs may move to its position in `xy`."""
        return self._hop_holds(site, xy) & self._stay_holds(site, xy)

    def leeway_m(self) -> Floats:
        """Return how far each UAV may move in any direction over flat ground."""
        space, site = Space.of(self.backhaul.hubs), np.arange(len(self.parent))
        length_m, leeway_m = space.distance_m(self.uavs.xy, self.far_end.xy), np.zeros(len(site))
        for step_m in _LEEWAY_SHARES * self.backhaul.settings.backhaul_range_m:
            holds = self._hop_holds(site, space.offset(self.far_end.xy, 0.0, length_m + step_m))
            # The margin allows for the flat map on which UAVs move.
            leeway_m[holds & self._stay_holds(site, self.uavs.xy, step_m)] = 0.99 * step_m
        return leeway_m

    def _hop_holds(self, site: Rows, xy: Floats) -> Flags:
        moved, rules = Antennas(xy, self.uavs.height_m[site]), self.backhaul.settings
        length_m, found = self.backhaul.clearance(moved, self.far_end, (np.arange(len(xy)), site))
        return (length_m <= rules.backhaul_range_m) & (found >= rules.fresnel)

    def _stay_holds(self, site: Rows, xy: Floats, further_m: float = 0.0) -> Flags:
        home, hubs = self.uavs.take(site), self.backhaul.hubs
        moved = sorties(self.batteries, hubs, home._replace(xy=xy), further_m)
        return moved["aircraft"] <= sorties(self.batteries, hubs, home)["aircraft"]
