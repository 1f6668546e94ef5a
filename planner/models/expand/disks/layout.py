"""This module changes a set of new sites, and solves the pricing problem: the best site to add.

Pricing maximises the open weight in a disk over a tile's positions, by branch and bound on the
quadtree. No position in a ball of radius b covers more than lies within reach + b of its centre.
This one search finds the greedy's next site, the annealing's new sites, and the columns of
negative reduced cost.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Ints
from planner.core.jit import inner, lean_kernel
from planner.models.expand.disks.problem import KIND, POSITION, ExpandProblem, Site, Sites
from planner.models.expand.disks.reach import (
    Scratch,
    aim,
    covered_weight,
    list_covered,
    list_near,
    point_at,
    site_at,
    squared_distance,
    store_site,
)

_BUCKETS = 1 << 15
"""The spatial hash has this many buckets. More collide less, and are slower to set up."""
_EVEN_AZIMUTHS = (0, 120, 240)


class SiteLayout(NamedTuple):
    """A `SiteLayout` is a set of new sites that kernels change, with what those sites cover."""

    slots: Sites
    """The first `size[0]` rows are the sites."""
    size: Ints
    cover_count: Ints
    open_weight: Floats
    """Covering each user would gain this much, which is 0 once it is covered.

    To price columns, put the duals in an empty layout's.
    """
    bucket_head: Ints
    """The sites are hashed by squares twice the spacing wide, as linked lists of slots."""
    bucket_next: Ints
    scratch: Scratch

    @classmethod
    def of(cls, problem: ExpandProblem, sites: Sites) -> "SiteLayout":
        """Return a layout of the sites, but for any that is too close to an earlier one."""
        weight = problem.demand.weight
        room = len(weight) + len(sites) + 1
        layout = cls(
            slots=np.empty((room, 5), dtype=np.int64),
            size=np.zeros(1, dtype=np.int64),
            cover_count=np.zeros(len(weight), dtype=np.int64),
            open_weight=weight.copy(),
            bucket_head=np.full(_BUCKETS, -1),
            bucket_next=np.empty(room, dtype=np.int64),
            scratch=Scratch.of(problem),
        )
        add_sites(problem, layout, sites)
        return layout

    def sites(self) -> Sites:
        """Return a copy of the sites."""
        return self.slots[: self.size[0]].copy()

    def totals(self, problem: ExpandProblem) -> tuple[float, float]:
        """Return the cost, and the weight left uncovered."""
        built = np.bincount(self.slots[: self.size[0], KIND], minlength=len(problem.rules.cost))
        return float(built @ problem.rules.cost), float(self.open_weight.sum())


@inner
def _bucket(problem: ExpandProblem, position: int, east: float, north: float) -> int:
    """Return the bucket of the point that is so many spacings away from a position."""
    x, y, _ = point_at(problem.blocks.balls_m, position)
    side_m = 2 * max(problem.rules.spacing_m, 1e-5 * problem.rules.reach_m[0])
    column, row = math.floor(x / side_m + east / 2), math.floor(y / side_m + north / 2)
    return (column * 7919 + row) % _BUCKETS


@inner
def breaks_spacing(problem: ExpandProblem, layout: SiteLayout, position: int) -> bool:
    """Return whether a site stands within the spacing of a position."""
    point = point_at(problem.blocks.balls_m, position)
    for corner in range(4):
        bucket = _bucket(problem, position, 2.0 * (corner % 2) - 1, 2.0 * (corner // 2) - 1)
        slot = layout.bucket_head[bucket]
        while slot >= 0:
            squared = squared_distance(problem.blocks.balls_m, layout.slots[slot, POSITION], point)
            if squared <= problem.rules.spacing_m**2:
                return True
            slot = layout.bucket_next[slot]
    return False


@inner
def _link(problem: ExpandProblem, layout: SiteLayout, slot: int, site: Site) -> None:
    store_site(layout.slots, slot, site)
    bucket = _bucket(problem, site.position, 0.0, 0.0)
    layout.bucket_next[slot] = layout.bucket_head[bucket]
    layout.bucket_head[bucket] = slot


@inner
def _unlink(problem: ExpandProblem, layout: SiteLayout, slot: int) -> None:
    links, index = layout.bucket_head, _bucket(problem, layout.slots[slot, POSITION], 0.0, 0.0)
    while links[index] != slot:
        links, index = layout.bucket_next, links[index]
    links[index] = layout.bucket_next[slot]


@inner
def _count_cover(problem: ExpandProblem, layout: SiteLayout, site: Site, change: int) -> None:
    weight, users = problem.demand.weight, layout.scratch.users
    for index in range(list_covered(problem, site, weight, users)):
        user = users[index]
        layout.cover_count[user] += change
        layout.open_weight[user] = weight[user] * (layout.cover_count[user] == 0)


@inner
def add_site(problem: ExpandProblem, layout: SiteLayout, site: Site) -> None:
    """Put a site in the next slot, and count its users as covered."""
    _link(problem, layout, layout.size[0], site)
    layout.size[0] += 1
    _count_cover(problem, layout, site, int(np.int64(1)))


@inner
def remove_site(problem: ExpandProblem, layout: SiteLayout, slot: int) -> Site:
    """Take a site out. The last site moves into its slot."""
    site = site_at(layout.slots, slot)
    _unlink(problem, layout, slot)
    layout.size[0] -= 1
    last = layout.size[0]
    if slot != last:
        _unlink(problem, layout, last)
        _link(problem, layout, slot, site_at(layout.slots, last))
    _count_cover(problem, layout, site, int(np.int64(-1)))
    return site


@lean_kernel
def add_sites(problem: ExpandProblem, layout: SiteLayout, sites: Sites) -> None:
    """Place, in order, each site that has room."""
    for row in range(len(sites)):
        site, has_slot = site_at(sites, row), layout.size[0] < len(layout.slots)
        if has_slot and not breaks_spacing(problem, layout, site.position):
            add_site(problem, layout, site)


@lean_kernel
def remove_sites(problem: ExpandProblem, layout: SiteLayout, rising_slots: Ints) -> None:
    """Take out the sites in these slots."""
    for index in range(len(rising_slots) - 1, -1, -1):
        remove_site(problem, layout, rising_slots[index])


@lean_kernel
def marginal_gains(problem: ExpandProblem, layout: SiteLayout, sites: Sites, gain: Floats) -> None:
    """Fill `gain` with what each site would add to the layout by itself, or 0 if it has no room."""
    for row in range(len(sites)):
        site = site_at(sites, row)
        gain[row] = 0.0
        if not breaks_spacing(problem, layout, site.position):
            gain[row] = covered_weight(problem, site, layout.open_weight, layout.scratch.users)


@inner
def _best_disk(
    problem: ExpandProblem, layout: SiteLayout, tile: int, floor: float
) -> tuple[int, float]:
    """Return the free position whose disk holds the most open weight, or -1 if none beats `floor`.

    A block sums the users that all of its positions reach, and hands its children only those
    that some may reach.
    """
    balls_m, weight, scratch = problem.blocks.balls_m, layout.open_weight, layout.scratch
    users, pending, positions = scratch.users, scratch.pending, len(problem.blocks.z_order)
    root, reach_m = problem.tiles[tile, 0], problem.rules.reach_m[problem.tiles[tile, 1]]
    near = list_near(
        problem.demand, point_at(balls_m, root), reach_m + balls_m[root, 3], weight, users
    )
    pending[0, 0], pending[0, 1], pending[0, 2], scratch.pending_worth[0] = root, 0, near, 0.0
    best, height = -1, 1
    while height:
        height -= 1
        block, start, stop = pending[height, 0], pending[height, 1], pending[height, 2]
        centre, radius_m = point_at(balls_m, block), balls_m[block, 3]
        inner_m2, outer_m2 = (reach_m - radius_m) ** 2, (reach_m + radius_m) ** 2
        certain, possible, end = scratch.pending_worth[height], 0.0, np.uint64(stop)
        for index in range(np.uint64(start), np.uint64(stop)):
            user = np.uint64(users[index])
            squared = squared_distance(problem.demand.points_m, user, centre)  # type: ignore[arg-type]
            in_doubt = (squared > inner_m2) & (squared <= outer_m2)
            certain += weight[user] * (squared <= inner_m2)
            possible += weight[user] * in_doubt
            users[end] = user
            end += np.uint64(in_doubt)
        if certain + possible <= floor:
            continue
        if block >= positions:
            children = problem.blocks.children
            for child in range(children[block - positions, 0], children[block - positions, 1]):
                pending[height, 0], pending[height, 1], pending[height, 2] = child, stop, end
                scratch.pending_worth[height] = certain
                height += 1
        elif not breaks_spacing(problem, layout, block):
            best, floor = block, certain
    return best, floor


@inner
def best_site(
    problem: ExpandProblem, layout: SiteLayout, tile: int, floor: float
) -> tuple[Site, float]:
    """Return a tile's best site and the open weight it covers, or 0 if no disk beats `floor`.

    Sectors are aimed from the position of the best disk, which need not be their own best.
    """
    position, worth = _best_disk(problem, layout, tile, floor)
    site = Site(position, problem.tiles[tile, 1], *_EVEN_AZIMUTHS)
    if position < 0:
        return site, 0.0
    if problem.rules.sectored:
        site = aim(problem, site, layout.open_weight, layout.scratch)
        worth = covered_weight(problem, site, layout.open_weight, layout.scratch.users)
    return site, worth


@lean_kernel
def scale_to_limits(problem: ExpandProblem, layout: SiteLayout, limit: Floats, found: Sites) -> int:
    """Scale open weights down until no site covers more than its kind's `limit`.

    Weights only fall, so a tile that has passed stays passed. The sites that were over their
    limit go into `found` while there is room, and their number is returned.
    """
    count, weight, users = 0, layout.open_weight, layout.scratch.users
    for tile in range(len(problem.tiles)):
        most = limit[problem.tiles[tile, 1]]
        while True:
            site, worth = best_site(problem, layout, tile, most)
            if worth <= most:
                break
            for index in range(list_covered(problem, site, weight, users)):
                weight[users[index]] *= most / worth * (1 - 1e-9)
            if count < len(found):
                store_site(found, count, site)
                count += 1
    return count
