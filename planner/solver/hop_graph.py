"""A `HopGraph` says through which other sites each site can reach a hub.

Sites that are alternatives on one mast, with one height, share a *node*. A node is one hop from a
hub if it sees one, and else one more than the nearest node that it sees and that has a site on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from planner.core.arrays import Flags, Floats, Rows


@dataclass(frozen=True, eq=False)
class HopGraph:
    """Every site that is on, and has a node, must be within `max_hops` of a hub."""

    node: Rows
    """This is each site's node, or NONE for a site that neither needs a hop nor carries one."""
    sees: csr_array
    """These are the clear hops, both ways. Those between two nodes at a hub may be left out."""
    at_hub: Flags
    """These nodes have a clear hop to a hub."""
    max_hops: int

    def nodes_of(self, sites: Flags) -> Flags:
        """Return which nodes have one of these sites."""
        return np.bincount(self.node[sites] + 1, minlength=len(self.at_hub) + 1)[1:] > 0

    def node_hops(self, carries: Flags) -> Floats:
        """Return each node's fewest hops through the nodes that carry, or infinity if too many."""
        hops, level = np.where(self.at_hub, 1.0, np.inf), 1
        while level < self.max_hops and len(last := np.flatnonzero(carries & (hops == level))):
            level += 1
            seen = self.sees[last].indices
            hops[seen] = np.minimum(hops[seen], level)
        return hops

    def hops(self, on: Flags) -> Floats:
        """Return `node_hops` for each site, on or not, through the sites that are on.

        A site with no node has 0.
        """
        return np.append(self.node_hops(self.nodes_of(on)), 0.0)[self.node]

    def attached(self, on: Flags) -> Flags:
        """Return the sites that reach a hub through those that are on, or would if they were on."""
        return np.isfinite(self.hops(on))

    def carriers(self, on: Flags, needed: Flags, spare: Rows) -> Flags:
        """Return `on` without each `spare` site in turn, if all `needed` sites stay attached."""
        on = on.copy()
        for site in spare:
            on[site] = False
            on[site] = not self.attached(on)[needed].all()
        return on

    def cheapest_way(self, node: int, cost: Floats) -> list[int] | None:
        """Return the nodes of least `cost` in all that join a node to a hub, or None if none do.

        This is Bellman and Ford's recursion on the number of hops.
        """
        sees, totals = self.sees, [np.where(self.at_hub, cost, np.inf)]
        has_hops = np.diff(sees.indptr) > 0
        for _ in range(self.max_hops - 2):
            onward = np.full(len(cost), np.inf)
            onward[has_hops] = np.minimum.reduceat(
                totals[-1][sees.indices], sees.indptr[:-1][has_hops]
            )
            totals.append(np.minimum(totals[-1], cost + onward))
        way = [node]
        for total in reversed(totals[: self.max_hops - 1]):
            if self.at_hub[way[-1]]:
                break
            seen = sees[[way[-1]]].indices
            if np.isinf(total[seen]).all():
                return None
            way.append(int(seen[total[seen].argmin()]))
        return way[1:] if self.at_hub[way[-1]] else None
