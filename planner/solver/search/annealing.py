"""This module runs simulated annealing over the moves of `moves`, on a cooling schedule.

Kirkpatrick, Gelatt and Vecchi, "Optimization by simulated annealing". A move that raises the cost
by d is kept with the chance exp(-d / T), and T falls geometrically. Unserved weight beyond the
spare is charged at a price, which rises while there is any and falls while there is none.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices
from planner.core.clock import NEVER, Deadline
from planner.core.jit import int32, int64, lean_kernel
from planner.solver.link_arrays import ArrayPlan, LinkArrays, unserved_excess
from planner.solver.search.ejection import place
from planner.solver.search.moves import place_waiting, ruin, settle, tighten
from planner.solver.search.rng import tolerated_rise, uniform
from planner.solver.search.upgrades import Upgrades, new_upgrades
from planner.solver.search.working_plan import (
    WorkingPlan,
    begin_move,
    excess_weight,
    may_join,
    new_working_plan,
    reassign,
    touch,
    undo_move,
)

# The work that one ejection chain may take: longer chains place more users, and allow fewer moves.
_CHAIN_EFFORT = 6e3
_FIRST_CHAIN_EFFORT = 2e5  # For a first plan, where serving everyone matters most.
_LAST_USERS_EFFORT = 3e8  # Shared among the last few users, whose chains may cross a city.
_HOPELESS_CHAIN_EFFORT = 300.0  # While most users find no place anyway.
_USERS_PER_SLICE = 250  # Between looks at the clock.

_STEPS = 20  # Temperatures in one cooling.
_COLDEST_SHARE = 0.05  # Of the first temperature. Colder than this, next to no move is accepted.
_PRICE_GROWTH = 1.01  # Faster returns to complete plans sooner, and explores less.
# The first cooling is short, so that the bound soon has a good plan to aim at.
_FIRST_WORK = 2e6
_FIRST_WORK_PER_LINK = 300


class MoveParams(NamedTuple):
    """`MoveParams` holds the temperature and the prices for one stretch of annealing."""

    temperature: float
    least_price: float
    """The search charges at least this for unserved weight. Infinity forbids any."""
    price_growth: float
    """That charge rises by this factor in each move that leaves too much unserved."""
    free_chance: float
    """With this chance, a move frees users and leaves every reach alone."""
    work: float


@lean_kernel
def _anneal(
    arrays: LinkArrays,
    plan: WorkingPlan,
    upgrades: Upgrades,
    hints: Floats,
    params: MoveParams,
    best_links: Indices,
) -> None:
    state = plan.state[0]
    stop = state.work + params.work
    while state.work < stop:
        state.work += 300
        excess = excess_weight(arrays, state)
        factor = params.price_growth if excess > 0 else 1 / params.price_growth
        price = min(state.annealing.shortfall_price * factor, 1e9 * params.least_price)
        state.annealing.shortfall_price = price = max(price, params.least_price)
        begin_move(state)
        state.chain.noise = uniform(state) if uniform(state) < 0.7 else 0.0
        state.chain.drop_price = price * (1.0 if uniform(state) < 0.7 else 10 ** uniform(state))
        ruin(arrays, plan, hints, params.free_chance)
        if not place_waiting(arrays, plan):
            undo_move(arrays, plan)
            continue
        state.chain.drop_price = price
        tighten(arrays, plan)
        change = settle(arrays, plan, upgrades)
        new_excess = excess_weight(arrays, state)
        penalty = price * (new_excess - excess) if new_excess != excess else 0.0
        cost = state.totals.cost + change
        best_cost, best_excess = state.annealing.best_cost, state.annealing.best_excess
        is_tied = abs(new_excess - best_excess) <= 1e-9 * best_excess
        if cost < best_cost if is_tied else new_excess < best_excess:
            state.annealing.best_cost = cost - 1e-12 * abs(cost)
            state.annealing.best_excess = new_excess
            for user in range(len(best_links)):
                best_links[user] = plan.users[user].link
        if change + penalty <= tolerated_rise(state, params.temperature):
            state.totals.cost = cost
        else:
            undo_move(arrays, plan)


@lean_kernel
def _load(arrays: LinkArrays, plan: WorkingPlan, user_link: Indices, paid: Floats) -> None:
    """Start again from the given links, as far as the limits allow."""
    state = plan.state[0]
    begin_move(state)
    for user in range(len(user_link)):
        reassign(arrays, plan, user, int64(NONE))
    for site_row in range(len(paid)):
        site = plan.sites[site_row]
        site.room, site.cost, site.paid = arrays.capacity[site_row], 0.0, paid[site_row]
    state.totals.cost = state.totals.unserved_weight = state.totals.spent = 0.0
    begin_move(state)
    for site_row in range(len(paid)):
        touch(plan, int32(site_row))
    for user, link in enumerate(user_link):
        if link != NONE:
            site_row = arrays.link_site[link]
            has_room = arrays.demand[user] <= plan.sites[site_row].room
            if has_room and may_join(arrays, plan, user, int64(site_row)):
                reassign(arrays, plan, user, int64(link))
    state.totals.unserved_weight = 0.0
    for user in plan.unserved[: state.totals.unserved]:
        state.totals.unserved_weight += arrays.weight[user]


@lean_kernel
def _place_all(arrays: LinkArrays, plan: WorkingPlan, users: Indices) -> None:
    for user in users:
        if plan.users[user].link == NONE and excess_weight(arrays, plan.state[0]) > 0:
            place(arrays, plan, int64(user), np.inf)


@lean_kernel
def _finish(arrays: LinkArrays, plan: WorkingPlan, upgrades: Upgrades, trim: bool) -> None:
    if trim:
        tighten(arrays, plan)
    plan.state[0].totals.cost += settle(arrays, plan, upgrades)


class PlanAnnealer:
    """A `PlanAnnealer` holds a plan that can be completed and annealed, and its best so far."""

    def __init__(self, arrays: LinkArrays, seed: int) -> None:
        self.arrays = arrays
        self.hints = np.zeros((0, arrays.site_count))
        self._plan = new_working_plan(arrays, seed)
        self._state = self._plan.state[0]
        self._upgrades = new_upgrades(arrays, most_steps=100)
        self._best_links = np.full(arrays.user_count, NONE, np.int32)
        self.guide(np.zeros(arrays.site_count))

    @property
    def work(self) -> float:
        """This is the work that has been done so far."""
        return float(self._state["work"])

    def guide(self, upgrade_price: Floats) -> None:
        """Steer by link costs less what upgrades save at these prices of their capacity."""
        arrays = self.arrays
        if len(arrays.link_saving):
            rent = upgrade_price[arrays.link_site] * arrays.upgrade_demand[arrays.link_user]
            guide_cost = arrays.link_cost - np.maximum(0.0, arrays.link_saving - rent)
            self._plan = self._plan._replace(guide_cost=guide_cost)

    def resume(self, user_site: Indices) -> ArrayPlan:
        """Go on from a plan just as it is."""
        self._load_waiting(user_site, None)
        return self._settled(trim=False)

    def complete(
        self,
        user_site: Indices | None = None,
        paid: Floats | None = None,
        *,
        deadline: Deadline = NEVER,
        abandon_at: Deadline = NEVER,
        persist: bool = False,
    ) -> ArrayPlan:
        """Go on from a plan that keeps what it can of `user_site`, and serves the other users.

        Reach that costs no more than `paid` is taken as free. With `persist`, a few waiting users
        may have chains that cross a whole city. After `deadline` the rest are placed without
        chains, and after `abandon_at` `InterruptedError` is raised.
        """
        arrays, chain = self.arrays, self._state["chain"]
        users = self._load_waiting(user_site, paid)
        effort = max(_FIRST_CHAIN_EFFORT, persist * _LAST_USERS_EFFORT / (len(users) + 1))
        chain["effort"] = effort
        users = users[np.argsort(-arrays.demand[users], kind="stable")]
        for first in range(0, len(users), _USERS_PER_SLICE):
            batch = users[first : first + _USERS_PER_SLICE]
            abandon_at.check()
            if deadline.expired:
                chain["effort"] = 0.0
            _place_all(arrays, self._plan, batch)
            is_hopeless = (self._plan.users["link"][batch] == NONE).mean() > 0.5
            chain["effort"] = _HOPELESS_CHAIN_EFFORT if is_hopeless else effort
        chain["effort"] = _CHAIN_EFFORT
        return self._settled(trim=not deadline.expired)

    def insert_unserved(self, user_site: Indices) -> Indices:
        """Serve more users, the heaviest first, and change nothing else but to make room."""
        users = np.sort(self._load_waiting(user_site, None))
        self._state["chain"]["effort"] = max(_CHAIN_EFFORT, _LAST_USERS_EFFORT / (len(users) + 1))
        users = users[np.argsort(-self.arrays.weight[users], kind="stable")]
        _place_all(self.arrays, self._plan, users)
        return self.arrays.sites_of(self._plan.users["link"])

    def anneal(self, params: MoveParams) -> None:
        """Make moves at one temperature, for about `params.work`."""
        self._state["chain"]["effort"] = _CHAIN_EFFORT
        _anneal(self.arrays, self._plan, self._upgrades, self.hints, params, self._best_links)

    def best(self) -> ArrayPlan:
        """Return the best plan since the last `resume` or `complete`."""
        user_site = self.arrays.sites_of(self._best_links)
        excess = unserved_excess(self.arrays, user_site)
        return ArrayPlan(user_site, float(self._state["annealing"]["best_cost"]), excess)

    def upgraded(self, user_site: Indices) -> Flags:
        """Return who gets an upgrade in a plan, packed with more care than a move can afford."""
        self._upgrades = new_upgrades(self.arrays, most_steps=200_000)
        self.resume(user_site)
        return self._upgrades.upgraded

    def _load_waiting(self, user_site: Indices | None, paid: Floats | None) -> Indices:
        """Start again from what fits of `user_site`, and return the users that have no site."""
        arrays = self.arrays
        links = self._best_links * 0 + NONE if user_site is None else arrays.links_of(user_site)
        _load(arrays, self._plan, links, np.zeros(arrays.site_count) if paid is None else paid)
        self._state["chain"]["drop_price"], self._state["chain"]["noise"] = np.inf, 0.0
        return self._plan.unserved[: self._state["totals"]["unserved"]]

    def _settled(self, *, trim: bool) -> ArrayPlan:
        _finish(self.arrays, self._plan, self._upgrades, trim)
        self._best_links[:] = self._plan.users["link"]
        annealing = self._state["annealing"]
        annealing["best_cost"], annealing["shortfall_price"] = self._state["totals"]["cost"], 0.0
        candidate = self.best()
        annealing["best_excess"] = candidate.excess_weight
        return candidate


class Cooling:
    """A `Cooling` is one descent from a plan, from hot to cold, done a piece at a time."""

    def __init__(self, search: PlanAnnealer, start: ArrayPlan, work: float) -> None:
        self.search = search
        self.work_left = self._work = work
        self._progress = 0.0
        start = search.resume(start.user_site)
        self._hottest, self._least_price = _scales(search.arrays, start)
        # With equal demands and free links, chains already find the best assignment.
        is_packing = len(search.arrays.link_cost) or np.ptp(search.arrays.demand) > 0
        self._free_chance = 0.4 if is_packing else 0.0

    @property
    def is_done(self) -> bool:
        """Whether the coldest temperature has been reached."""
        return self._progress >= 1 - 1e-9

    def advance(self, work: float) -> ArrayPlan:
        """Cool for about `work`, and return the best plan so far."""
        while work > 0 and not self.is_done:
            piece = min(work, self.work_left, self._work / _STEPS)
            temperature = self._hottest * _COLDEST_SHARE**self._progress
            growth = _PRICE_GROWTH if math.isinf(self.search.arrays.shortfall_price) else 1.0
            self.search.anneal(
                MoveParams(temperature, self._least_price, growth, self._free_chance, piece)
            )
            self._progress += (1 - self._progress) * (piece / self.work_left if piece else 1.0)
            self.work_left -= piece
            work -= piece
        return self.search.best()


def _scales(arrays: LinkArrays, plan: ArrayPlan) -> tuple[float, float]:
    """Return a first temperature and a least price of unserved weight that suit a plan's costs."""
    mean_weight = float(arrays.weight.mean()) or 1.0
    if math.isfinite(arrays.shortfall_price):
        return 0.5 * arrays.shortfall_price * mean_weight, arrays.shortfall_price
    user_link = arrays.links_of(plan.user_site)
    paid = arrays.paid_by(user_link)
    per_site = paid.sum() / max(1, np.count_nonzero(paid))
    per_user = paid.sum() / arrays.user_count
    if len(arrays.link_cost):
        link_costs = np.abs(arrays.link_cost[user_link[user_link != NONE]])
        per_user += link_costs.sum() / arrays.user_count
        temperature = 0.2 * per_user
    elif arrays.is_flat:
        temperature = 0.5 * per_user
    else:
        temperature = 0.1 * per_site
    may_fall_short = arrays.spare_weight > 0 or arrays.is_flat
    price = (per_user or 1.0) / mean_weight
    return temperature, price if may_fall_short else math.inf


class RestartedAnnealing:
    """A `RestartedAnnealing` cools the whole plan again and again, each time for longer."""

    def __init__(self, arrays: LinkArrays, seed: int) -> None:
        self._search = PlanAnnealer(arrays, seed)
        self._cooling: Cooling | None = None
        self._next_work = _FIRST_WORK + _FIRST_WORK_PER_LINK * arrays.link_count
        self._next_arrays = arrays
        self._seed = seed
        self._upgrade_price = np.zeros(arrays.site_count)

    def use(self, arrays: LinkArrays) -> None:
        """Take up other links when the present cooling ends."""
        self._next_arrays = arrays

    def guide(self, hints: Floats, upgrade_price: Floats) -> None:
        """Take up the bound's latest hints and prices."""
        self._search.hints, self._upgrade_price = hints, upgrade_price
        self._search.guide(upgrade_price)

    def advance(self, best: ArrayPlan, work: float, remaining_work: float) -> ArrayPlan:
        """Search for about `work`, and return the best plan of the present cooling."""
        if self._cooling is None or self._cooling.is_done:
            if self._next_arrays is not self._search.arrays:
                hints = self._search.hints
                self._seed += 2
                self._search = PlanAnnealer(self._next_arrays, self._seed)
                if len(hints):
                    self.guide(hints, self._upgrade_price)
            is_last = remaining_work < 3 * self._next_work
            length = max(work, remaining_work) if is_last else self._next_work
            self._cooling = Cooling(self._search, best, length)
            self._next_work *= 2
        self._cooling.work_left = min(self._cooling.work_left, max(work, remaining_work))
        return self._cooling.advance(work)
