"""The moves of the search: eject lighter users, or fly another UAV in place of one."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from planner.core.arrays import Flags
from planner.core.jit import inner, kernel
from planner.models.uav.search.books import (
    LOGGED,
    NOTHING,
    WORK,
    Books,
    Indices,
    commit,
    ground,
    launch,
    move,
    row,
    undo,
)
from planner.models.uav.search.chains import Chains, forget_failures, place_by_chain

_SWAPS = 4
"""Tried for a user before it ejects others."""
_RIVALS = 4
"""UAVs that are compared, to choose the one that a swap grounds."""
_FAR_SHARE = 0.15
"""Of swaps that ground a UAV anywhere, and so move it to the area that needs it more."""


class Temper(NamedTuple):
    growth: float
    """What a user gains in weight each time that it fails to be placed."""
    heat: float
    """The typical rise in the waiting weight that a move is allowed."""


@kernel
def adopt(books: Books, flying: Flags, user_site: Indices) -> None:
    """Make the books show this plan."""
    for site in range(len(flying)):
        if flying[site] and not books.flying[site]:
            launch(books, site)
        elif books.flying[site] and not flying[site]:
            ground(books, site)
    for user in range(len(user_site)):
        move(books, user, user_site[user])
    commit(books)


@kernel
def serve_waiting(books: Books, chains: Chains, temper: Temper, work: int, rng: Generator) -> None:
    """Change the fleet but not its size, until nobody waits or this much work is done."""
    fleet = np.flatnonzero(books.flying & ~books.forced_on).astype(np.int32)
    books.counters[WORK] = 0
    while books.members.size[books.pool] and books.counters[WORK] < work:
        user = _any_of(row(books.members, books.pool), rng)
        forget_failures(chains)
        if not place_by_chain(books, chains, user) and books.options.size[user]:
            books.weight[user] += temper.growth
            for _ in range(_SWAPS if len(fleet) else 0):
                if books.user_site[user] == books.pool:
                    _try_swap(books, chains, fleet, user, temper, rng)
            if books.user_site[user] == books.pool and books.flying_options.size[user]:
                _try_ejection(books, chains, user, _allowance(temper, rng), rng)
        commit(books)


@inner
def _any_of(items: Indices, rng: Generator) -> int:
    return int(items[int(rng.random() * len(items))])


@inner
def _allowance(temper: Temper, rng: Generator) -> float:
    return 1e-9 - temper.heat * math.log(1 - rng.random())


@inner
def _try_ejection(
    books: Books, chains: Chains, user: int, allowance: float, rng: Generator
) -> None:
    """Serve a user in place of those who weigh least for the room that they make."""
    site = _any_of(row(books.flying_options, user), rng)
    while books.demand_mhz[user] > books.room_mhz[site]:
        lacking_mhz = books.demand_mhz[user] - books.room_mhz[site]
        lightest, least = NOTHING, np.inf
        for member in row(books.members, site):
            freed_mhz = min(books.demand_mhz[member], lacking_mhz)
            weight = books.weight[member] * (1 + 0.3 * rng.random())
            if weight < least * freed_mhz:
                lightest, least = member, weight / freed_mhz
        books.counters[WORK] += 2 * books.members.size[site]
        if lightest == NOTHING:
            undo(books)
            return
        move(books, lightest, books.pool)
    ejected = books.counters[LOGGED]
    move(books, user, site)
    forget_failures(chains)
    if not _place_logged(books, chains, ejected, allowance + books.weight[user]):
        undo(books)


@inner
def _try_swap(
    books: Books, chains: Chains, fleet: Indices, user: int, temper: Temper, rng: Generator
) -> None:
    """Launch a UAV near a waiting user, ground another, and keep the change if it is no worse."""
    new = _any_of(row(books.options, _user_near(books, user, rng)), rng)
    if books.flying[new]:
        return
    launch(books, new)
    old, stranded = _least_missed(books, fleet, new, rng)
    allowance = _allowance(temper, rng)
    hope = books.weight[user]
    for other in row(books.reached, new):
        if books.user_site[other] == books.pool and other != user:
            hope += books.weight[other]
    if stranded > hope + allowance:
        ground(books, new)
        return

    ground(books, old)
    while books.members.size[old]:
        move(books, _any_of(row(books.members, old), rng), books.pool)
    released = books.counters[LOGGED]
    forget_failures(chains)
    # Those with no other UAV go first, or others might take their room.
    for other in books.log[:released]:
        if books.flying_options.size[other] == 1:
            place_by_chain(books, chains, other)
    if place_by_chain(books, chains, user):
        allowance += books.weight[user]
    for other in row(books.reached, new):
        waited = books.user_site[other] == books.pool and books.came_from[other] == NOTHING
        if waited and place_by_chain(books, chains, other):
            allowance += books.weight[other]
    if _place_logged(books, chains, released, allowance):
        commit(books)
        for place in range(len(fleet)):
            if fleet[place] == old:
                fleet[place] = new
    else:
        undo(books)
        launch(books, old)
        ground(books, new)


@inner
def _place_logged(books: Books, chains: Chains, count: int, allowance: float) -> bool:
    """Serve the first users of the log. False once those who must wait outweigh the allowance."""
    for user in books.log[:count]:
        if books.user_site[user] == books.pool and not place_by_chain(books, chains, user):
            allowance -= books.weight[user]
            if allowance < 0:
                return False
    return True


@inner
def _user_near(books: Books, user: int, rng: Generator) -> int:
    """A short random walk through full UAVs: relief for any of them may make room for `user`."""
    while books.flying_options.size[user] and rng.random() < 0.6:
        user = _any_of(row(books.reached, _any_of(row(books.flying_options, user), rng)), rng)
    return user


@inner
def _least_missed(books: Books, fleet: Indices, new: int, rng: Generator) -> tuple[int, float]:
    """Of a few UAVs, the one with the least weight that no other reaches, and that weight."""
    anywhere = rng.random() < _FAR_SHARE
    best, least = NOTHING, np.inf
    for _ in range(_RIVALS):
        site = int(books.user_site[_any_of(row(books.reached, new), rng)])
        if anywhere or site == books.pool or books.forced_on[site]:
            site = _any_of(fleet, rng)
        stranded = 0.0
        for user in row(books.members, site):
            stranded += books.weight[user] * (books.flying_options.size[user] == 1)
        books.counters[WORK] += 1 + books.members.size[site]
        if stranded < least:
            best, least = site, stranded
    return best, least
