"""A set of new sites that is being changed: what it covers, and where it leaves room."""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner, lean_kernel
from planner.models.expand.problem import KIND, POSITION, Ints, Problem, Site, Sites
from planner.models.expand.reach import (
    Scratch,
    list_covered,
    point_at,
    site_at,
    squared_distance,
    store_site,
    worth_of,
)

_BUCKETS = 1 << 15


class Layout(NamedTuple):
    slots: Sites
    """The first `size[0]` rows are the sites."""
    size: Ints
    cover_count: Ints
    open_weight: Floats
    """Each user's weight while nothing covers it, else 0."""
    bucket_head: Ints
    """The sites hashed by squares twice the spacing wide, as linked lists of slots."""
    bucket_next: Ints
    scratch: Scratch

    @classmethod
    def of(cls, problem: Problem, sites: Sites) -> "Layout":
        """A layout of the sites, but for any that is too close to an earlier one."""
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
        place_all(problem, layout, sites)
        return layout

    def sites(self) -> Sites:
        return self.slots[: self.size[0]].copy()

    def totals(self, problem: Problem) -> tuple[float, float]:
        """The cost, and the weight left uncovered."""
        built = np.bincount(self.slots[: self.size[0], KIND], minlength=len(problem.rules.cost))
        return float(built @ problem.rules.cost), float(self.open_weight.sum())


@inner
def _bucket(problem: Problem, position: int, east: float, north: float) -> int:
    """The bucket of the point that is so many spacings away from a position."""
    x, y, _ = point_at(problem.blocks.balls_m, position)
    side_m = 2 * max(problem.rules.spacing_m, 1e-5 * problem.rules.reach_m[0])
    column, row = math.floor(x / side_m + east / 2), math.floor(y / side_m + north / 2)
    return (column * 7919 + row) % _BUCKETS


@inner
def is_crowded(problem: Problem, layout: Layout, position: int) -> bool:
    """Whether a site stands within the spacing of a position."""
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
def _link(problem: Problem, layout: Layout, slot: int, site: Site) -> None:
    store_site(layout.slots, slot, site)
    bucket = _bucket(problem, site.position, 0.0, 0.0)
    layout.bucket_next[slot] = layout.bucket_head[bucket]
    layout.bucket_head[bucket] = slot


@inner
def _unlink(problem: Problem, layout: Layout, slot: int) -> None:
    links, index = layout.bucket_head, _bucket(problem, layout.slots[slot, POSITION], 0.0, 0.0)
    while links[index] != slot:
        links, index = layout.bucket_next, links[index]
    links[index] = layout.bucket_next[slot]


@inner
def _count_cover(problem: Problem, layout: Layout, site: Site, change: int) -> None:
    weight, users = problem.demand.weight, layout.scratch.users
    for index in range(list_covered(problem, site, weight, users)):
        user = users[index]
        layout.cover_count[user] += change
        layout.open_weight[user] = weight[user] * (layout.cover_count[user] == 0)


@inner
def place(problem: Problem, layout: Layout, site: Site) -> None:
    _link(problem, layout, layout.size[0], site)
    layout.size[0] += 1
    _count_cover(problem, layout, site, int(np.int64(1)))


@inner
def lift(problem: Problem, layout: Layout, slot: int) -> Site:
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
def place_all(problem: Problem, layout: Layout, sites: Sites) -> None:
    """Place, in order, each site that has room."""
    for row in range(len(sites)):
        if layout.size[0] < len(layout.slots) and not is_crowded(problem, layout, sites[row, 0]):
            place(problem, layout, site_at(sites, row))


@lean_kernel
def lift_all(problem: Problem, layout: Layout, rising_slots: Ints) -> None:
    for index in range(len(rising_slots) - 1, -1, -1):
        lift(problem, layout, rising_slots[index])


@lean_kernel
def appraise(problem: Problem, layout: Layout, sites: Sites, gain: Floats) -> None:
    """What each site would add to the layout by itself; 0 if it has no room."""
    for row in range(len(sites)):
        site = site_at(sites, row)
        gain[row] = 0.0
        if not is_crowded(problem, layout, site.position):
            gain[row] = worth_of(problem, site, layout.open_weight, layout.scratch.users)
