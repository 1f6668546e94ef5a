"""A KD-tree of sites that finds the nearest one with both the reach and the room for a user.

Nodes are numbered as in a binary heap, from 1, and each leaf holds at most one site.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import NONE, Floats, Ints
from planner.core.jit import inner, kernel, lean_kernel
from planner.geo.space import Positions
from planner.links.source import Filling


class SiteTree(NamedTuple):
    low_m: Floats
    high_m: Floats
    """With `low_m`, the box around each node's sites."""
    chord_m: Floats
    """The longest radius among each node's sites. A chord is never longer than its arc."""
    room: Floats
    """The most capacity left at any of each node's sites."""
    node_site: NDArray[np.int64]
    site_node: NDArray[np.int64]
    stack: NDArray[np.int64]


def build_tree(positions: Positions, radius_m: Floats, room: Floats) -> SiteTree:
    points_m = positions.site_points_m
    depth = max(len(points_m) - 1, 0).bit_length()
    site_node = _leaves(points_m, depth)
    node_count = 2 << depth
    tree = SiteTree(
        low_m=np.full((node_count, 3), np.inf),
        high_m=np.full((node_count, 3), -np.inf),
        chord_m=np.full(node_count, -1.0),
        room=np.full(node_count, -np.inf),
        node_site=np.full(node_count, -1),
        site_node=site_node,
        stack=np.zeros(depth + 2, np.int64),
    )
    tree.node_site[site_node] = np.arange(len(points_m))
    for level in range(depth + 1):
        nodes = site_node >> level
        np.minimum.at(tree.low_m, nodes, points_m)
        np.maximum.at(tree.high_m, nodes, points_m)
        np.maximum.at(tree.chord_m, nodes, radius_m)
        np.maximum.at(tree.room, nodes, room)
    return tree


def _leaves(points_m: Floats, depth: int) -> NDArray[np.int64]:
    """Each site's leaf, from halving every node along its longest side, a level at a time."""
    node = np.ones(len(points_m), np.int64)
    rows = np.arange(len(points_m))
    for level in range(depth):
        low_m, high_m = np.full((2 << level, 3), np.inf), np.full((2 << level, 3), -np.inf)
        np.minimum.at(low_m, node, points_m)
        np.maximum.at(high_m, node, points_m)
        order = np.lexsort((points_m[rows, (high_m - low_m).argmax(axis=1)[node]], node))
        in_order = node[order]
        rank = rows - np.searchsorted(in_order, in_order)
        node[order] = 2 * in_order + (2 * rank >= np.bincount(node)[in_order])
    return node


@inner
def _gap_m(tree: SiteTree, node: int, points_m: Floats, user: int) -> float:
    squared = 0.0
    for axis in range(3):
        at_m = points_m[user, axis]
        squared += max(tree.low_m[node, axis] - at_m, at_m - tree.high_m[node, axis], 0.0) ** 2
    return np.sqrt(squared)


@inner
def _nearest_with_room(
    tree: SiteTree, points_m: Floats, user: int, demand: float
) -> tuple[int, float]:
    """The site, the first in the file among equals, and its chord; -1 if there is none."""
    best_site, best_m = -1, np.inf
    tree.stack[0], waiting = 1, 1
    while waiting:
        waiting -= 1
        node = tree.stack[waiting]
        if tree.room[node] < demand:
            continue
        gap_m = _gap_m(tree, node, points_m, user)
        if gap_m > best_m or gap_m > tree.chord_m[node]:
            continue
        if 2 * node < len(tree.room):
            left = 2 * node
            right_first = _gap_m(tree, left + 1, points_m, user) < _gap_m(
                tree, left, points_m, user
            )
            tree.stack[waiting] = left + 1 - right_first
            tree.stack[waiting + 1] = left + right_first
            waiting += 2
        elif gap_m < best_m or tree.node_site[node] < best_site:
            best_site, best_m = tree.node_site[node], gap_m
    return best_site, best_m


@inner
def _take_room(tree: SiteTree, site: int, demand: float) -> None:
    node = tree.site_node[site]
    tree.room[node] -= demand
    while node > 1:
        node //= 2
        tree.room[node] = max(tree.room[2 * node], tree.room[2 * node + 1])


@lean_kernel
def _query(
    tree: SiteTree, points_m: Floats, demand: Floats, site: NDArray[np.int64], chord_m: Floats
) -> None:
    for user in range(len(demand)):
        site[user], chord_m[user] = _nearest_with_room(tree, points_m, user, demand[user])


def first_choices(
    tree: SiteTree, points_m: Floats, demand: Floats
) -> tuple[NDArray[np.int64], Floats]:
    """`_nearest_with_room` for each user, as if it were the only one."""
    site, chord_m = np.empty(len(demand), np.int64), np.empty(len(demand))
    _query(tree, points_m, np.array(demand, float), site, chord_m)
    return site, chord_m


def fill_nearest_first(
    positions: Positions, radius_m: Floats, filling: Filling, wanted: float
) -> None:
    """Set `filling.site` as sorting all pairs by distance would, with no list of the pairs."""
    points_m, demand = positions.user_points_m, filling.demand
    tree = build_tree(positions, radius_m, filling.room)
    choice, chord_m = first_choices(tree, points_m, demand)
    waiting = np.flatnonzero((filling.site == NONE) & (choice != NONE))
    load = np.bincount(choice[waiting], demand[waiting], len(radius_m))
    if wanted == np.inf and (load <= filling.room).all():
        filling.site[waiting] = choice[waiting]
        return
    # A sorted array is a heap already.
    waiting = waiting[np.argsort(chord_m[waiting], kind="stable")]
    _sweep(filling, tree, points_m, (chord_m[waiting], waiting, choice[waiting]), wanted)


@kernel
def _sweep(
    users: Filling,
    tree: SiteTree,
    points_m: Floats,
    first: tuple[Floats, Ints, Ints],
    wanted: float,
) -> None:
    """Serve the nearest user in turn. One whose site has filled up asks the tree for another.

    `first` has the waiting users' distances, their rows and the sites that they would choose.
    """
    queue = list(zip(*first))  # noqa: B905 (Numba has no `strict`)
    while queue and wanted > 0:
        _, user, site = queue[0]
        if users.demand[user] <= tree.room[tree.site_node[site]]:
            users.site[user], distance_m = site, np.inf
            _take_room(tree, site, users.demand[user])
            wanted -= users.weight[user]
        else:
            site, distance_m = _nearest_with_room(tree, points_m, user, users.demand[user])
        if distance_m == np.inf:
            heapq.heappop(queue)
        else:
            heapq.heapreplace(queue, (distance_m, user, site))
