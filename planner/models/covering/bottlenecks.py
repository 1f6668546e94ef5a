"""Find where capacity is short, by the minimum cut of the flow of demand from users to sites."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from planner.core.arrays import Flags, Floats, Rows
from planner.solver.problem import CoverProblem

_MOST_LINKS = 12_000_000  # More would take longer to explain than to plan.
_WHOLE_FLOW = 2**30  # SciPy's flows are 32-bit integers.


class Bottleneck(NamedTuple):
    """A `Bottleneck` is a group of users who need more than the sites in their reach have."""

    sites: Rows
    users: Rows
    demand: float
    capacity: float


def bottlenecks(problem: CoverProblem, users: Flags) -> list[Bottleneck]:
    """Return the bottlenecks among `users`, whom some site could take, with the worst first.

    Their shortages add up to the least demand that must go unserved if demands could be split.
    With too many links to list, all the sites are one group.
    """
    if not users.any() or np.isinf(problem.capacity[problem.in_service]).all():
        return []
    links = problem.usable_links(_MOST_LINKS)
    groups: list[tuple[Rows, Rows]]
    if links is None:
        groups = [(np.flatnonzero(problem.in_service), np.flatnonzero(users))]
    else:
        groups = _beyond_the_cut(problem, links.site, links.user)
    found = [
        Bottleneck(sites, group, problem.demand[group].sum(), problem.capacity[sites].sum())
        for sites, group in groups
    ]
    short = [group for group in found if group.demand > group.capacity * (1 + 1e-9)]
    return sorted(short, key=lambda group: group.capacity - group.demand)


def _beyond_the_cut(problem: CoverProblem, site: Rows, user: Rows) -> list[tuple[Rows, Rows]]:
    """Return the connected sites and users that leftover demand can reach in a maximum flow."""
    # Users with the same sites act as one, which leaves few nodes in a dense city.
    tag = np.random.default_rng(0).integers(2**63, size=problem.site_count, dtype=np.uint64)
    signature = np.zeros(problem.user_count, np.uint64)
    np.add.at(signature, user, tag[site])
    _, leader, kind = np.unique(signature, return_index=True, return_inverse=True)
    demand = np.bincount(kind, problem.demand * (signature != 0)).astype(float)
    leading = leader[kind[user]] == user
    if not demand.any():
        return []

    network = _network(demand, problem.capacity, kind[user[leading]], site[leading])
    source, sink = network.shape[0] - 2, network.shape[0] - 1
    residual = network - csgraph.maximum_flow(network, source, sink).flow
    residual.eliminate_zeros()
    stuck = np.sort(csgraph.breadth_first_order(residual, source, return_predecessors=False)[1:])
    if not len(stuck):
        return []
    group_count, labels = csgraph.connected_components(network[stuck][:, stuck], directed=False)
    group = np.full(source, -1)
    group[stuck] = labels
    site_groups = _split(group[len(demand) :], group_count)
    return list(zip(site_groups, _split(group[kind], group_count), strict=True))


def _network(demand: Floats, capacity: Floats, kind: Rows, site: Rows) -> sparse.csr_array:
    """Return the flow network, whose nodes are the kinds of user, the sites, a source and a sink.

    Amounts are rounded to integers in favour of the sites.
    """
    scale = 2.0 ** np.floor(np.log2(_WHOLE_FLOW / demand.sum()))
    kinds, sites = np.arange(len(demand)), len(demand) + np.arange(len(capacity))
    source = len(kinds) + len(sites)
    unlimited = _WHOLE_FLOW + 1
    tails = np.concatenate([np.full(len(kinds), source), kind, sites])
    heads = np.concatenate([kinds, sites[site], np.full(len(sites), source + 1)])
    room = np.minimum(np.ceil(capacity * scale), unlimited)
    limits = np.concatenate([np.floor(demand * scale), np.full(len(site), unlimited), room])
    ends = tails.astype(np.int32), heads.astype(np.int32)
    return sparse.csr_array((limits.astype(np.int32), ends), shape=(source + 2, source + 2))


def _split(group: Rows, group_count: int) -> list[Rows]:
    """Return the rows of each group. A row whose group is -1 is in none."""
    order = np.argsort(group, kind="stable")
    return [*np.split(order, np.searchsorted(group[order], np.arange(group_count)))[1:]]
