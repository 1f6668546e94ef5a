"""Neighbouring users form groups, and each group hears only the cells near it exactly.

The pairs of cells and users grow with the square of a network's size. So beyond `EXACT_PAIRS`, a
cell that is far from a group, and could cover none of its users, is heard by them all as it is by
the user in their middle. No cell within its `max_radius_m` is ever left out. This rule is a part of
the model, so the solver and the audit both follow it, each with signals of its own.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.geo.neighbours import checked_link_count
from planner.geo.space import Positions

EXACT_PAIRS = 40_000_000
"""More pairs are more exact, and take 8 bytes each."""
_LEAST_NEAR_CELLS = 384  # In a city, all the cells beyond these make under 1% of the interference.
_GROUP_USERS = 64  # Larger groups are quicker, and hear their far cells more coarsely.


class UserGroup(NamedTuple):
    """A `UserGroup` holds the rows of some neighbouring users, and of the cells that they hear."""

    users: Rows
    middle: int
    """This is the row of the user nearest to the group's centre."""
    near_cells: Rows
    far_cells: Rows
    """The signals of these cells are computed only at the middle."""


def user_groups(
    positions: Positions, radius_m: Floats, may_cover: Callable[[Floats], Flags]
) -> list[UserGroup]:
    """Put every user into one group.

    Args:
        positions: Those of the cells and of the users.
        radius_m: How far each cell is heard.
        may_cover: Given a distance for each cell, it says whether the cell could cover that far.
    """
    points_m, cells = positions.user_points_m, np.arange(len(radius_m))
    near_count, groups, pairs = max(_LEAST_NEAR_CELLS, EXACT_PAIRS // len(points_m)), [], 0
    for users in _leaves(points_m, np.arange(len(points_m))):
        own_m = points_m[users]
        middle = int(users[np.linalg.norm(own_m - own_m.mean(axis=0), axis=1).argmin()])
        width_m = np.linalg.norm(own_m - points_m[middle], axis=1).max()
        distance_m = positions.distance_m(cells, np.full(len(cells), middle))
        least_m = np.maximum(distance_m - 1.01 * width_m, 0)
        is_near = least_m <= radius_m
        if is_near.sum() > near_count:
            last_m = np.partition(distance_m[is_near], near_count - 1)[near_count - 1]
            is_near &= may_cover(least_m) | (distance_m <= last_m)
        is_far = ~is_near & (distance_m <= radius_m)
        groups.append(UserGroup(users, middle, cells[is_near], cells[is_far]))
        pairs = checked_link_count(pairs + len(users) * is_near.sum() + is_far.sum())
    return groups


def _leaves(points_m: Floats, rows: Rows) -> Iterator[Rows]:
    """Yield the rows in each leaf of a k-d tree."""
    if len(rows) <= _GROUP_USERS:
        yield rows
        return
    along = points_m[rows, np.ptp(points_m[rows], axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
        yield from _leaves(points_m, half)
