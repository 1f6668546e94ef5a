"""This module anneals whole plans for a pure cover, and finds the best recombination of two.

In a recombination, each site keeps its reach from the first plan or takes that of the second. A
user whom only the first reach of one site and the second reach of another would hold ties the two:
if the one switches, so must the other. The best switches that respect all ties are found by a
minimum cut (Picard, "Maximal closure of a graph and applications to combinatorial problems").
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.solver.link_arrays import ArrayPlan, LinkArrays, among_users
from planner.solver.search.disks import anneal_disks, assign_to_disks, load_disks, new_disks

_FIRST_WORK_PER_SITE = 1e5  # A short first cooling soon gives the bound a plan to aim at.
_STAGE_WORK_PER_LINK = (
    100  # Shorter stages find missed users sooner, at a pass over all links each.
)
_STEPS_PER_ROUND = 10
# Temperatures, as shares of what the disks nearby cost. Hotter forgets the start, colder freezes.
_HOTTEST, _COLDEST = 0.1, 0.01
# SciPy's flows are 32-bit integers.
_TOTAL_FLOW = 2**29
_UNCUTTABLE = 2**30


class Cover(NamedTuple):
    """A `Cover` is a plan, with what each site pays for its disk."""

    paid: Floats
    plan: ArrayPlan


class CoverRepair:
    """A `CoverRepair` makes covers that hold every user of one problem."""

    def __init__(self, arrays: LinkArrays, seed: int) -> None:
        self.arrays = arrays
        self._disks = new_disks(arrays, seed)

    def cover(self, paid: Floats, was_missed: Flags | None = None) -> Cover:
        """Return a cover close to `paid`, and mark the users for whom a disk had to grow."""
        arrays, disks = self.arrays, self._disks
        user_site = np.full(arrays.user_count, NONE, np.int32)
        was_missed = np.zeros(len(user_site), np.bool_) if was_missed is None else was_missed
        load_disks(arrays, disks, paid, was_missed)
        assign_to_disks(arrays, disks, user_site, np.full(len(user_site), np.inf))
        paid = disks.sites["paid"].copy()
        return Cover(paid, ArrayPlan(user_site, float(paid.sum()), 0.0))

    def cover_of(self, user_site: Indices) -> Cover:
        """Return the cover that has the disks of an assignment."""
        return self.cover(self.arrays.paid_by(self.arrays.links_of(user_site)))

    def recombine(self, first: Cover, second: Cover) -> Cover:
        """Return the best mix of two covers, which is never dearer than either."""
        arrays = self.arrays
        is_tied = np.ones(arrays.user_count, np.bool_)
        in_both = arrays.level_cost <= np.minimum(first.paid, second.paid)[arrays.link_site]
        is_tied[arrays.link_user[in_both]] = False
        leader, follower = (cover.plan.user_site[is_tied] for cover in (first, second))
        switched = _best_switches(first.paid - second.paid, leader, follower)
        child = self.cover(np.where(switched, second.paid, first.paid)) if switched.any() else first
        return min(first, second, child, key=lambda cover: cover.plan.cost)


def _best_switches(saving: Floats, leader: Rows, follower: Rows) -> Flags:
    """Return the sites to switch for the most saving, where a leader's switch forces its
    follower's.
    """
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


class CoverAnnealing:
    """A `CoverAnnealing` anneals for the key users, and after each stage takes in those it missed.

    Each cooling starts from the best plan, and is longer than the last.
    """

    def __init__(
        self,
        arrays: LinkArrays,
        key_users: Flags,
        plan: ArrayPlan,
        seed: int,
        first_work: float | None = None,
    ) -> None:
        self.key_users = key_users.copy()
        self._random = np.random.default_rng(seed)
        self._hints = np.zeros((0, arrays.site_count))
        self.use(arrays)
        self._best, self._shared = self._repair.cover_of(plan.user_site), plan
        self._progress = self._work_left = self._stage_work_left = 0.0
        self._next_work = first_work or _FIRST_WORK_PER_SITE * arrays.site_count

    def use(self, arrays: LinkArrays) -> None:
        """Take up more links."""
        self._repair = CoverRepair(arrays, self._seed())

    def guide(self, hints: Floats, key_users: Flags) -> None:
        """Take up the bound's latest hints and key users."""
        self._hints = hints
        self.key_users |= key_users

    def advance(self, best: ArrayPlan, work: float, remaining_work: float) -> ArrayPlan:
        """Search for about `work`, and return the best plan that this search has."""
        if self._work_left <= 0:
            is_last = remaining_work < 4 * self._next_work
            self._work_left = max(work, remaining_work if is_last else self._next_work)
            self._progress, self._next_work = 0.0, 3 * self._work_left
            self._recombine_with(best)
            self._begin_stage(self._best)
        self._work_left = min(self._work_left, max(work, remaining_work))
        self._cool(min(work, self._work_left))
        if self._stage_work_left <= 0 or self._work_left <= 0:
            cover = self._repair.cover(self._disks.sites["paid"].copy(), self.key_users)
            self._recombine_with(best)
            self._best = self._repair.recombine(self._best, cover)
            self._begin_stage(cover)
        return self._best.plan

    def _cool(self, work: float) -> None:
        until = self._progress + (1 - self._progress) * work / self._work_left
        for progress in np.linspace(self._progress, until, _STEPS_PER_ROUND):
            temperature = _HOTTEST * (_COLDEST / _HOTTEST) ** progress * self._local_cost
            step_work = work / _STEPS_PER_ROUND
            anneal_disks(self._keyed, self._disks, self._hints, temperature, step_work)
        self._progress = until
        self._work_left -= work
        self._stage_work_left -= work

    def _recombine_with(self, shared: ArrayPlan) -> None:
        if shared is not self._shared and shared is not self._best.plan:
            self._shared = shared
            self._best = self._repair.recombine(self._best, self._repair.cover_of(shared.user_site))

    def _begin_stage(self, cover: Cover) -> None:
        arrays = self._repair.arrays
        self._keyed = keyed = among_users(arrays, self.key_users)
        self._disks = new_disks(keyed, self._seed())
        load_disks(keyed, self._disks, cover.paid, np.zeros(keyed.user_count, np.bool_))
        # A town and the country around it need temperatures of their own.
        own = cover.paid[cover.plan.user_site[self.key_users]]
        self._local_cost = np.sqrt(own * np.median(own))
        self._stage_work_left = _STAGE_WORK_PER_LINK * arrays.link_count

    def _seed(self) -> int:
        return int(self._random.integers(2**31))
