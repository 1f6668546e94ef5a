"""This search anneals who goes where among given sites: the generalised assignment problem.

A move sends one user to another of its few best sites, and perhaps one of that site's users on to
one of its own. Sites may be overfilled at a price for each unit, which rises while they are and
falls while none is (Yagiura, Ibaraki and Glover, "An ejection chain approach for the generalized
assignment problem"). Tight capacities leave few feasible moves, so the search passes between them.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Indices, Records, Rows, record_type
from planner.core.jit import copy_into, inner, int64, lean_kernel
from planner.solver.search.rng import below, random_state, tolerated_rise, uniform

_CHOICES = 5  # Sites for each user. More are seldom accepted.
_CHAIN_CHANCE = 0.75
_MOVE_WORK = 60
_MOVES_PER_USER = 2  # Between changes of the prices.
_PRICE_RISE, _PRICE_FALL = 1.02, 0.97  # Faster finds feasible plans sooner, and worse ones.
# Temperatures, as shares of what a user near a border pays to cross it.
_HOTTEST, _COLDEST = 0.3, 0.03

_SITE = record_type(f8="room price", i8="count")
_STATE = record_type(f8="cost best_cost", i8="overfull", u8="random")


class _Packing(NamedTuple):
    cost: Floats
    """This array is users by sites."""
    demand: Floats
    choices: Indices
    site: Indices
    place: Indices
    """This is each user's position in its site's row of `members`."""
    members: Indices
    sites: Records
    state: Records
    best: Indices


@inner
def _move(plan: _Packing, user: int, target: int) -> None:
    state, source = plan.state[0], plan.site[user]
    old, new = plan.sites[source], plan.sites[target]
    state.overfull -= (old.room < 0) + (new.room < 0)
    old.room, old.count = old.room + plan.demand[user], old.count - 1
    last = plan.members[source, old.count]
    plan.members[source, plan.place[user]], plan.place[last] = last, plan.place[user]
    plan.members[target, new.count], plan.place[user] = user, new.count
    new.room, new.count = new.room - plan.demand[user], new.count + 1
    state.overfull += (old.room < 0) + (new.room < 0)
    state.cost += plan.cost[user, target] - plan.cost[user, source]
    plan.site[user] = target


@inner
def _penalty(site: Records, added: float) -> float:
    return site.price * (max(0.0, added - site.room) - max(0.0, -site.room))


@inner
def _choice(plan: _Packing, user: int) -> int:
    """Return another site for the user, more likely a good one."""
    rank = int((plan.choices.shape[1] - 1) * uniform(plan.state[0]) ** 3)
    site = plan.choices[user, rank]
    return int64(site if site != plan.site[user] else plan.choices[user, rank + 1])


@inner
def _try_move(plan: _Packing, temperature: float) -> None:
    state, sites = plan.state[0], plan.sites
    user = below(state, len(plan.site))
    source, target, demand = int64(plan.site[user]), _choice(plan, user), plan.demand[user]
    change, other = plan.cost[user, target] - plan.cost[user, source], user
    if sites[target].count and uniform(state) < _CHAIN_CHANCE:
        other = int64(plan.members[target, below(state, sites[target].count)])
        onward, size = _choice(plan, other), plan.demand[other]
        change += plan.cost[other, onward] - plan.cost[other, target]
        change += _penalty(sites[target], demand - size)
        if onward == source:
            change += _penalty(sites[source], size - demand)
        else:
            change += _penalty(sites[source], -demand) + _penalty(sites[onward], size)
    else:
        change += _penalty(sites[source], -demand) + _penalty(sites[target], demand)
    if change > 12 * temperature or change > tolerated_rise(state, temperature):
        return
    _move(plan, user, target)
    if other != user:
        _move(plan, other, onward)
    if not state.overfull and state.cost < state.best_cost:
        state.best_cost = state.cost * (1 - 1e-12)
        copy_into(plan.best, plan.site)


@lean_kernel
def _anneal(plan: _Packing, hottest: float, coldest: float, sweeps: int) -> None:
    for sweep in range(sweeps):
        temperature = hottest * (coldest / hottest) ** (sweep / sweeps)
        for _ in range(_MOVES_PER_USER * len(plan.site)):
            _try_move(plan, temperature)
        for site in plan.sites:
            if site.room < 0:
                site.price = min(site.price * _PRICE_RISE, 1e200)
            elif not plan.state[0].overfull:
                site.price = max(site.price * _PRICE_FALL, 1e-200)


def pack(
    cost: Floats, demand: Floats, capacity: Floats, dual: Floats, work: float, seed: int
) -> Rows | None:
    """Return a column of `cost` for each of its rows, if a way to fit them all is found.

    `dual` is the price of each site's capacity in the transport problem.
    """
    users, sites = cost.shape
    dual = dual - dual.min()
    charge = cost + demand[:, None] * dual
    choices = np.argsort(charge, axis=1, kind="stable")[:, :_CHOICES].astype(np.int32)
    site = choices[:, 0].copy()
    room = capacity - np.bincount(site, demand, sites)
    if sites == 1 or (not dual.any() and (room >= 0).all()):
        return site if (room >= 0).all() else None
    two_best = np.take_along_axis(charge, choices[:, :2], axis=1)
    crossing = np.minimum(two_best[:, 1] - two_best[:, 0], 1e200)
    scale = float(np.quantile(crossing, 0.3)) or float(crossing.mean()) or 1.0

    records, state = np.zeros(sites, _SITE), np.zeros(1, _STATE)
    records["room"], records["count"] = room, np.bincount(site, minlength=sites)
    records["price"] = dual + scale / demand.mean()
    order, place = np.argsort(site, kind="stable"), np.empty(users, np.int32)
    place[order] = np.arange(users) - np.searchsorted(site[order], site[order])
    members = np.zeros((sites, users), np.int32)
    members[site, place] = np.arange(users)
    start_cost = cost[np.arange(users), site].sum()
    overfull = np.count_nonzero(room < 0)
    state[0] = (start_cost, np.inf if overfull else start_cost, overfull, random_state(seed))
    plan = _Packing(cost, demand, choices, site, place, members, records, state, site.copy())
    sweeps = 1 + int(work / (_MOVE_WORK * _MOVES_PER_USER * users))
    _anneal(plan, _HOTTEST * scale, _COLDEST * scale, sweeps)
    return plan.best if state["best_cost"][0] < np.inf else None
