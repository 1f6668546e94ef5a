"""The few users that can stand for a crowd.

With no capacities, most users of a dense demand grid lie so deep inside some disk that any plan
for their neighbours covers them too. Leaving them out can only lower the optimum, so a bound for
the key users holds for all.
"""

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.jit import lean_kernel
from planner.solver.network import Network

_CROWD_AT_LEAST = 2000
_CROWD_PER_SITE = 5
_SHORT_COVER = 0.98
_AMPLE_COVER = 1.1


def is_a_crowd(user_count: int, site_count: int) -> bool:
    return user_count > max(_CROWD_AT_LEAST, _CROWD_PER_SITE * site_count)


def edge_users(network: Network, user_site: Rows) -> Flags:
    """The users who set some site's reach."""
    user_link = network.links_of(user_site)
    top = np.full(network.site_count, NONE)
    np.maximum.at(top, user_site[user_link != NONE], user_link[user_link != NONE])
    return np.isin(user_link, top[top != NONE])


class KeyChooser:
    """Users with the same two cheapest sites form a patch, which gains one key user at a time."""

    def __init__(self, network: Network) -> None:
        self.least_cost = np.empty(network.user_count)
        """Of reaching each user."""
        self._patch = np.empty(network.user_count, np.int64)
        _find_patches(network, self._patch, self.least_cost)

    def revise(self, key_users: Flags, prices: Floats, cover: Floats) -> Flags:
        """Add those whom a fractional plan covers worst, and drop those who play no part."""
        short = np.flatnonzero((cover < _SHORT_COVER) & ~key_users)
        need = (1 - cover[short]) * np.sqrt(self.least_cost[short])
        short = short[np.lexsort((-need, self._patch[short]))]
        revised = key_users & ((prices > 0) | (cover < _AMPLE_COVER))
        revised[short[np.diff(self._patch[short], prepend=NONE) != 0]] = True
        return revised if revised.any() else key_users


@lean_kernel
def _find_patches(network: Network, patch: Rows, least_cost: Floats) -> None:
    for user in range(len(patch)):
        least, next_least, site, next_site = np.inf, np.inf, 0, 0
        for link in network.user_links[network.user_start[user] : network.user_start[user + 1]]:
            cost = network.link_open[link]
            if cost < least:
                least, next_least, site, next_site = cost, least, network.link_site[link], site
            elif cost < next_least:
                next_least, next_site = cost, network.link_site[link]
        patch[user], least_cost[user] = site * len(network.capacity) + next_site, least
