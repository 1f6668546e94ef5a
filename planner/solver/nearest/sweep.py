"""Kernels that join the closest pair of a waiting user and a site with room, again and again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.jit import inner, lean_kernel
from planner.solver.nearest.site_tree import SiteTree, nearest_with_room, take_room


class Users(NamedTuple):
    demand: Floats
    weight: Floats
    site: NDArray[np.int64]
    """The result; negative while the user waits."""


class Queue(NamedTuple):
    """A binary heap of users, by the distance to the site that each one hopes for."""

    distance_m: Floats
    user: NDArray[np.int64]
    hope: NDArray[np.int64]
    """By user."""


@lean_kernel
def sweep_table(
    users: Users, site: NDArray[np.int64], user: NDArray[np.int64], room: Floats, wanted: float
) -> None:
    """Go through links that are sorted by reach, until `wanted` more weight is served."""
    for link in range(len(site)):
        demand = users.demand[user[link]]
        if wanted > 0 and users.site[user[link]] < 0 and demand <= room[site[link]]:
            users.site[user[link]] = site[link]
            room[site[link]] -= demand
            wanted -= users.weight[user[link]]


@lean_kernel
def sweep_tree(users: Users, queue: Queue, tree: SiteTree, points_m: Floats, wanted: float) -> None:
    """The same with no list of links: a user whose site has filled up asks the tree for another."""
    size = len(queue.user)
    while size and wanted > 0:
        user = queue.user[0]
        site, distance_m = queue.hope[user], np.inf
        if users.demand[user] <= tree.room[tree.site_node[site]]:
            users.site[user] = site
            take_room(tree, site, users.demand[user])
            wanted -= users.weight[user]
        else:
            queue.hope[user], distance_m = nearest_with_room(
                tree, points_m, user, users.demand[user]
            )
        if distance_m == np.inf:
            size -= 1
            user, distance_m = queue.user[size], queue.distance_m[size]
        _replace_top(queue, size, user, distance_m)


@inner
def _precedes(queue: Queue, slot: int, user: int, distance_m: float) -> bool:
    if queue.distance_m[slot] == distance_m:
        return queue.user[slot] < user
    return queue.distance_m[slot] < distance_m


@inner
def _replace_top(queue: Queue, size: int, user: int, distance_m: float) -> None:
    slot, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += _precedes(queue, child + 1, queue.user[child], queue.distance_m[child])
        if not _precedes(queue, child, user, distance_m):
            break
        queue.user[slot], queue.distance_m[slot] = queue.user[child], queue.distance_m[child]
        slot, child = child, 2 * child + 1
    queue.user[slot], queue.distance_m[slot] = user, distance_m
