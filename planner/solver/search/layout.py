"""Whole plans that are made of disks, and the best mix of two of them.

In a mix, each site keeps its reach from the first plan or takes that of the second. A user whom
only the first reach of one site and the second reach of another would hold ties the two together:
if the one switches, so must the other. The best switches that respect all ties are found by a
minimum cut (Picard, "Maximal closure of a graph and applications to combinatorial problems").
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.solver.network import Network
from planner.solver.search.disks import assign_to_disks, load_disks, new_disks
from planner.solver.search.walk import Candidate

# SciPy's flows are 32-bit integers.
_TOTAL_FLOW = 2**29
_UNCUTTABLE = 2**30


class Layout(NamedTuple):
    paid: Floats
    candidate: Candidate


class Painter:
    """Makes layouts that hold every user of one network."""

    def __init__(self, network: Network, seed: int) -> None:
        self.network = network
        self._disks = new_disks(network, seed)

    def layout(self, paid: Floats, was_missed: Flags | None = None) -> Layout:
        """Keep as close to `paid` as will do. Marks the users for whom a disk had to grow."""
        network, disks = self.network, self._disks
        user_site = np.full(network.user_count, NONE, np.int32)
        was_missed = np.zeros(len(user_site), np.bool_) if was_missed is None else was_missed
        load_disks(network, disks, paid, was_missed)
        assign_to_disks(network, disks, user_site, np.full(len(user_site), np.inf))
        paid = disks.sites["paid"].copy()
        return Layout(paid, Candidate(user_site, float(paid.sum()), 0.0))

    def layout_of(self, user_site: Indices) -> Layout:
        return self.layout(self.network.paid_by(self.network.links_of(user_site)))

    def mix(self, first: Layout, second: Layout) -> Layout:
        """Never dearer than either."""
        network = self.network
        is_tied = np.ones(network.user_count, np.bool_)
        in_both = network.link_open <= np.minimum(first.paid, second.paid)[network.link_site]
        is_tied[network.link_user[in_both]] = False
        leader, follower = (plan.candidate.user_site[is_tied] for plan in (first, second))
        switched = _best_switches(first.paid - second.paid, leader, follower)
        mixed = (
            self.layout(np.where(switched, second.paid, first.paid)) if switched.any() else first
        )
        return min(first, second, mixed, key=lambda layout: layout.candidate.cost)


def _best_switches(saving: Floats, leader: Rows, follower: Rows) -> Flags:
    """The sites to switch for the most saving, where each leader's switch forces its follower's."""
    count = len(saving)
    source, sink, sites = count, count + 1, np.arange(count)
    switched = np.zeros(count + 2, np.bool_)
    if not (saving > 0).any():
        return switched[:count]
    units = np.floor(saving / np.abs(saving).sum() * _TOTAL_FLOW)
    leader, follower = np.divmod(np.unique(leader.astype(np.int64) * count + follower), count)
    tails = np.concatenate([leader, np.where(units > 0, source, sites)]).astype(np.int32)
    heads = np.concatenate([follower, np.where(units > 0, sites, sink)]).astype(np.int32)
    limits = np.concatenate([np.full(len(leader), _UNCUTTABLE), np.abs(units)]).astype(np.int32)
    graph = sparse.csr_array((limits, (tails, heads)), shape=(count + 2, count + 2))
    has_room = (graph - maximum_flow(graph, source, sink).flow) > 0
    switched[breadth_first_order(has_room, source, return_predecessors=False)] = True
    return switched[:count]
