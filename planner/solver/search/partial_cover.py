"""This search anneals a partial cover: a level for each site, with some weight left out.

The limit on that weight is priced: the search minimises cost + price x uncovered weight, and the
price follows the excess, so that the plan keeps crossing the limit. Given the other sites, one
pass over a site's links finds its best level. A move closes a site, opens the best of a few for
whom that uncovers, and gives the sites around them their best levels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import NONE, Flags, Indices, Records, record_type, spans
from planner.core.jit import inner, int64, lean_kernel
from planner.solver.link_arrays import ArrayPlan, LinkArrays, covering_plan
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

_SITE = record_type(i4="level saved_level", i8="move")
_STATE = record_type(f8="cost lost price best_cost work", i8="move touched on", u8="random")


class _LevelCover(NamedTuple):
    sites: Records
    covers: NDArray[np.int32]
    """This counts the sites that reach each user."""
    state: Records
    touched: Indices
    """These are the sites that this move has changed. `saved_level` is what each had before."""
    best_level: Indices


@inner
def _cost(arrays: LinkArrays, site: int, level: int) -> float:
    return arrays.level_cost[arrays.site_start[site] + level - 1] if level else 0.0


@inner
def _set_level(arrays: LinkArrays, cover: _LevelCover, site: int, level: int) -> None:
    state, own, start = cover.state[0], cover.sites[site], arrays.site_start[site]
    before = int64(own.level)
    if own.move != state.move:
        own.move, own.saved_level = state.move, before
        cover.touched[state.touched] = site
        state.touched += 1
    change, lost = 1 if level > before else -1, 0.0
    for row in arrays.link_user[start + min(level, before) : start + max(level, before)]:
        user = np.uint32(row)
        if cover.covers[user] == (change < 0):
            lost -= change * arrays.weight[user]
        cover.covers[user] += change
    own.level = level
    state.lost += lost
    state.cost += _cost(arrays, site, level) - _cost(arrays, site, before)
    state.on += (level > 0) - (before > 0)
    state.work += 20 + 2 * abs(level - before)


@inner
def _best_level(arrays: LinkArrays, cover: _LevelCover, site: int) -> tuple[float, int]:
    """Return what the site earns at its best level above 0, and that level, or 0 if it covers
    nobody.
    """
    state, start, own = cover.state[0], arrays.site_start[site], cover.sites[site].level
    users = arrays.link_user[start : arrays.site_start[site + 1]]
    earned, most, best = 0.0, -np.inf, 0
    for link in range(len(users)):
        user = np.uint32(users[link])
        if cover.covers[user] == (link < own):
            earned += state.price * arrays.weight[user]
            if earned - arrays.level_cost[start + link] > most:
                most, best = earned - arrays.level_cost[start + link], link + 1
    state.work += 30 + 1.5 * len(users)
    return most, best


@inner
def _adjust_around(arrays: LinkArrays, cover: _LevelCover, user: int) -> None:
    """Give its best level, or none, to each site that is on and could reach the user."""
    links = arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]
    first = below(cover.state[0], len(links))
    cover.state[0].work += 10 * len(links)
    for turn in range(len(links)):
        site = int64(arrays.link_site[links[(first + turn) % len(links)]])
        if cover.sites[site].level:
            earned, level = _best_level(arrays, cover, site)
            _set_level(arrays, cover, site, level if earned > 0 else int64(0))


@inner
def _uncovered_user(arrays: LinkArrays, cover: _LevelCover, site: int, level: int) -> int:
    """Return a random uncovered user among a site's first links, or NONE."""
    state, start, chosen, seen = cover.state[0], arrays.site_start[site], int64(NONE), 0
    for user in arrays.link_user[start : start + level]:
        if not cover.covers[np.uint32(user)]:
            seen += 1
            chosen = int64(user) if uniform(state) * seen < 1 else chosen
    state.work += level
    return chosen


@inner
def _best_to_open(
    arrays: LinkArrays, cover: _LevelCover, is_hinted: Flags, user: int, barred: int
) -> tuple[float, int, int]:
    """Return the earnings, the row and the level of the best of a few sites that could open."""
    state, start = cover.state[0], arrays.user_start[user]
    count = arrays.user_start[user + 1] - start
    most, best, best_level = -np.inf, int64(NONE), int64(0)
    for _ in range(min(_CANDIDATES, count)):
        site, needs_hint = barred, uniform(state) < _HINT_CHANCE
        for _ in range(_TRIES):
            site = int64(arrays.link_site[arrays.user_links[start + below(state, count)]])
            state.work += 20
            if is_hinted[site] or not needs_hint:
                break
        if site != barred and site != best and not cover.sites[site].level:
            earned, level = _best_level(arrays, cover, site)
            if earned > most:
                most, best, best_level = earned, site, level
    return most, best, best_level


@inner
def _move(arrays: LinkArrays, cover: _LevelCover, is_hinted: Flags) -> None:
    state, closes = cover.state[0], uniform(cover.state[0]) < _CLOSE_CHANCE
    site = below(state, len(cover.sites))
    while closes and state.on and not cover.sites[site].level:
        site = below(state, len(cover.sites))
        state.work += 3
    level = int64(cover.sites[site].level)
    if level:
        _set_level(arrays, cover, site, int64(0))
    barred = site if level else int64(NONE)
    among = level if level else arrays.site_start[site + 1] - arrays.site_start[site]
    for turn in range(2):
        user = _uncovered_user(arrays, cover, site, among)
        if user == NONE:
            return
        earned, other, other_level = _best_to_open(arrays, cover, is_hinted, user, barred)
        # A site may pay only once its neighbours have shrunk, so the first is often opened anyway.
        if other != NONE and (earned > 0 or (turn == 0 and uniform(state) < 0.8)):
            _set_level(arrays, cover, other, other_level)
        elif turn:
            return
        _adjust_around(arrays, cover, user)


@inner
def _keep_if_best(arrays: LinkArrays, cover: _LevelCover, site: int) -> None:
    """Keep the plan if it is the best, with the site at the least level that keeps to the limit."""
    state, start, level = cover.state[0], arrays.site_start[site], int64(cover.sites[site].level)
    cost, lost = state.cost - _cost(arrays, site, level), state.lost
    users = arrays.link_user[start : arrays.site_start[site + 1]]
    while level and lost <= arrays.spare_weight:
        user = users[level - 1]
        lost_then = lost + (cover.covers[user] == 1) * arrays.weight[user]
        if lost_then > arrays.spare_weight:
            break
        level, lost = level - 1, lost_then
    while level < len(users) and lost > arrays.spare_weight:
        lost -= (cover.covers[users[level]] == 0) * arrays.weight[users[level]]
        level += 1
    state.work += 2 * abs(level - cover.sites[site].level)
    cost += _cost(arrays, site, level)
    if lost <= arrays.spare_weight and cost < state.best_cost:
        state.best_cost = cost
        state.work += len(cover.sites)
        for other in range(len(cover.sites)):
            cover.best_level[other] = level if other == site else cover.sites[other].level


@lean_kernel
def _anneal(
    arrays: LinkArrays, cover: _LevelCover, is_hinted: Flags, share: float, work: float
) -> None:
    """Anneal for about `work`, at a temperature that is a `share` of a site's mean cost."""
    state = cover.state[0]
    stop = state.work + work
    while state.work < stop:
        state.move += 1
        state.touched, cost, lost = 0, state.cost, state.lost
        state.work += 100
        _move(arrays, cover, is_hinted)
        if state.touched:
            _keep_if_best(arrays, cover, int64(cover.touched[below(state, state.touched)]))
        rise = state.cost - cost + state.price * (state.lost - lost)
        if rise > tolerated_rise(state, share * cost / max(state.on, 1)):
            for row in cover.touched[: state.touched]:
                _set_level(arrays, cover, int64(row), int64(cover.sites[row].saved_level))
        excess = (state.lost - arrays.spare_weight) / (state.lost + arrays.spare_weight)
        state.price = min(
            max(state.price * math.exp(_PRICE_GAIN * excess / (state.on + 10)), 1e-100), 1e100
        )


@lean_kernel
def _load(arrays: LinkArrays, cover: _LevelCover, levels: Indices) -> None:
    for site in range(len(levels)):
        _set_level(arrays, cover, site, int64(levels[site]))


class PartialCoverSearcher:
    """A `PartialCoverSearcher` cools from the best plan again and again, each time for longer."""

    _cover: _LevelCover
    _progress: float

    def __init__(self, arrays: LinkArrays, seed: int) -> None:
        self._seed, self._price, self._next_work = seed, 0.0, 0.0
        self.is_hinted: Flags = np.ones(arrays.site_count, np.bool_)
        self.use(arrays)

    def use(self, arrays: LinkArrays) -> None:
        """Start again with other links."""
        self._arrays, self._work_left = arrays, 0.0

    def advance(self, best: ArrayPlan, work: float, remaining_work: float) -> ArrayPlan | None:
        """Search for about `work`, and return a better plan if one was found."""
        if self._work_left < 1:
            self._restart(best, work, remaining_work)
        arrays, cover, state = self._arrays, self._cover, self._cover.state[0]
        self._work_left = min(self._work_left, max(work, remaining_work))
        state["best_cost"] = to_beat = best.cost * (1 - 1e-9)
        work = min(work, self._work_left)
        until = self._progress + (1 - self._progress) * work / self._work_left
        for progress in np.linspace(self._progress, until, _TEMPERATURES):
            share = _HOTTEST * (_COLDEST / _HOTTEST) ** progress
            _anneal(arrays, cover, self.is_hinted, share, work / _TEMPERATURES)
        self._progress, self._price = until, float(state["price"])
        self._work_left -= work
        if state["best_cost"] >= to_beat:
            return None
        start = arrays.site_start[:-1]
        return covering_plan(arrays, spans(start, start + cover.best_level))

    def _restart(self, best: ArrayPlan, work: float, remaining_work: float) -> None:
        arrays, count = self._arrays, self._arrays.site_count
        self._next_work = max(4 * self._next_work, _FIRST_WORK_PER_LINK * arrays.link_count, work)
        is_last = remaining_work < 5 * self._next_work
        self._work_left = max(work, remaining_work if is_last else self._next_work)
        self._progress, self._seed = 0.0, self._seed + 2
        state, (touched, levels) = np.zeros(1, _STATE), np.zeros((2, count), np.int32)
        state["lost"], state["random"] = arrays.weight.sum(), random_state(self._seed)
        state["move"], state["price"] = 1, self._price or best.cost / arrays.weight.sum()
        covers = np.zeros(arrays.user_count, np.int32)
        self._cover = _LevelCover(np.zeros(count, _SITE), covers, state, touched, levels)
        used = arrays.links_of(best.user_site)
        site = arrays.link_site[used := used[used != NONE]]
        np.maximum.at(levels, site, (used + 1 - arrays.site_start[site]).astype(np.int32))
        _load(arrays, self._cover, levels)
