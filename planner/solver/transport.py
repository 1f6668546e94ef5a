"""A start and a bound for capacities that push demand far past its nearest sites.

A site pays for its furthest user, and so at least the mean of what its users cost to reach. Charge
each unit of user u's demand at site s the rate q_su = (f_s + g_s(l_su)) / C_s. That leaves a
transport problem, and any duals v >= 0 of its capacities give the lower bound

    sum_u d_u min_s (q_su + v_s)  -  sum_s C_s v_s

which is close when the links are long. The duals come from Sinkhorn's scaling of the problem with
an entropy term (Cuturi, "Sinkhorn distances: lightspeed computation of optimal transport"), whose
weight, the blur, halves each time that the loads settle. They also tell which few sites, near or
far, are worth listing for a user.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from planner.core.arrays import Floats, Rows
from planner.core.run import Run
from planner.geo.neighbours import nearest_site
from planner.links.source import LinkTable
from planner.links.spatial import SpatialLinks
from planner.solver.build import open_cost, unavoidable_cost
from planner.solver.evaluate import evaluate
from planner.solver.params import SolverParams
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution
from planner.solver.shortlist import can_list_all

_MOST_KERNEL_ENTRIES = 600_000  # More fit the duals better at a wide blur, and take longer.
_PAIRS_PER_BATCH = 500_000  # Limits the memory of temporary arrays.
_KERNEL_WIDTH = 10.0  # In blurs: a site that is dearer than the best by more gets no share.
_STEPS_PER_BLUR = 40  # Fewer would sharpen the plan before its loads have settled.
_MOMENTUM = 0.9  # A change in the duals must cross the whole area, one site at each step.
_MOST_BLURS = 24
# The blur is sharp enough once demand is spread over this few sites, on average.
_SHARP_SITES_PER_GROUP = 5.0
_SHARP_SITES_PER_USER = 1.3
_HEADROOM = 0.02  # Rounding to whole users overfills some sites, and they need room nearby.


class CapacityDuals:
    """Rates are charges for a unit of demand, and infinite out of reach."""

    def __init__(self, room: Floats, demand: float, run: Run) -> None:
        self.price = np.zeros(len(room))
        self._room = room * max(1 - _HEADROOM, (1 + demand / room.sum()) / 2)
        self._blur, self._run = 1.0, run

    def fit_groups(self, rate: Floats, demand: Floats) -> None:
        """From every site's rate for each group. While the blur is wide, a few stand for all."""
        sample = rate[:: max(1, rate.size // _MOST_KERNEL_ENTRIES)]
        charges = sample[np.isfinite(sample) & (sample > 0)]
        if not len(charges):
            return
        in_reach = np.isfinite(rate).any(axis=1)
        site = np.broadcast_to(np.arange(len(self.price)), rate.shape)
        self._blur, sites_each = float(np.median(charges)) / 4, 2.0 * len(self.price)
        for _ in range(_MOST_BLURS):
            stride = max(1, int(sites_each / 2 * len(rate) / _MOST_KERNEL_ENTRIES))
            rows = np.flatnonzero(in_reach)[::stride]
            sites_each = self._settle(rate, site, rows, np.add.reduceat(demand * in_reach, rows))
            if self._run.expired or (stride == 1 and sites_each < _SHARP_SITES_PER_GROUP):
                return

    def fit_users(self, rate: Floats, site: Rows, demand: Floats) -> None:
        """Go on from the groups' duals, with the rates of a few sites for each user."""
        rows = np.flatnonzero(np.isfinite(rate).any(axis=1))
        self._blur *= 2
        for _ in range(_MOST_BLURS // 4):
            if self._run.expired or not len(rows):
                return
            if self._settle(rate, site, rows, demand[rows]) < _SHARP_SITES_PER_USER:
                return

    def _settle(self, rate: Floats, site: Rows, rows: Rows, demand: Floats) -> float:
        """Halve the blur and fit the duals to it. Returns the mean number of sites in a spread."""
        self._blur /= 2
        batches = np.array_split(rows, 1 + len(rows) * rate.shape[1] // _MOST_KERNEL_ENTRIES)
        kernel = sparse.vstack([self._kernel(rate[b], site[b]) for b in batches], format="csr")
        # In blurs, how far each price has fallen.
        fall, step = np.zeros((2, len(self.price)))
        most_fall = np.minimum(self.price / self._blur, _KERNEL_WIDTH)
        for _ in range(_STEPS_PER_BLUR):
            ahead = np.clip(fall + _MOMENTUM * step, -_KERNEL_WIDTH, most_fall)
            load = kernel.T @ (demand / (kernel @ np.exp(ahead)))
            wanted = np.log((self._room + 1e-100) / (load + 1e-100))
            step = np.clip(wanted, -_KERNEL_WIDTH, most_fall) - fall
            fall += step
        self.price = np.maximum(0.0, self.price - self._blur * fall)
        return float(kernel.nnz / len(rows))

    def _kernel(self, rate: Floats, site: Rows) -> sparse.csr_array:
        """How much each site draws each row's demand, next to the cheapest site."""
        excess = rate + self.price[site]
        excess -= excess.min(axis=1, keepdims=True)
        near = np.nonzero(excess < _KERNEL_WIDTH * self._blur)
        entries = np.exp(excess[near] / -self._blur), (near[0], site[near])
        return sparse.csr_array(entries, shape=(len(rate), len(self.price)))


class RelaxedStart(NamedTuple):
    plan: CoverSolution
    """It may overfill sites. Its bound holds for the problem itself."""
    far_links: LinkTable | None = None
    """Links that are worth listing however long they are."""


class _Groups(NamedTuple):
    """Users that stand close together."""

    of_user: Rows
    centre_m: Floats
    radius_m: Floats


class TransportStart:
    @staticmethod
    def supports(problem: CoverProblem, params: SolverParams) -> bool:
        """Whether much demand must go past its nearest site, over more links than can be listed."""
        source, limits, sites = problem.links, params.transport, problem.site_count
        is_plain = problem.reach_cost and problem.serves_all_freely
        is_small = (
            sites <= limits.most_sites and sites * problem.user_count <= limits.most_user_pairs
        )
        if not (isinstance(source, SpatialLinks) and is_plain and is_small):
            return False
        demand, room = _demand_and_room(problem)
        if not 0 < demand.sum() <= room.sum() or room[room > 0].min() >= demand.sum():
            return False
        nearest, _ = nearest_site(source.positions, room > 0)
        overflow = np.maximum(0.0, np.bincount(nearest, demand, sites) - room).sum() / demand.sum()
        return overflow >= limits.least_overflow and not can_list_all(problem, params.shortlist)

    @staticmethod
    def solve(
        problem: CoverProblem, params: SolverParams, run: Run, start: CoverSolution | None = None
    ) -> RelaxedStart:
        source, limits = problem.links, params.transport
        assert isinstance(source, SpatialLinks)
        demand, room = _demand_and_room(problem)
        group_count = limits.most_group_pairs // problem.site_count
        groups = _group_users(source.positions.user_points_m, group_count)
        least_rate = np.concatenate(list(_least_rates(problem, source, groups, room)))
        duals = CapacityDuals(room, demand.sum(), run)
        group_demand = np.bincount(groups.of_user, demand, len(least_rate)).astype(float)
        duals.fit_groups(least_rate, group_demand)
        group_sites, elsewhere = _cheapest_sites(least_rate, duals.price, limits.sites_per_user)

        site = group_sites[groups.of_user]
        user = np.repeat(np.arange(problem.user_count, dtype=np.int32), site.shape[1])
        level = source.levels(site.ravel(), user).reshape(site.shape)
        rate = _rates(problem, site, level, room)
        rate[problem.least_load[:, None] > problem.capacity[site]] = np.inf
        least = np.minimum((rate + duals.price[site]).min(axis=1), elsewhere[groups.of_user])
        charged = demand @ np.where(np.isfinite(least), least, 0.0) * (1 - 1e-6)
        bound = unavoidable_cost(problem) + max(0.0, float(charged - duals.price @ room))

        duals.fit_users(rate, site, demand)
        usable = np.isfinite(rate)
        best = site[np.arange(len(site)), (rate + duals.price[site]).argmin(axis=1)]
        best[~usable.any(axis=1)] = UNSERVED
        links = LinkTable(site[usable], user[usable.ravel()], level[usable])
        return RelaxedStart(replace(evaluate(problem, best), lower_bound=bound), links)


def _demand_and_room(problem: CoverProblem) -> tuple[Floats, Floats]:
    """Leaves out the demand that no site could hold, and the room that none could fill."""
    capacity = np.where(problem.in_service, problem.capacity, 0.0)
    demand = np.where(problem.least_load <= capacity.max(), problem.demand, 0.0)
    return demand, np.minimum(capacity, demand.sum())


def _group_users(points_m: Floats, most: int) -> _Groups:
    size = -(-len(points_m) // most)
    centre_m = points_m[KDTree(points_m, leafsize=size).indices[size // 2 :: size]]
    chord_m, of_user = KDTree(centre_m).query(points_m)
    radius_m = np.zeros(len(centre_m))
    np.maximum.at(radius_m, of_user, chord_m)
    return _Groups(of_user, centre_m, radius_m)


def _least_rates(
    problem: CoverProblem, source: SpatialLinks, groups: _Groups, room: Floats
) -> Iterator[Floats]:
    """For batches of groups, what each site would charge at the group's nearest edge."""
    per_batch = max(1, _PAIRS_PER_BATCH // problem.site_count)
    for first in range(0, len(groups.centre_m), per_batch):
        rows = slice(first, first + per_batch)
        chord_m = cdist(groups.centre_m[rows], source.positions.site_points_m)
        edge_m = np.maximum(0.0, chord_m * (1 - 1e-9) - groups.radius_m[rows, None])
        site = np.broadcast_to(np.arange(problem.site_count), edge_m.shape)
        level = source.optimistic_levels(site.ravel(), edge_m.ravel())
        yield _rates(problem, site, level.reshape(site.shape), room)


def _rates(problem: CoverProblem, site: Rows, level: Floats, room: Floats) -> Floats:
    """The charge for a unit of demand; infinite out of reach."""
    usable = np.isfinite(level) & (level <= problem.reach_limit[site]) & (room[site] > 0)
    rate = np.full(site.shape, np.inf)
    rate[usable] = open_cost(problem, site[usable], level[usable]) / room[site[usable]]
    return rate


def _cheapest_sites(rate: Floats, dual: Floats, most: int) -> tuple[Rows, Floats]:
    """Each group's best few sites, and the least that any other would charge it."""
    count = min(most, len(dual))
    sites, elsewhere = np.empty((len(rate), count), np.int32), np.empty(len(rate))
    per_batch = max(1, _PAIRS_PER_BATCH // len(dual))
    for first in range(0, len(rate), per_batch):
        rows = slice(first, first + per_batch)
        price = rate[rows] + dual
        sites[rows] = np.argpartition(price, count - 1, axis=1)[:, :count]
        np.put_along_axis(price, sites[rows], np.inf, axis=1)
        elsewhere[rows] = price.min(axis=1)
    return sites, elsewhere
