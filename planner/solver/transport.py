"""A transport problem gives a start and a bound where capacities push demand far from its sites.

A site pays for its furthest user, and so at least the mean of what its users cost to reach. Charge
each unit of user u's demand at site s the rate q_su = (f_s + g_s(l_su)) / C_s. That leaves a
transport problem, and any duals v >= 0 of its capacities give the lower bound

    sum_u d_u min_s (q_su + v_s)  -  sum_s C_s v_s

which is close when the links are long. The duals come from Sinkhorn's scaling of the problem with
an entropy term (Cuturi, "Sinkhorn distances: lightspeed computation of optimal transport"), whose
weight, the blur, halves each time that the loads settle. They also tell which few sites, near or
far, are worth listing for a user.

Demand that `coverage` lets go is sent to one more site, which charges nothing. `max_sites` is left
out of the bound. For the start, the loads say which sites to keep, and those are fitted again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Records, Rows
from planner.core.clock import NEVER, Deadline
from planner.core.jit import lean_kernel
from planner.core.run import Run
from planner.geo.neighbours import nearest_site
from planner.links.source import LinkTable
from planner.links.spatial import SpatialLinks
from planner.solver.build import open_cost, unavoidable_cost
from planner.solver.evaluate import evaluate, required_weight
from planner.solver.heap import new_heap, replace_least
from planner.solver.params import SolverParams
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, SolverState
from planner.solver.shortlist import can_list_all

_MOST_KERNEL_ENTRIES = 600_000  # More fit the duals better at a wide blur, and take longer.
_PAIRS_PER_BATCH = 500_000  # Limits the memory of temporary arrays.
_GROUPS_PER_SCAN = 64  # Their heaps stay in the cache.
_LEAST_GROUP_PAIRS = 16_000_000  # So few take no time, however many groups that gives a site.
_SHARE_SCALINGS = 50
# Rates are tabulated at even steps of distance. More steps tighten the bound, and take memory.
_MOST_STEPS, _MOST_TABLE_ENTRIES = 4_096, 24_000_000
_KERNEL_WIDTH = 10.0  # In blurs: a site that is dearer than the best by more gets no share.
_STEPS_PER_BLUR = 40  # Fewer would sharpen the plan before its loads have settled.
_MOMENTUM = 0.9  # A change in the duals must cross the whole area, one site at each step.
_MOST_BLURS = 24
# The blur is sharp enough once demand is spread over this few sites, on average.
_SHARP_SITES_PER_GROUP = 5.0
_SHARP_SITES_PER_USER = 1.3
_HEADROOM = 0.02  # Rounding to whole users overfills some sites, and they need room nearby.


class GroupRates:
    """`GroupRates` holds what the sites would charge groups of users, each at its nearest edge."""

    def __init__(
        self, problem: CoverProblem, room: Floats, group_count: int, deadline: Deadline = NEVER
    ) -> None:
        source, self._deadline = problem.links, deadline
        assert isinstance(source, SpatialLinks)
        self._site_m, user_m = source.positions.site_points_m, source.positions.user_points_m
        size = -(-len(user_m) // group_count)
        self._centre_m = user_m[KDTree(user_m, leafsize=size).indices[size // 2 :: size]]
        chord_m, self.of_user = KDTree(self._centre_m).query(user_m)
        self.count = len(self._centre_m)
        self._radius_m = np.zeros(self.count)
        np.maximum.at(self._radius_m, self.of_user, chord_m)

        steps = int(np.clip(_MOST_TABLE_ENTRIES // len(room), 64, _MOST_STEPS))
        span_m = np.linalg.norm(np.ptp(np.vstack([self._site_m, user_m]), axis=0))
        self._step_m = float(span_m or 1.0) / (steps - 1)
        self._table = np.empty((len(room), steps))
        for sites in np.array_split(np.arange(len(room)), 1 + self._table.size // _PAIRS_PER_BATCH):
            self._deadline.check()
            site = np.repeat(sites, steps)
            distance_m = np.tile(np.arange(steps) * self._step_m * (1 - 1e-9), len(sites))
            level = source.optimistic_levels(site, distance_m)
            self._table[sites] = _rates(problem, site, level, room).reshape(-1, steps)

    def cheapest(self, groups: Rows, price: Floats, count: int) -> tuple[Floats, Rows]:
        """Return the rates and sites of each group's cheapest few, the dearest first."""
        heaps = new_heap(len(groups) * count - 1).reshape(-1, count)
        heaps["key"] = -np.inf
        # In a random order, few sites enter a heap only to leave it again.
        sites = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(price)))
        for first in range(0, len(groups), _GROUPS_PER_SCAN):
            self._deadline.check()
            rows = slice(first, first + _GROUPS_PER_SCAN)
            places = self._centre_m[groups[rows]].T.ravel(), self._radius_m[groups[rows]]
            scratch = np.full(len(places[1]), np.inf), np.empty(len(places[1]), np.uint32)
            _scan(
                self._table,
                self._step_m,
                self._site_m,
                price,
                sites,
                *places,
                heaps[rows],
                *scratch,
            )
        rate, site = -heaps["key"], heaps["index"].astype(np.int32)
        return np.subtract(rate, price[site], out=rate, where=np.isfinite(rate)), site


@lean_kernel
def _scan(
    table: Floats,
    step_m: float,
    site_m: Floats,
    price: Floats,
    sites: Rows,
    centre_m: Floats,
    radius_m: Floats,
    heaps: Records,
    dearest: Floats,
    step: NDArray[np.uint32],
) -> None:
    count = len(radius_m)
    xs, ys, zs = centre_m[:count], centre_m[count : 2 * count], centre_m[2 * count :]
    for site in sites:
        x, y, z, rates = site_m[site, 0], site_m[site, 1], site_m[site, 2], table[site]
        for group in range(count):
            chord_m = np.sqrt((xs[group] - x) ** 2 + (ys[group] - y) ** 2 + (zs[group] - z) ** 2)
            step[group] = np.int32(max(0.0, chord_m - radius_m[group]) / step_m)
        for group in range(count):
            charge = rates[step[group]] + price[site]
            if charge < dearest[group]:
                replace_least(heaps[group], heaps.shape[1], -charge, site)
                dearest[group] = -heaps[group, 0].key


class CapacityDuals:
    """`CapacityDuals` prices capacity.

    A rate is for a unit of demand, and is infinite out of reach.
    """

    def __init__(self, room: Floats, demand: float, spare: float, run: Run) -> None:
        """Start with no prices. `spare` demand may be left out, as the room of an extra site."""
        share = max(1 - _HEADROOM, (1 + (demand - spare) / room.sum()) / 2)
        self._room = np.append(room * share, spare)
        self._price = np.where(self._room > 0, 0.0, np.inf)
        self.load = np.zeros(len(room))
        self._blur, self._run = 1.0, run

    @property
    def price(self) -> Floats:
        """The price of each site's capacity, which is infinite for a site with no room."""
        return self._price[:-1]

    def fit_groups(self, groups: GroupRates, demand: Floats) -> None:
        """Fit the duals to groups. While the blur is wide, a few groups stand for all."""
        count, sites = groups.count, int(np.isfinite(self.price).sum())
        sample = np.arange(0, count, max(1, count * sites // _MOST_KERNEL_ENTRIES))
        charges = groups.cheapest(sample, self.price, sites)[0]
        charges = charges[np.isfinite(charges) & (charges > 0)]
        if not len(charges):
            return
        self._blur, sites_each = float(np.median(charges)) / 4, 2.0 * sites
        sharp = _SHARP_SITES_PER_GROUP * max(1.0, sites / count)
        rows = sample[:0]
        for _ in range(_MOST_BLURS):
            stride = max(1, int(sites_each / 2 * count / _MOST_KERNEL_ENTRIES))
            if len(rows) < count:  # Once all groups take part, their sites hardly change.
                rows, wanted = np.arange(0, count, stride), min(sites, int(sites_each + 2 * sharp))
                rate, site = groups.cheapest(rows, self.price, wanted)
            sites_each = self._settle(rate, site, np.add.reduceat(demand, rows))
            if self._run.expired or (len(rows) == count and sites_each < sharp):
                return

    def fit_users(self, rate: Floats, site: Rows, demand: Floats) -> None:
        """Go on from the groups' duals, with the rates of a few sites for each user."""
        self._blur *= 2
        for _ in range(_MOST_BLURS // 4):
            if self._run.expired or self._settle(rate, site, demand) < _SHARP_SITES_PER_USER:
                return

    def _settle(self, rate: Floats, site: Rows, demand: Floats) -> float:
        """Halve the blur, fit the duals to it, and return the mean number of sites that share a
        row.
        """
        self._blur /= 2
        rows = np.flatnonzero(np.isfinite(rate).any(axis=1))
        batches = np.array_split(rows, 1 + len(rows) * rate.shape[1] // _MOST_KERNEL_ENTRIES)
        kernel = sparse.vstack([self._kernel(rate[b], site[b]) for b in batches], format="csr")
        # In blurs, how far each price has fallen.
        fall, step = np.zeros((2, len(self._price)))
        most_fall = np.minimum(self._price / self._blur, _KERNEL_WIDTH)
        for _ in range(_STEPS_PER_BLUR):
            ahead = np.exp(np.clip(fall + _MOMENTUM * step, -_KERNEL_WIDTH, most_fall))
            drawn = kernel.T @ (demand[rows] / (kernel @ ahead))
            wanted = np.log((self._room + 1e-100) / (drawn + 1e-100))
            step = np.clip(wanted, -_KERNEL_WIDTH, most_fall) - fall
            fall += step
        self._price = np.maximum(0.0, self._price - self._blur * fall)
        self.load = (drawn * ahead)[:-1]
        return float(kernel.nnz / max(1, len(rows)))

    def _kernel(self, rate: Floats, site: Rows) -> sparse.csr_array:
        """Return how much each site draws each row's demand, next to the cheapest site."""
        site = np.column_stack([site, np.full(len(site), len(self.price))])
        excess = np.column_stack([rate, np.zeros(len(rate))]) + self._price[site]
        excess -= excess.min(axis=1, keepdims=True)
        near = np.nonzero(excess < _KERNEL_WIDTH * self._blur)
        entries = np.exp(excess[near] / -self._blur), (near[0], site[near])
        return sparse.csr_array(entries, shape=(len(rate), len(self._price)))


class RelaxedStart(NamedTuple):
    """A `RelaxedStart` is what a relaxation gives the engine to start from."""

    plan: CoverSolution
    """This plan may overfill sites. Its bound holds for the problem itself."""
    far_links: LinkTable | None = None
    """These links are worth listing however long they are."""


class TransportStart:
    """`TransportStart` starts from a transport problem, in which users may be split."""

    @staticmethod
    def supports(problem: CoverProblem, params: SolverParams) -> bool:
        """Return whether much demand must pass its nearest site, over too many links to list."""
        source, limits, sites = problem.links, params.transport, problem.site_count
        unlimited = replace(problem, coverage=1.0, max_sites=None)
        is_plain = problem.reach_cost and unlimited.serves_all_freely
        if not (isinstance(source, SpatialLinks) and is_plain):
            return False
        demand, room = _demand_and_room(problem)
        needed = problem.coverage * demand.sum()
        most_room = room[_kept_sites(problem, room, room)].sum()
        if not 0 < needed <= most_room or room[room > 0].min() >= needed:
            return False
        nearest, _ = nearest_site(source.positions, room > 0)
        held = np.minimum(np.bincount(nearest, demand, sites), room)
        overflow = 1 - np.sort(held)[::-1][: problem.max_sites].sum() / needed
        return overflow >= limits.least_overflow and not can_list_all(problem, params.shortlist)

    @staticmethod
    def solve(
        problem: CoverProblem, params: SolverParams, run: Run, start: CoverSolution | None = None
    ) -> RelaxedStart:
        """Return a plan, a bound, first prices, and a few links for each user."""
        limits, (demand, room) = params.transport, _demand_and_room(problem)
        most_groups = limits.most_group_pairs // problem.site_count
        wanted = max(_LEAST_GROUP_PAIRS / problem.site_count, limits.groups_per_site * len(room))
        group_count = max(1, int(min(wanted, most_groups)))
        groups = GroupRates(problem, room, group_count, params.listing_deadline(run))
        group_demand = np.bincount(groups.of_user, demand, groups.count).astype(float)
        spare = (1 - problem.coverage) * demand.sum()

        def fitted(room: Floats) -> tuple[CapacityDuals, _Choices]:
            duals = CapacityDuals(room, demand.sum(), spare, run)
            duals.fit_groups(groups, group_demand)
            return duals, _choices(problem, groups, duals.price, room, limits.sites_per_user)

        duals, choices = fitted(room)
        bound = _bound(
            problem, demand * choices.least, float(duals.price[room > 0] @ room[room > 0])
        )
        state = SolverState(demand * choices.least, *np.zeros((2, problem.site_count)))
        if problem.max_sites is not None and problem.max_sites < np.count_nonzero(room):
            is_kept = _sites_by_load(problem, duals.load, room, demand.sum() - spare)
            duals, choices = fitted(room * is_kept)
        rate, site, level, _ = choices
        duals.fit_users(rate, site, demand)
        charge, usable = rate + duals.price[site], np.isfinite(rate)
        best = site[np.arange(len(site)), charge.argmin(axis=1)]
        best[_is_left_out(problem, demand, charge.min(axis=1))] = UNSERVED
        links = LinkTable(site[usable], np.nonzero(usable)[0].astype(np.int32), level[usable])
        return RelaxedStart(replace(evaluate(problem, best), lower_bound=bound, state=state), links)


class _Choices(NamedTuple):
    """`_Choices` has a row for each user, and a column for each of its cheapest sites."""

    rate: Floats
    site: Rows
    level: Floats
    least: Floats
    """No site at all would charge a user less than this, its price included."""


def _choices(
    problem: CoverProblem, groups: GroupRates, price: Floats, room: Floats, count: int
) -> _Choices:
    group_rate, site = groups.cheapest(np.arange(groups.count), price, count + 1)
    elsewhere = (group_rate[:, 0] + price[site[:, 0]])[groups.of_user]
    site, is_empty = site[groups.of_user, 1:], np.isinf(group_rate[:, 1:])[groups.of_user]
    user = np.repeat(np.arange(problem.user_count, dtype=np.int32), count)
    level = problem.links.levels(site.ravel(), user).reshape(site.shape)
    rate = _rates(problem, site, level, room)
    rate[is_empty | (problem.least_load[:, None] > problem.capacity[site])] = np.inf
    least = np.minimum((rate + price[site]).min(axis=1), elsewhere)
    return _Choices(rate, site, level, np.where(np.isfinite(least), least, 0.0))


def _bound(problem: CoverProblem, charge: Floats, room_worth: float) -> float:
    """Return a bound from each user's charge. The dearest for their weight may be left out."""
    charged = float(charge.sum())
    if problem.coverage < 1:
        order = np.argsort(charge / np.maximum(problem.weight, 1e-100))
        weight, total = (
            np.append(0.0, np.cumsum(each[order])) for each in (problem.weight, charge)
        )
        charged = float(np.interp(required_weight(problem) * (1 - 1e-9), weight, total))
    return unavoidable_cost(problem) + max(0.0, charged * (1 - 1e-6) - room_worth)


def _is_left_out(problem: CoverProblem, demand: Floats, rate: Floats) -> Flags:
    """Return which users have no site, or are among the dearest that `coverage` lets go."""
    is_out = np.isinf(rate)
    if problem.coverage < 1:
        order = np.argsort(-rate * (demand + 1e-100) / (problem.weight + 1e-100))
        spare = problem.weight.sum() - required_weight(problem)
        is_out[order] |= np.cumsum(problem.weight[order]) <= spare
    return is_out


def _kept_sites(problem: CoverProblem, merit: Floats, room: Floats) -> Flags:
    """Return which sites must be on, and then those of most merit, up to `max_sites`."""
    is_kept = problem.forced_on.copy()
    is_kept[np.lexsort((-merit, room == 0, ~problem.forced_on))[: problem.max_sites]] = True
    return is_kept


def _sites_by_load(problem: CoverProblem, load: Floats, room: Floats, needed: float) -> Flags:
    """Round each site's filled share to 0 or 1, carrying the error on to its neighbours.

    Keeping just the fullest would leave no site at all where demand is thin.
    """
    assert isinstance(problem.links, SpatialLinks)
    assert problem.max_sites is not None
    share = np.where(room > 0, load / np.maximum(room, 1e-100) + 1e-9, 0.0)
    for _ in range(_SHARE_SCALINGS):
        share = np.maximum(
            problem.forced_on, np.minimum(share * problem.max_sites / share.sum(), 1)
        )
    order = KDTree(problem.links.positions.site_points_m, leafsize=1).indices
    is_drawn = np.zeros(len(room), np.bool_)
    is_drawn[order] = np.diff(np.floor(np.cumsum(share[order]) + 0.5), prepend=0) > 0
    is_kept = _kept_sites(problem, share + is_drawn, room)
    return is_kept if room[is_kept].sum() >= needed else _kept_sites(problem, room, room)


def _demand_and_room(problem: CoverProblem) -> tuple[Floats, Floats]:
    """Return the demand that some site could hold, and the room that the demand could fill."""
    capacity = np.where(problem.in_service, problem.capacity, 0.0)
    demand = np.where(problem.least_load <= capacity.max(), problem.demand, 0.0)
    return demand, np.minimum(capacity, demand.sum())


def _rates(problem: CoverProblem, site: Rows, level: Floats, room: Floats) -> Floats:
    """Return the charge for a unit of demand, which is infinite out of reach."""
    usable = np.isfinite(level) & (level <= problem.reach_limit[site]) & (room[site] > 0)
    rate = np.full(site.shape, np.inf)
    rate[usable] = open_cost(problem, site[usable], level[usable]) / room[site[usable]]
    return rate
