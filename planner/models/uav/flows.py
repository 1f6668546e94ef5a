"""The paper's linear program (6), and the rerouting of its flows (Definition 4.2).

    minimise    sum_i y_i  +  sum_j c_j u_j
    subject to  x_ij <= y_i  (6a),   sum_j d_j x_ij <= B_i y_i  (6b),   sum_i x_ij + u_j = 1  (6c)

The unserved share u_j of each user is not in the paper. It costs dearly, and keeps the program
feasible when bandwidth or the fleet is short. The paper calls a candidate UAV a server.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from planner.core.arrays import Floats
from planner.links.source import LinkTable
from planner.solver.milp.highs import Highs
from planner.solver.milp.program import Program
from planner.solver.problem import CoverProblem

NEGLIGIBLE = 1e-7
_MOST_LINKS = 1_000_000  # A larger program would take gigabytes, and hours.
_UNSERVED_COST = 1000.0  # In UAVs, for an average user. More would strain the solver's tolerances.


def solve_relaxation(
    problem: CoverProblem, links: LinkTable, site_xy_m: Floats, time_limit_s: float
) -> "tuple[Flows, float] | None":
    """An optimal vertex and its value, or None if there is no time for one."""
    if len(links) > _MOST_LINKS or time_limit_s <= 0:
        return None
    program, sites, users = Program(), np.arange(problem.site_count), np.arange(problem.user_count)
    x = program.add_variables("x", np.zeros(len(links)))
    y = program.add_variables("y", np.ones(len(sites)))
    u = program.add_variables("u", 2 + _UNSERVED_COST * problem.weight / problem.weight.mean())
    program.add_implications("6a", x, y[links.site])
    use = links.site, x, problem.demand[links.user]
    offered = sites, y, -np.minimum(problem.capacity, problem.demand.sum())
    program.add_constraints("6b", [use, offered], "<=", np.zeros(len(sites)))
    fleet = len(sites) if problem.max_sites is None else problem.max_sites
    program.add_constraints("fleet", [(0, y, 1)], "<=", fleet)
    program.add_constraints("6c", [(links.user, x, 1), (users, u, 1)], "==", np.ones(len(users)))
    least = np.zeros(len(program.cost))
    least[y] = problem.forced_on
    highs = Highs(program.cost, *program.rows(), least=least)
    values = highs.solve(time_limit_s, {"solver": "ipm"})
    if values is None or not highs.is_optimal:
        return None
    shares, opened = values[x], values[y]
    opened = np.where(opened > 1 - NEGLIGIBLE, 1.0, np.where(opened < NEGLIGIBLE, 0.0, opened))
    flows = Flows(problem, opened, site_xy_m)
    for row in np.flatnonzero((shares > NEGLIGIBLE) & (opened[links.site] > 0)):
        flows.add(int(links.site[row]), int(links.user[row]), float(shares[row]))
    return flows, float(program.cost @ values)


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
