"""A KD-tree finds the pairs of sites and users that are near each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.core.clock import NEVER, Deadline
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix
from planner.geo.space import Positions

MAX_LINKS = 150_000_000
_SCAN_AT_SHARE = 0.02  # Of the users. The tree lists more than that slower than a scan of all.


class Pairs(NamedTuple):
    """`Pairs` holds the site's row, the user's row and the distance of each pair."""

    site: NDArray[np.int32]
    user: NDArray[np.int32]
    distance_m: Floats


def count_within(positions: Positions, radius_m: Floats) -> NDArray[np.int64]:
    """Return how many users `pairs_within` would list for each site, or slightly more."""
    tree = KDTree(positions.user_points_m)
    counts = tree.query_ball_point(positions.site_points_m, _padded(radius_m), return_length=True)
    return np.where(radius_m < 0, 0, counts)


def checked_link_count(links: int, most: int | None = None, *fixes: Fix) -> int:
    """Return the number of links that some work is about to hold, or refuse too many.

    The limit is `most`, or else `MAX_LINKS`. The error also offers any further `fixes`.
    """
    if links > (most := most or MAX_LINKS):
        raise InputError(
            f"This needs at least {links:,} site-user links, and the limit is {most:,}.",
            Fix("To limit the sites' reach", settings={"sites.max_radius_m": Blank("METRES")}),
            Fix("For coarser demand", cell_m=Blank("METRES")),
            Fix("For a smaller area", clip=Blank("AREA")),
            *fixes,
        )
    return links


def pairs_within(positions: Positions, radius_m: Floats, deadline: Deadline = NEVER) -> Pairs:
    """Return every pair that is no further apart than its site's radius.

    They are sorted by site and then by distance. A negative radius lists none.
    `InterruptedError` is raised if the deadline passes first.
    """
    counts = count_within(positions, radius_m)
    room = checked_link_count(int(counts.sum()))
    pairs = Pairs(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    tree = KDTree(positions.user_points_m)
    padded_m = _padded(radius_m)
    axes_m, filled = np.ascontiguousarray(positions.user_points_m.T), 0
    for site in np.flatnonzero(radius_m >= 0):
        deadline.check()
        point_m = positions.site_points_m[site]
        if counts[site] > _SCAN_AT_SHARE * tree.n:
            users = _scan(axes_m, point_m, padded_m[site])
        else:
            users = np.sort(np.array(tree.query_ball_point(point_m, padded_m[site]), np.int32))
        distance_m = positions.distance_m(np.full(len(users), site), users)
        order = np.argsort(distance_m, kind="stable")
        order = order[distance_m[order] <= radius_m[site]]
        rows = slice(filled, filled + len(order))
        pairs.site[rows], pairs.user[rows] = site, users[order]
        pairs.distance_m[rows] = distance_m[order]
        filled = rows.stop
    return Pairs(pairs.site[:filled], pairs.user[:filled], pairs.distance_m[:filled])


def _scan(axes_m: Floats, point_m: Floats, radius_m: float) -> NDArray[np.intp]:
    """Return the rows of the points that lie in the cube round a ball."""
    is_near = np.ones(axes_m.shape[1], np.bool_)
    for axis_m, centre_m in zip(axes_m, point_m, strict=True):
        is_near &= (axis_m >= centre_m - radius_m) & (axis_m <= centre_m + radius_m)
    return np.flatnonzero(is_near)


def nearest_site(
    positions: Positions, usable: NDArray[np.bool_] | None = None
) -> tuple[NDArray[np.int64], Floats]:
    """Return each user's nearest usable site and its distance, or -1 and infinity for none."""
    user_count = len(positions.user_xy)
    rows = np.arange(len(positions.site_xy)) if usable is None else np.flatnonzero(usable)
    if not len(rows):
        return np.full(user_count, -1), np.full(user_count, np.inf)
    site = rows[KDTree(positions.site_points_m[rows]).query(positions.user_points_m)[1]]
    return site, positions.distance_m(site, np.arange(user_count))


def _padded(radius_m: Floats) -> Floats:
    """Return radii that are finite, and large enough to allow for rounding in the tree."""
    return np.clip(radius_m, 0, 1e100) * (1 + 1e-9) + 1e-6
