"""A fractional solution (x, y), and the rerouting of its flows (Definition 4.2)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from planner.core.arrays import Floats
from planner.solver.problem import CoverProblem

NEGLIGIBLE = 1e-7


class Flows:
    def __init__(self, problem: CoverProblem, opened: Floats, site_xy_m: Floats) -> None:
        self.demand_mhz, self.bandwidth_mhz = problem.demand, problem.capacity
        self.radius_m, self.xy_m = problem.reach_limit, site_xy_m
        self.opened = opened
        """The paper's y."""
        self.of_server: list[dict[int, float]] = [{} for _ in range(problem.site_count)]
        """The paper's x: per server, the share of each user that it serves."""
        self.of_user: list[dict[int, float]] = [{} for _ in range(problem.user_count)]
        """The same shares, per user."""
        self.load_mhz = np.zeros(problem.site_count)

    def superior(self) -> list[int]:
        return np.flatnonzero(self.opened == 1).tolist()

    def inferior(self, alpha: float) -> list[int]:
        return np.flatnonzero((self.opened > 0) & (self.opened <= alpha)).tolist()

    def largest(self, servers: Iterable[int]) -> int:
        return max(servers, key=self.rank)

    def rank(self, server: int) -> tuple[float, float, float]:
        """Servers compare by radius; among equals, by bandwidth and then by how open they are."""
        return self.radius_m[server], self.bandwidth_mhz[server], self.opened[server]

    def add(self, server: int, user: int, share: float) -> None:
        """Change a share; one that falls to nothing is forgotten."""
        self.load_mhz[server] += share * self.demand_mhz[user]
        total = self.of_server[server].pop(user, 0.0) + share
        self.of_user[user].pop(server, None)
        if total > 0:
            self.of_server[server][user] = self.of_user[user][server] = total

    def move(self, user: int, source: int, target: int, most: float = 1.0) -> float:
        """Reroute up to `most` of a user from one server to another. Returns the share moved."""
        share = min(most, self.of_user[user][source])
        self.add(source, user, -share)
        self.add(target, user, share)
        return share

    def merge(self, servers: Iterable[int], leaders: Sequence[int]) -> None:
        """Open the leaders, and close the other servers, rerouting their flow to the leaders.

        Each leader is filled in turn, and the last takes what is left.
        """
        self.opened[list(leaders)] = 1.0
        for server in set(servers).difference(leaders):
            for user in list(self.of_server[server]):
                for leader in leaders[:-1]:
                    room_mhz = self.bandwidth_mhz[leader] - self.load_mhz[leader]
                    if server in self.of_user[user] and room_mhz > NEGLIGIBLE:
                        fitting = room_mhz / max(self.demand_mhz[user], NEGLIGIBLE)
                        self.move(user, server, leader, fitting)
                if server in self.of_user[user]:
                    self.move(user, server, leaders[-1])
            self.opened[server] = 0.0

    def cells(self, servers: Iterable[int], origin_m: Floats, side_m: float) -> list[list[int]]:
        """The servers, grouped by the square of a grid that each stands in."""
        groups = defaultdict(list)
        for server in servers:
            cell = np.floor((self.xy_m[server] - origin_m) / (side_m or NEGLIGIBLE))
            groups[tuple(cell)].append(server)
        return list(groups.values())

    def merge_by_level(
        self, servers: Sequence[int], origin_m: Floats, *, epsilon: float, tiny_share: float
    ) -> None:
        """Lines 6 to 17 of Algorithm 2, which Algorithm 4 uses again.

        With r the largest radius, level l holds radii up to 2^l r epsilon, and is cut into cells
        of side 2^(l-2) r epsilon^2. The largest server of each cell takes over the others. The
        largest of all takes over those with radii up to `tiny_share` of r.
        """
        largest = self.largest(servers)
        unit_m = self.radius_m[largest] * epsilon
        tiny, levels = [], defaultdict(list)
        for server in servers:
            if self.radius_m[server] <= tiny_share * self.radius_m[largest]:
                tiny.append(server)
            else:
                levels[max(0, int(np.ceil(np.log2(self.radius_m[server] / unit_m))))].append(server)
        for level, members in levels.items():
            for group in self.cells(members, origin_m, 2.0 ** (level - 2) * unit_m * epsilon):
                self.merge(group, [self.largest(group)])
        self.merge(tiny, [largest])
