"""Local search for medians and uncapacitated facility location: each user takes its cheapest link.

Knowing each user's cheapest and second cheapest open site, one pass over a closed site's links
gives the gain of opening it together with that of closing any other (Whitaker, "A fast algorithm
for the greedy interchange for large-scale clustering and median location problems"). Each descent
starts from a plan of the relaxation, or from the best plan with a few sites swapped at random
(Hansen and Mladenovic, "Variable neighborhood search for the p-median").
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Records
from planner.core.jit import inner, int64, lean_kernel
from planner.solver.network import Network, NetworkPlan, unserved_excess
from planner.solver.search.rng import below, random_state, uniform

_MOST_KICKS = 6  # More leave a local optimum for good, and take longer to mend.
_HINT_CHANCE = 0.3  # That a descent starts from a plan of the relaxation.

_USER = np.dtype([("first", "f8"), ("second", "f8"), ("site", "i8")], align=True)
_STATE = np.dtype(
    [("cost", "f8"), ("best_cost", "f8"), ("work", "f8"), ("on", "i8"), ("random", "u8")],
    align=True,
)


class _Medians(NamedTuple):
    users: Records
    state: Records
    is_on: Flags
    best: Flags
    fixed_cost: Floats
    loss: Floats
    """What closing each open site would add to the cost."""
    spared: Floats
    """How much of that the site under trial would spare."""
    unserved_cost: float


@inner
def _assign(network: Network, plan: _Medians) -> None:
    state = plan.state[0]
    state.cost, state.on = 0.0, 0
    for user in plan.users:
        user.first, user.second, user.site = plan.unserved_cost, plan.unserved_cost, NONE
    for site in range(len(plan.is_on)):
        plan.loss[site] = -plan.fixed_cost[site]
        if plan.is_on[site]:
            state.cost += plan.fixed_cost[site]
            state.on += not network.always_on[site]
            state.work += 2 * (network.site_start[site + 1] - network.site_start[site])
            for link in range(network.site_start[site], network.site_start[site + 1]):
                user, cost = plan.users[np.uint32(network.link_user[link])], network.link_cost[link]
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
def _cheapest_to_close(network: Network, plan: _Medians) -> tuple[int, float]:
    """Also clears `spared`."""
    best, least = int64(NONE), np.inf
    for site in range(len(plan.is_on)):
        if plan.is_on[site]:
            loss, plan.spared[site] = plan.loss[site] - plan.spared[site], 0.0
            if loss < least and not network.always_on[site]:
                best, least = site, loss
    plan.state[0].work += len(plan.is_on)
    return best, least


@inner
def _try_opening(network: Network, plan: _Medians, site: int, must: bool) -> bool:
    """Open the site, and close another if that is needed or pays."""
    state, gain = plan.state[0], -plan.fixed_cost[site]
    state.work += 20 + 2 * (network.site_start[site + 1] - network.site_start[site])
    for link in range(network.site_start[site], network.site_start[site + 1]):
        user, cost = plan.users[np.uint32(network.link_user[link])], network.link_cost[link]
        if cost < user.second:
            gain += max(0.0, user.first - cost)
            if user.site != NONE:
                plan.spared[user.site] += user.second - max(cost, user.first)
    other, loss = _cheapest_to_close(network, plan)
    closes = state.on >= network.max_sites or loss < 0
    if (closes and other == NONE) or not (must or gain - loss * closes > 1e-10 * state.cost):
        return False
    plan.is_on[site] = True
    if closes:
        plan.is_on[other] = False
    _assign(network, plan)
    return True


@inner
def _descend(network: Network, plan: _Medians, stop: float) -> None:
    state, count = plan.state[0], len(plan.is_on)
    site, failures = below(state, count), 0
    while failures < count and state.work < stop:
        while not failures:
            other, loss = _cheapest_to_close(network, plan)
            if loss >= 0 and state.on <= network.max_sites:
                break
            plan.is_on[other] = False
            _assign(network, plan)
        site, failures = (site + 1) % count, failures + 1
        is_candidate = (
            not plan.is_on[site] and network.site_start[site] < network.site_start[site + 1]
        )
        if is_candidate and _try_opening(network, plan, site, False):
            failures = 0


@lean_kernel
def _search(network: Network, plan: _Medians, hints: Floats, work: float) -> None:
    state = plan.state[0]
    stop = state.work + work
    while state.work < stop:
        hint = below(state, len(hints)) if uniform(state) < _HINT_CHANCE and len(hints) else NONE
        for site in range(len(plan.is_on)):
            is_on = plan.best[site] if hint == NONE else hints[hint, site] > 0
            plan.is_on[site] = is_on or network.always_on[site]
        _assign(network, plan)
        for _ in range(1 + below(state, _MOST_KICKS) if hint == NONE else 0):
            site = int64(network.link_site[below(state, len(network.link_site))])
            if not plan.is_on[site]:
                _try_opening(network, plan, site, True)
        _descend(network, plan, stop + work)
        if state.cost <= state.best_cost and state.on <= network.max_sites:
            state.best_cost = state.cost
            for site in range(len(plan.is_on)):
                plan.best[site] = plan.is_on[site]


@lean_kernel
def _assign_best(network: Network, plan: _Medians) -> None:
    for site in range(len(plan.is_on)):
        plan.is_on[site] = plan.best[site]
    _assign(network, plan)


class SwapSearcher:
    def __init__(self, network: Network, seed: int) -> None:
        self.hints = np.zeros((0, network.site_count))
        """Which sites are on in some relaxed plans, a plan a row."""
        self._state = np.zeros(1, _STATE)
        self._state["random"] = random_state(seed)
        self._own: NetworkPlan | None = None
        self.use(network)

    def use(self, network: Network) -> None:
        self._network = network

    def advance(self, best: NetworkPlan, work: float, remaining_work: float) -> NetworkPlan:
        network, count = self._network, self._network.site_count
        start = best if self._own is None or best.beats(self._own) else self._own
        is_on, best_on = np.zeros(count, np.bool_), network.always_on.copy()
        best_on[start.user_site[start.user_site != NONE]] = True
        users, fixed_cost = (
            np.zeros(network.user_count, _USER),
            network.paid_at(np.diff(network.site_start)),
        )
        # No plan that leaves someone out can then match the start.
        unserved_cost = 2 * start.cost + 1e-100
        scratch = np.zeros(count), np.zeros(count)
        plan = _Medians(users, self._state, is_on, best_on, fixed_cost, *scratch, unserved_cost)
        self._state["best_cost"] = start.cost
        _search(network, plan, self.hints, work)
        _assign_best(network, plan)
        user_site = users["site"].astype(np.int32)
        cost = users["first"].sum() + fixed_cost[np.unique(user_site)].sum()
        found = NetworkPlan(user_site, float(cost), unserved_excess(network, user_site))
        self._own = start if start.beats(found) else found
        return self._own
