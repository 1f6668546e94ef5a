"""Algorithm 3: clustering of servers."""

import numpy as np
from rtree.index import Index

from planner.models.uav.rounding.flows import NEGLIGIBLE, Flows

Clusters = dict[int, list[int]]
"""For each superior server, the members of its cluster, itself first."""


def cluster_servers(flows: Flows, *, alpha: float) -> Clusters:
    """Put each inferior server in the cluster of a superior one that it meets, or open it.

    Afterwards each server with flow is in exactly one cluster, and no cluster carries more than
    the bandwidth of its superior server.
    """
    clustering = _Clustering(flows, alpha)
    heads = list(clustering.clusters)
    while clustering.waiting:
        for head in heads:
            clustering.absorb_into(head)
        if clustering.waiting:
            heads = clustering.open_most_useful()
    return clustering.clusters | {server: [server] for server in clustering.promoted}


class _Clustering:
    def __init__(self, flows: Flows, alpha: float) -> None:
        self.flows = flows
        self.clusters: Clusters = {server: [server] for server in flows.superior()}
        self.head_of = {server: server for server in self.clusters}
        self.promoted: set[int] = set()
        """The paper's O."""
        self.waiting = set(flows.inferior(alpha))
        """The paper's I'."""
        self._disks = Index()
        for server in self.waiting:
            self._disks.insert(server, self._box(server))

    def absorb_into(self, head: int) -> None:
        """Lines 5 to 9."""
        flows = self.flows
        for server in sorted(self._disks.intersection(self._box(head))):
            room_mhz = flows.bandwidth_mhz[head] - flows.load_mhz[self.clusters[head]].sum()
            if self._meet(head, server) and flows.load_mhz[server] <= room_mhz + NEGLIGIBLE:
                self.clusters[head].append(server)
                self.head_of[server] = head
                self._stop_waiting(server)

    def open_most_useful(self) -> list[int]:
        """Lines 11 to 25. Returns the superior servers that may now absorb another."""
        flows = self.flows
        server = max(sorted(self.waiting), key=self._usefulness_mhz)
        users = list(flows.of_server[server])
        relieved = {other for user in users for other in flows.of_user[user]}
        self._stop_waiting(server)
        self.promoted.add(server)
        flows.opened[server] = 1.0

        demand_mhz = flows.demand_mhz[users]
        if demand_mhz.sum() <= flows.bandwidth_mhz[server]:
            for user in users:
                self._take(server, user)
        elif flows.bandwidth_mhz[server] >= 2 * demand_mhz.min():
            self._take_best_fitting(server, users)
        else:
            self._take(server, users[int(demand_mhz.argmax())])

        heads = {self.head_of[other] for other in relieved if other in self.head_of}
        for other in relieved & self.waiting:
            heads.update(head for head in self.clusters if self._meet(head, other))
        return sorted(heads)

    def _usefulness_mhz(self, server: int) -> float:
        """The paper's k."""
        demand_mhz = self.flows.demand_mhz[list(self.flows.of_server[server])].sum()
        return min(self.flows.bandwidth_mhz[server], demand_mhz)

    def _take_best_fitting(self, server: int, users: list[int]) -> None:
        """Lines 18 to 20: whole users, each time the one that leaves the least room."""
        flows = self.flows
        needs_mhz = {u: (1 - flows.of_user[u][server]) * flows.demand_mhz[u] for u in users}
        for user in sorted(users, key=needs_mhz.__getitem__, reverse=True):
            if needs_mhz[user] <= flows.bandwidth_mhz[server] - flows.load_mhz[server]:
                self._take(server, user)

    def _take(self, server: int, user: int) -> None:
        """Reroute as much of a user as fits: from waiting servers first, then from clusters."""
        flows = self.flows
        sources = set(flows.of_user[user]) - self.promoted
        for source in sorted(sources, key=lambda other: other not in self.waiting):
            room_mhz = max(flows.bandwidth_mhz[server] - flows.load_mhz[server], 0.0)
            flows.move(user, source, server, room_mhz / max(flows.demand_mhz[user], NEGLIGIBLE))

    def _meet(self, first: int, second: int) -> bool:
        apart_m = np.hypot(*(self.flows.xy_m[first] - self.flows.xy_m[second]))
        return bool(apart_m <= self.flows.radius_m[first] + self.flows.radius_m[second])

    def _stop_waiting(self, server: int) -> None:
        self.waiting.remove(server)
        self._disks.delete(server, self._box(server))

    def _box(self, server: int) -> tuple[float, ...]:
        centre_m, radius_m = self.flows.xy_m[server], max(self.flows.radius_m[server], 0.0)
        return (*(centre_m - radius_m), *(centre_m + radius_m))
