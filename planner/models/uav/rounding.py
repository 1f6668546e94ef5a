"""`rounding` is the hierarchical rounding of the linear program, by Zhang, Li, Su and Zhang.

It follows Bandyapadhyay, Bhowmick, Inamdar and Varadarajan, "Capacitated covering problems in
geometric spaces". A server is *superior* if y = 1, and *inferior* if 0 < y <= alpha. Each step
reroutes flow to larger servers nearby, which stretches no link beyond 1 + sqrt(2) epsilon times its
server's reach, until every y is 0 or 1.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.core.run import Run
from planner.links.source import LinkTable
from planner.models.uav import UavSettings
from planner.models.uav.flows import NEGLIGIBLE, Flows, solve_relaxation
from planner.models.uav.formulation import FIT, positions_of, without_reach_limit
from planner.models.uav.greedy import repair
from planner.models.uav.pieces import Pieces
from planner.solver.evaluate import evaluate
from planner.solver.nearest import busiest_sites
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_RELAXATION_SHARE = 0.85  # Of the time. The rest is for the rounding, or else for the greedy.

Clusters = dict[int, list[int]]
"""This gives each superior server the members of its cluster, with itself first."""


def hierarchical_rounding(
    problem: CoverProblem, links: LinkTable, settings: UavSettings, run: Run
) -> tuple[CoverSolution, dict[str, float]] | None:
    """Return Algorithm 1's plan and what each step left, or None if the LP takes too long."""
    alpha, epsilon, relax = settings.alpha, settings.epsilon, settings.relax
    # The LP solver's tolerances are absolute, so bandwidth is counted in the largest demand.
    unit_mhz = 2.0 ** math.frexp(problem.demand.max())[1]
    problem = replace(
        problem, demand=problem.demand / unit_mhz, capacity=problem.capacity / unit_mhz
    )
    positions = positions_of(problem)
    plane = positions.space.plane_around(positions.user_xy)
    relaxation = solve_relaxation(
        problem, links, plane.to_metres(positions.site_xy), _RELAXATION_SHARE * run.remaining_s
    )
    if relaxation is None:
        return None
    flows, lp_value = relaxation
    steps = {"lp_uavs": float(flows.opened.sum())}

    user_xy_m = plane.to_metres(positions.user_xy)
    determine_superior_and_inferior(flows, user_xy_m, alpha=alpha, epsilon=epsilon)
    steps |= {"superior": len(flows.superior()), "inferior": len(flows.inferior(alpha))}
    clusters = cluster_servers(flows, alpha=alpha)
    select_final_servers(flows, clusters, epsilon=epsilon)
    steps |= {"clusters": len(clusters), "selected": len(flows.superior())}

    pieces = Pieces.for_search(problem)
    posed = pieces.posed(problem)
    placed, selected = whole_users(flows, posed, pieces.user, relax=relax)
    user_site = repair(posed, posed.fitting(pieces.links(links)), placed, selected, run)
    solution = evaluate(without_reach_limit(problem), pieces.assignments(user_site))
    steps["repaired_users"] = int((placed[user_site != UNSERVED] == UNSERVED).sum())
    steps["added_uavs"] = int((solution.site_on & (flows.opened < 1)).sum())
    if solution.complete and not relax:  # The LP's bound is for links that are not stretched.
        solution.lower_bound = float(math.ceil(lp_value * (1 - 1e-6)))
    return solution, steps


def determine_superior_and_inferior(
    flows: Flows, user_xy_m: Floats, *, alpha: float, epsilon: float
) -> None:
    """Leave every server closed, inferior or superior, by Algorithm 2.

    Afterwards the inferior servers of any one user add up to at most alpha. The paper merges
    once for each user; that invariant needs it repeated.
    """
    for user, origin_m in enumerate(user_xy_m):
        while servers := _inferior_beyond_alpha(flows, user, alpha):
            flows.merge_by_level(servers, origin_m, epsilon=epsilon, tiny_share=epsilon / 2)
    flows.opened[flows.opened > alpha] = 1.0


def _inferior_beyond_alpha(flows: Flows, user: int, alpha: float) -> list[int]:
    """Return any inferior servers of a user whose y add up to between alpha and 2 alpha."""
    servers = [server for server in flows.of_user[user] if flows.opened[server] <= alpha]
    enough = int(np.searchsorted(np.cumsum(flows.opened[servers]), alpha, side="right"))
    return servers[: enough + 1] if enough < len(servers) else []


def cluster_servers(flows: Flows, *, alpha: float) -> Clusters:
    """Put each inferior server with a superior one that it meets, or open it, by Algorithm 3.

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
        """This is the paper's O."""
        self.waiting = set(flows.inferior(alpha))
        """This is the paper's I'."""

    def absorb_into(self, head: int) -> None:
        """Let superior servers absorb the inferior ones that they meet, as in lines 5 to 9."""
        flows = self.flows
        for server in self._meeting(head, self.waiting):
            room_mhz = flows.bandwidth_mhz[head] - flows.load_mhz[self.clusters[head]].sum()
            if flows.load_mhz[server] <= room_mhz + NEGLIGIBLE:
                self.clusters[head].append(server)
                self.head_of[server] = head
                self.waiting.remove(server)

    def open_most_useful(self) -> list[int]:
        """Follow lines 11 to 25, and return the superior servers that may now absorb another."""
        flows = self.flows
        server = max(sorted(self.waiting), key=self._usefulness_mhz)
        users = list(flows.of_server[server])
        relieved = {other for user in users for other in flows.of_user[user]}
        self.waiting.remove(server)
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
            heads.update(self._meeting(other, self.clusters))
        return sorted(heads)

    def _usefulness_mhz(self, server: int) -> float:
        """Return the paper's k, by which the servers are ranked."""
        demand_mhz = self.flows.demand_mhz[list(self.flows.of_server[server])].sum()
        return min(self.flows.bandwidth_mhz[server], demand_mhz)

    def _take_best_fitting(self, server: int, users: list[int]) -> None:
        """Take whole users, each time the one that leaves the least room, as in lines 18 to 20."""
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

    def _meeting(self, server: int, others: Iterable[int]) -> list[int]:
        """Return those of the other servers whose disks meet this one's, in ascending order."""
        flows, rows = self.flows, np.array(sorted(others), int)
        apart_m = np.hypot(*(flows.xy_m[rows] - flows.xy_m[server]).T)
        return rows[apart_m <= flows.radius_m[rows] + flows.radius_m[server]].tolist()


def select_final_servers(flows: Flows, clusters: Clusters, *, epsilon: float) -> None:
    """Keep a few servers of each cluster, by Algorithm 4. Afterwards every y is 0 or 1."""
    for head, members in clusters.items():
        radius_m, origin_m = flows.radius_m[head], flows.xy_m[head]
        larger = [server for server in members if flows.radius_m[server] > radius_m]
        if larger:
            flows.merge_by_level(larger, origin_m, epsilon=epsilon, tiny_share=epsilon / 4)

        tiny = [server for server in members if flows.radius_m[server] <= epsilon * radius_m / 2]
        similar = [server for server in members if server not in larger and server not in tiny]
        for group in flows.cells(similar, origin_m, epsilon**2 * radius_m / 4):
            kept = max(1, math.ceil(flows.opened[group].sum() - NEGLIGIBLE))
            flows.merge(group, sorted(group, key=flows.rank, reverse=True)[:kept])
        flows.merge(tiny, [head])


def whole_users(
    flows: Flows, problem: CoverProblem, owner: Rows, *, relax: bool
) -> tuple[Rows, Flags]:
    """Give each user the server with most of its flow that has room, and say which servers fly.

    The paper stops at split flows. A stretched link is kept only with `relax`. The problem's users
    may be pieces of those of the flows, and `owner` says whose.
    """
    ranked = sorted(
        (-share, -problem.demand[user], user, server)
        for user in range(problem.user_count)
        for server, share in flows.of_user[owner[user]].items()
    )
    users, servers = np.array([row[2:] for row in ranked], int).reshape(-1, 2).T
    usable = relax | (problem.links.levels(servers, users) <= problem.reach_limit[servers])
    user_site, room_mhz = np.full(problem.user_count, UNSERVED), problem.capacity * FIT
    for user, server in zip(users[usable], servers[usable], strict=True):
        if user_site[user] == UNSERVED and problem.demand[user] <= room_mhz[server]:
            user_site[user] = server
            room_mhz[server] -= problem.demand[user]
    flying = flows.opened == 1
    if problem.max_sites is not None and flying.sum() > problem.max_sites:
        flying &= busiest_sites(problem, evaluate(without_reach_limit(problem), user_site))
    return np.where(flying[user_site], user_site, UNSERVED), flying
