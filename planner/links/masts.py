"""Each user's closest links to different masts."""

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Floats, Rows
from planner.links.source import LinkSource, LinkTable
from planner.links.spatial import SpatialLinks

_SITES_PER_MAST = 4  # Looked at first. More would seldom spare a user the search of all its links.


def closest_masts(links: LinkSource, reach: Floats, mast: Rows, count: Rows) -> LinkTable:
    """Up to `count` links within reach for each user, sorted by user and then by level."""
    no_rows, usable = np.zeros(0, np.int64), np.flatnonzero(reach >= 0)
    near = LinkTable(no_rows, no_rows, np.zeros(0))
    if isinstance(links, SpatialLinks) and len(usable):
        # A city's unlimited links are too many to list, and the nearest few sites will do for most.
        users, positions = np.flatnonzero(count), links.positions
        ranks = [*range(1, 1 + min(len(usable), _SITES_PER_MAST * int(count.max(initial=1))))]
        tree = KDTree(positions.site_points_m[usable])
        site = usable[tree.query(positions.user_points_m[users], ranks)[1].ravel()]
        user = np.repeat(users, len(ranks))
        near = LinkTable(site, user, links.levels(site, user))
        near = near[np.isfinite(near.level) & (near.level <= reach[site])]
        near = first_masts(near, mast, count)
    is_short = np.bincount(near.user, minlength=len(count)) < count
    if not is_short.any():
        return near
    short, near = np.flatnonzero(is_short), near[~is_short[near.user]]
    rest = links.of_users(short).within(reach)
    return first_masts(near.joined(LinkTable(rest.site, short[rest.user], rest.level)), mast, count)


def first_masts(links: LinkTable, mast: Rows, count: Rows) -> LinkTable:
    """Of each user's links, the one of least level to each of its first `count` masts."""
    links = links[np.lexsort((links.site, links.level, links.user))]
    pair = links.user.astype(np.int64) * len(mast) + mast[links.site]
    links = links[np.sort(np.unique(pair, return_index=True)[1])]
    return links[rank_within(links.user) < count[links.user]]


def rank_within(groups: Rows) -> Rows:
    """For sorted numbers, how many equal ones come before each."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def mast_counts(site: Rows, user: Rows, mast: Rows, user_count: int) -> Rows:
    """For each user, the different masts among these links."""
    pairs = np.unique(user.astype(np.int64) * len(mast) + mast[site])
    return np.bincount(pairs // max(len(mast), 1), minlength=user_count)
