"""This local search is for medians and uncapacitated facility location.

Knowing each user's cheapest and second cheapest open site, one pass over a closed site's links
gives the gain of opening it together with that of closing any other (Whitaker, "A fast algorithm
for the greedy interchange for large-scale clustering and median location problems"). Each descent
starts from a plan of the relaxation, or from the best plan with a few sites swapped at random
(Hansen and Mladenovic, "Variable neighborhood search for the p-median").
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Records, record_type
from planner.core.jit import copy_into, inner, int64, lean_kernel
from planner.solver.link_arrays import ArrayPlan, LinkArrays, unserved_excess
from planner.solver.search.rng import below, random_state, uniform

_MOST_KICKS = 6  # More leave a local optimum for good, and take longer to mend.
_HINT_CHANCE = 0.3  # That a descent starts from a plan of the relaxation.

_USER = record_type(f8="first second", i8="site")
_STATE = record_type(f8="cost best_cost work", i8="on", u8="random")


class _Medians(NamedTuple):
    users: Records
    state: Records
    is_on: Flags
    best: Flags
    fixed_cost: Floats
    loss: Floats
    """This is what closing each open site would add to the cost."""
    spared: Floats
    """The site under trial would spare this much of that."""
    unserved_cost: float


@inner
def _assign(arrays: LinkArrays, plan: _Medians) -> None:
    state = plan.state[0]
    state.cost, state.on = 0.0, 0
    for user in plan.users:
        user.first, user.second, user.site = plan.unserved_cost, plan.unserved_cost, NONE
    for site in range(len(plan.is_on)):
        plan.loss[site] = -plan.fixed_cost[site]
        if plan.is_on[site]:
            state.cost += plan.fixed_cost[site]
            state.on += not arrays.always_on[site]
            state.work += 2 * (arrays.site_start[site + 1] - arrays.site_start[site])
            for link in range(arrays.site_start[site], arrays.site_start[site + 1]):
                user, cost = plan.users[np.uint32(arrays.link_user[link])], arrays.link_cost[link]
                if cost < user.first:
                    user.first, user.second, user.site = cost, user.first, site
                elif cost < user.second:
                    user.second = cost
    for user in plan.users:
        state.cost += user.first
        if user.site != NONE:
            plan.loss[user.site] += user.second - user.first
    state.work += 6 * len(plan.users) + 2 * len(plan.is_on)


@inner
def _cheapest_to_close(arrays: LinkArrays, plan: _Medians) -> tuple[int, float]:
    """Find the site that is cheapest to close, and clear `spared`."""
    best, least = int64(NONE), np.inf
    for site in range(len(plan.is_on)):
        if plan.is_on[site]:
            loss, plan.spared[site] = plan.loss[site] - plan.spared[site], 0.0
            if loss < least and not arrays.always_on[site]:
                best, least = site, loss
    plan.state[0].work += len(plan.is_on)
    return best, least


@inner
def _try_opening(arrays: LinkArrays, plan: _Medians, site: int, must: bool) -> bool:
    """Open the site, and close another if that is needed or pays."""
    state, gain = plan.state[0], -plan.fixed_cost[site]
    state.work += 20 + 2 * (arrays.site_start[site + 1] - arrays.site_start[site])
    for link in range(arrays.site_start[site], arrays.site_start[site + 1]):
        user, cost = plan.users[np.uint32(arrays.link_user[link])], arrays.link_cost[link]
        if cost < user.second:
            gain += max(0.0, user.first - cost)
            if user.site != NONE:
                plan.spared[user.site] += user.second - max(cost, user.first)
    other, loss = _cheapest_to_close(arrays, plan)
    closes = state.on >= arrays.max_sites or loss < 0
    if (closes and other == NONE) or not (must or gain - loss * closes > 1e-10 * state.cost):
        return False
    plan.is_on[site] = True
    if closes:
        plan.is_on[other] = False
    _assign(arrays, plan)
    return True


@inner
def _descend(arrays: LinkArrays, plan: _Medians, stop: float) -> None:
    state, count = plan.state[0], len(plan.is_on)
    site, failures = below(state, count), 0
    while failures < count and state.work < stop:
        while not failures:
            other, loss = _cheapest_to_close(arrays, plan)
            if loss >= 0 and state.on <= arrays.max_sites:
                break
            plan.is_on[other] = False
            _assign(arrays, plan)
        site, failures = (site + 1) % count, failures + 1
        is_candidate = (
            not plan.is_on[site] and arrays.site_start[site] < arrays.site_start[site + 1]
        )
        if is_candidate and _try_opening(arrays, plan, site, False):
            failures = 0


@lean_kernel
def _search(arrays: LinkArrays, plan: _Medians, hints: Floats, work: float) -> None:
    state = plan.state[0]
    stop = state.work + work
    while state.work < stop:
        hint = below(state, len(hints)) if uniform(state) < _HINT_CHANCE and len(hints) else NONE
        for site in range(len(plan.is_on)):
            is_on = plan.best[site] if hint == NONE else hints[hint, site] > 0
            plan.is_on[site] = is_on or arrays.always_on[site]
        _assign(arrays, plan)
        for _ in range(1 + below(state, _MOST_KICKS) if hint == NONE else 0):
            site = int64(arrays.link_site[below(state, len(arrays.link_site))])
            if not plan.is_on[site]:
                _try_opening(arrays, plan, site, True)
        _descend(arrays, plan, stop + work)
        if state.cost <= state.best_cost and state.on <= arrays.max_sites:
            state.best_cost = state.cost
            copy_into(plan.best, plan.is_on)


@lean_kernel
def _assign_best(arrays: LinkArrays, plan: _Medians) -> None:
    copy_into(plan.is_on, plan.best)
    _assign(arrays, plan)


class SwapSearcher:
    """A `SwapSearcher` descends by swaps, from its own best plan or from a better one."""

    def __init__(self, arrays: LinkArrays, seed: int) -> None:
        self.hints = np.zeros((0, arrays.site_count))
        """These say which sites are on in some relaxed plans, a plan a row."""
        self._state = np.zeros(1, _STATE)
        self._state["random"] = random_state(seed)
        self._own: ArrayPlan | None = None
        self.use(arrays)

    def use(self, arrays: LinkArrays) -> None:
        """Go on with other links."""
        self._arrays = arrays

    def advance(self, best: ArrayPlan, work: float, remaining_work: float) -> ArrayPlan:
        """Search for about `work`, and return the best plan that this searcher has."""
        arrays, count = self._arrays, self._arrays.site_count
        start = best if self._own is None or best.beats(self._own) else self._own
        is_on, best_on = np.zeros(count, np.bool_), arrays.always_on.copy()
        best_on[start.user_site[start.user_site != NONE]] = True
        users = np.zeros(arrays.user_count, _USER)
        fixed_cost = arrays.paid_at(np.diff(arrays.site_start))
        # No plan that leaves someone out can then match the start.
        unserved_cost = 2 * start.cost + 1e-100
        scratch = np.zeros(count), np.zeros(count)
        plan = _Medians(users, self._state, is_on, best_on, fixed_cost, *scratch, unserved_cost)
        self._state["best_cost"] = start.cost
        _search(arrays, plan, self.hints, work)
        _assign_best(arrays, plan)
        user_site = users["site"].astype(np.int32)
        cost = users["first"].sum() + fixed_cost[np.unique(user_site)].sum()
        found = ArrayPlan(user_site, float(cost), unserved_excess(arrays, user_site))
        self._own = start if start.beats(found) else found
        return self._own
