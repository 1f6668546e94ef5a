"""Room for a waiting user, made by passing others along from one flying UAV to the next."""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner
from planner.models.uav.search.books import NOTHING, WORK, Books, Indices, move, row

_MOST_SITES = 24
"""That one search for a chain looks into."""


class Chains(NamedTuple):
    """Scratch for a breadth-first search over sites."""

    queue: Indices
    rank: Indices
    """Each site's place in the queue, or `NOTHING`."""
    arriving: Indices
    """Per site in the queue, the smallest user found that could be passed to it."""
    hopeless_mhz: Floats
    """Per site: since `forget_failures`, no chain was found for an arrival this large."""
    failed: Indices
    """How many sites have such a figure, and then which."""


def chains_for(sites: int) -> Chains:
    return Chains(
        queue=np.empty(sites, np.int32),
        rank=np.full(sites, NOTHING, np.int32),
        arriving=np.empty(sites, np.int32),
        hopeless_mhz=np.full(sites, np.inf),
        failed=np.zeros(sites + 1, np.int32),
    )


@inner
def place_by_chain(books: Books, chains: Chains, user: int) -> bool:
    """Serve a waiting user, if that leaves nobody else waiting.

    Each site passes on the smallest user that makes enough room, so a chain gathers up scraps
    of bandwidth on its way.
    """
    searched, queued, found = 0, 0, False
    while not found and searched <= min(queued, _MOST_SITES):
        if searched:
            site = chains.queue[searched - 1]
            movers = row(books.members, site)
            lacking_mhz = books.demand_mhz[chains.arriving[site]] - books.room_mhz[site]
        else:
            movers, lacking_mhz = books.members.items[books.place[user] :][:1], 0.0
        books.counters[WORK] += 1 + 2 * len(movers)
        for mover in movers:
            demand_mhz = books.demand_mhz[mover]
            if demand_mhz < lacking_mhz:
                continue
            for target in row(books.flying_options, mover):
                if books.room_mhz[target] >= demand_mhz:
                    found = _follow(books, chains, mover, target)
                    if found:
                        break
                elif chains.rank[target] == NOTHING:
                    if demand_mhz < chains.hopeless_mhz[target]:
                        chains.queue[queued], chains.rank[target] = target, queued
                        chains.arriving[target] = mover
                        queued += 1
                elif (
                    chains.rank[target] >= searched
                    and demand_mhz < books.demand_mhz[chains.arriving[target]]
                ):
                    chains.arriving[target] = mover
            if found:
                break
        searched += 1
    for site in chains.queue[:queued]:
        if not found and chains.rank[site] < searched - 1:
            _note_failure(chains, site, books.demand_mhz[chains.arriving[site]])
        chains.rank[site] = NOTHING
    return found


@inner
def forget_failures(chains: Chains) -> None:
    for site in chains.failed[1 : 1 + chains.failed[0]]:
        chains.hopeless_mhz[site] = np.inf
    chains.failed[0] = 0


@inner
def _note_failure(chains: Chains, site: int, demand_mhz: float) -> None:
    if chains.hopeless_mhz[site] == np.inf:
        chains.failed[0] += 1
        chains.failed[chains.failed[0]] = site
    chains.hopeless_mhz[site] = demand_mhz


@inner
def _follow(books: Books, chains: Chains, mover: int, target: int) -> bool:
    """Make the moves of the chain that ends with this one, unless it loops."""
    site = books.user_site[mover]
    while site != books.pool:
        if site == target:
            return False
        site = books.user_site[chains.arriving[site]]
    while True:
        site = books.user_site[mover]
        move(books, mover, target)
        if site == books.pool:
            return True
        mover, target = chains.arriving[site], site
