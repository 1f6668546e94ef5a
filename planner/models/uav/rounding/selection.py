"""Algorithm 4: selecting the final servers."""

import math

from planner.models.uav.rounding.clustering import Clusters
from planner.models.uav.rounding.flows import NEGLIGIBLE, Flows


def select_final_servers(flows: Flows, clusters: Clusters, *, epsilon: float) -> None:
    """Keep a few servers of each cluster. Afterwards every y is 0 or 1."""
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
