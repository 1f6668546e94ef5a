"""Annealing for a partial cover, where a plan is a level for each site and some weight is left out.

The limit on that weight is priced: the search minimises cost + price x uncovered weight, and the
price follows the excess, so that the plan keeps crossing the limit. Given the other sites, one
pass over a site's links finds its best level. A move closes a site, opens the best of a few for
whom that uncovers, and gives the sites around them their best levels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import NONE, Flags, Indices, Records, spans
from planner.core.jit import inner, int64, lean_kernel
from planner.solver.network import Network, NetworkPlan, unserved_excess
from planner.solver.search.rng import below, random_state, tolerated_rise, uniform

_CLOSE_CHANCE = 0.85  # Other moves only open a site, and so let the number of sites grow.
_CANDIDATES = 6  # More find a better site to open, in fewer moves.
_HINT_CHANCE = 0.7  # That a candidate must be one that the relaxation uses.
_TRIES = 30  # At a random draw that has to meet a condition.
_PRICE_GAIN = 2.0  # How fast the price follows the excess, for each sweep over the sites.
# Temperatures, as shares of a site's mean cost. Hotter forgets the start, colder freezes.
_HOTTEST, _COLDEST = 0.12, 0.006
_FIRST_WORK_PER_LINK = 20
_TEMPERATURES = 10

_SITE = np.dtype([("level", "i4"), ("saved_level", "i4"), ("move", "i8")], align=True)
_STATE = np.dtype(
    [
        *[(name, "f8") for name in ("cost", "lost", "price", "best_cost", "work")],
        *[(name, "i8") for name in ("move", "touched", "on")],
        ("random", "u8"),
    ],
    align=True,
)


class _Cover(NamedTuple):
    sites: Records
    covers: NDArray[np.int32]
    """Per user, how many sites reach it."""
    state: Records
    touched: Indices
    """The sites that this move has changed; `saved_level` is what each had before."""
    best_level: Indices


@inner
def _cost(network: Network, site: int, level: int) -> float:
    return network.level_cost[network.site_start[site] + level - 1] if level else 0.0


@inner
def _set_level(network: Network, cover: _Cover, site: int, level: int) -> None:
    state, own, start = cover.state[0], cover.sites[site], network.site_start[site]
    before = int64(own.level)
    if own.move != state.move:
        own.move, own.saved_level = state.move, before
        cover.touched[state.touched] = site
        state.touched += 1
    change, lost = 1 if level > before else -1, 0.0
    for row in network.link_user[start + min(level, before) : start + max(level, before)]:
        user = np.uint32(row)
        if cover.covers[user] == (change < 0):
            lost -= change * network.weight[user]
        cover.covers[user] += change
    own.level = level
    state.lost += lost
    state.cost += _cost(network, site, level) - _cost(network, site, before)
    state.on += (level > 0) - (before > 0)
    state.work += 20 + 2 * abs(level - before)


@inner
def _best_level(network: Network, cover: _Cover, site: int) -> tuple[float, int]:
    """What the site earns at its best level above 0, and that level; 0 if it would cover nobody."""
    state, start, own = cover.state[0], network.site_start[site], cover.sites[site].level
    users = network.link_user[start : network.site_start[site + 1]]
    earned, most, best = 0.0, -np.inf, 0
    for link in range(len(users)):
        user = np.uint32(users[link])
        if cover.covers[user] == (link < own):
            earned += state.price * network.weight[user]
            if earned - network.level_cost[start + link] > most:
                most, best = earned - network.level_cost[start + link], link + 1
    state.work += 30 + 1.5 * len(users)
    return most, best


@inner
def _adjust_around(network: Network, cover: _Cover, user: int) -> None:
    """Give its best level, or none, to each site that is on and could reach the user."""
    links = network.user_links[network.user_start[user] : network.user_start[user + 1]]
    first = below(cover.state[0], len(links))
    cover.state[0].work += 10 * len(links)
    for turn in range(len(links)):
        site = int64(network.link_site[links[(first + turn) % len(links)]])
        if cover.sites[site].level:
            earned, level = _best_level(network, cover, site)
            _set_level(network, cover, site, level if earned > 0 else int64(0))


@inner
def _uncovered_user(network: Network, cover: _Cover, site: int, level: int) -> int:
    """Among a site's first links, at random; NONE if there is none."""
    state, start, chosen, seen = cover.state[0], network.site_start[site], int64(NONE), 0
    for user in network.link_user[start : start + level]:
        if not cover.covers[np.uint32(user)]:
            seen += 1
            chosen = int64(user) if uniform(state) * seen < 1 else chosen
    state.work += level
    return chosen


@inner
def _best_to_open(
    network: Network, cover: _Cover, is_hinted: Flags, user: int, barred: int
) -> tuple[float, int, int]:
    """Of a few sites that are off and could reach the user: what it earns, it, and its level."""
    state, start = cover.state[0], network.user_start[user]
    count = network.user_start[user + 1] - start
    most, best, best_level = -np.inf, int64(NONE), int64(0)
    for _ in range(min(_CANDIDATES, count)):
        site, needs_hint = barred, uniform(state) < _HINT_CHANCE
        for _ in range(_TRIES):
            site = int64(network.link_site[network.user_links[start + below(state, count)]])
            state.work += 20
            if is_hinted[site] or not needs_hint:
                break
        if site != barred and site != best and not cover.sites[site].level:
            earned, level = _best_level(network, cover, site)
            if earned > most:
                most, best, best_level = earned, site, level
    return most, best, best_level


@inner
def _move(network: Network, cover: _Cover, is_hinted: Flags) -> None:
    state, closes = cover.state[0], uniform(cover.state[0]) < _CLOSE_CHANCE
    site = below(state, len(cover.sites))
    while closes and state.on and not cover.sites[site].level:
        site = below(state, len(cover.sites))
        state.work += 3
    level = int64(cover.sites[site].level)
    if level:
        _set_level(network, cover, site, int64(0))
    barred = site if level else int64(NONE)
    among = level if level else network.site_start[site + 1] - network.site_start[site]
    for turn in range(2):
        user = _uncovered_user(network, cover, site, among)
        if user == NONE:
            return
        earned, other, other_level = _best_to_open(network, cover, is_hinted, user, barred)
        # A site may pay only once its neighbours have shrunk, so the first is often opened anyway.
        if other != NONE and (earned > 0 or (turn == 0 and uniform(state) < 0.8)):
            _set_level(network, cover, other, other_level)
        elif turn:
            return
        _adjust_around(network, cover, user)


@inner
def _keep_if_best(network: Network, cover: _Cover, site: int) -> None:
    """With the site at the least level that keeps to the limit, which no price may lead to."""
    state, start, level = cover.state[0], network.site_start[site], int64(cover.sites[site].level)
    cost, lost = state.cost - _cost(network, site, level), state.lost
    users = network.link_user[start : network.site_start[site + 1]]
    while level and lost <= network.spare_weight:
        user = users[level - 1]
        lost_then = lost + (cover.covers[user] == 1) * network.weight[user]
        if lost_then > network.spare_weight:
            break
        level, lost = level - 1, lost_then
    while level < len(users) and lost > network.spare_weight:
        lost -= (cover.covers[users[level]] == 0) * network.weight[users[level]]
        level += 1
    state.work += 2 * abs(level - cover.sites[site].level)
    cost += _cost(network, site, level)
    if lost <= network.spare_weight and cost < state.best_cost:
        state.best_cost = cost
        state.work += len(cover.sites)
        for other in range(len(cover.sites)):
            cover.best_level[other] = level if other == site else cover.sites[other].level


@lean_kernel
def _anneal(network: Network, cover: _Cover, is_hinted: Flags, share: float, work: float) -> None:
    """The temperature is a `share` of a site's mean cost."""
    state = cover.state[0]
    stop = state.work + work
    while state.work < stop:
        state.move += 1
        state.touched, cost, lost = 0, state.cost, state.lost
        state.work += 100
        _move(network, cover, is_hinted)
        if state.touched:
            _keep_if_best(network, cover, int64(cover.touched[below(state, state.touched)]))
        rise = state.cost - cost + state.price * (state.lost - lost)
        if rise > tolerated_rise(state, share * cost / max(state.on, 1)):
            for row in cover.touched[: state.touched]:
                _set_level(network, cover, int64(row), int64(cover.sites[row].saved_level))
        excess = (state.lost - network.spare_weight) / (state.lost + network.spare_weight)
        state.price = min(
            max(state.price * math.exp(_PRICE_GAIN * excess / (state.on + 10)), 1e-100), 1e100
        )


@lean_kernel
def _load(network: Network, cover: _Cover, levels: Indices) -> None:
    for site in range(len(levels)):
        _set_level(network, cover, site, int64(levels[site]))


class PartialCoverSearcher:
    """Each cooling starts from the best plan, and is longer than the last."""

    _cover: _Cover
    _progress: float

    def __init__(self, network: Network, seed: int) -> None:
        self._seed, self._price, self._next_work = seed, 0.0, 0.0
        self.is_hinted: Flags = np.ones(network.site_count, np.bool_)
        self.use(network)

    def use(self, network: Network) -> None:
        self._network, self._work_left = network, 0.0

    def advance(self, best: NetworkPlan, work: float, remaining_work: float) -> NetworkPlan | None:
        if self._work_left < 1:
            self._restart(best, work, remaining_work)
        network, cover, state = self._network, self._cover, self._cover.state[0]
        self._work_left = min(self._work_left, max(work, remaining_work))
        state["best_cost"] = to_beat = best.cost * (1 - 1e-9)
        work = min(work, self._work_left)
        until = self._progress + (1 - self._progress) * work / self._work_left
        for progress in np.linspace(self._progress, until, _TEMPERATURES):
            share = _HOTTEST * (_COLDEST / _HOTTEST) ** progress
            _anneal(network, cover, self.is_hinted, share, work / _TEMPERATURES)
        self._progress, self._price = until, float(state["price"])
        self._work_left -= work
        return self._plan(cover.best_level) if state["best_cost"] < to_beat else None

    def _restart(self, best: NetworkPlan, work: float, remaining_work: float) -> None:
        network, count = self._network, self._network.site_count
        self._next_work = max(4 * self._next_work, _FIRST_WORK_PER_LINK * network.link_count, work)
        is_last = remaining_work < 5 * self._next_work
        self._work_left = max(work, remaining_work if is_last else self._next_work)
        self._progress, self._seed = 0.0, self._seed + 2
        state, (touched, levels) = np.zeros(1, _STATE), np.zeros((2, count), np.int32)
        state["lost"], state["random"] = network.weight.sum(), random_state(self._seed)
        state["move"], state["price"] = 1, self._price or best.cost / network.weight.sum()
        covers = np.zeros(network.user_count, np.int32)
        self._cover = _Cover(np.zeros(count, _SITE), covers, state, touched, levels)
        used = network.links_of(best.user_site)
        site = network.link_site[used := used[used != NONE]]
        np.maximum.at(levels, site, (used + 1 - network.site_start[site]).astype(np.int32))
        _load(network, self._cover, levels)

    def _plan(self, levels: Indices) -> NetworkPlan:
        network, start = self._network, self._network.site_start[:-1]
        links = spans(start, start + levels)
        user_link = np.full(network.user_count, NONE, np.int32)
        user_link[network.link_user[links]] = links
        user_site, cost = network.sites_of(user_link), float(network.paid_by(user_link).sum())
        return NetworkPlan(user_site, cost, unserved_excess(network, user_site))
