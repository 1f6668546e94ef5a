"""This search anneals a pure cover, where a plan is just a disk for each site.

The moves are those of `moves`: shrink a disk or two, grow one, cover whom that left out, and trim.
Counting the disks over each user, rather than assigning it, makes a move several times quicker.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Records, record_type
from planner.core.jit import inner, int64, lean_kernel
from planner.solver.link_arrays import LinkArrays
from planner.solver.search.rng import below, random_state, shuffle, tolerated_rise, uniform

_MOVES_PER_VISIT = 12  # More keep one place in the cache, and spread the effort less evenly.
# The mix of moves. Those that change little are accepted more often, and get stuck sooner.
_SHRINK_CHANCE = 0.85
_SECOND_SHRINK_CHANCE = 0.3
_CLOSE_CHANCE = 0.1  # That a disk shrinks to nothing.
_BAR_CHANCE = 0.7  # That the first disk to shrink may not grow straight back.
_GROW_CHANCE = 0.6
_HINT_CHANCE = 0.6  # That a growing disk follows a plan of the relaxation.
_SITE = np.dtype(
    [
        ("paid", "f8"),
        ("stop", "i4"),  # The first link outside the disk.
        ("saved_stop", "i4"),
        ("move", "i8"),  # The last move that touched the site, and so set `saved_stop`.
    ],
    align=True,
)
# With one disk over a user, the exclusive-or of their sites names it.
_USER = record_type(i4="disks sites_xor")
_STATE = record_type(f8="change work", i8="move touched uncovered", u8="random")


class CoverDisks(NamedTuple):
    """`CoverDisks` holds each site's disk, and counts the disks over each user."""

    sites: Records
    users: Records
    state: Records
    touched: Indices
    """These are the sites that this move has changed, or may let shrink."""
    uncovered: Indices
    """These are the users whom this move has uncovered."""


def new_disks(arrays: LinkArrays, seed: int) -> CoverDisks:
    """Return a plan with every site off."""
    sites, state = np.zeros(arrays.site_count, _SITE), np.zeros(1, _STATE)
    sites["stop"], state["random"] = arrays.site_start[:-1], random_state(seed)
    touched = np.zeros(arrays.site_count, np.int32)
    uncovered = np.zeros(arrays.user_count, np.int32)
    return CoverDisks(sites, np.zeros(arrays.user_count, _USER), state, touched, uncovered)


@lean_kernel
def load_disks(arrays: LinkArrays, disks: CoverDisks, paid: Floats, was_missed: Flags) -> None:
    """Give each site the reach of `paid`, cover whom that misses, and trim what is not needed."""
    state = disks.state[0]
    _begin_move(state)
    for site in range(len(paid)):
        _resize(arrays, disks, site, paid[site], False)
    for user in range(len(disks.users)):
        if not disks.users[user].disks:
            was_missed[user] = True
            _cover(arrays, disks, user, NONE, 0.0)
    _trim_touched(arrays, disks)


@lean_kernel
def assign_to_disks(
    arrays: LinkArrays, disks: CoverDisks, user_site: Indices, least: Floats
) -> None:
    """Give each user the disk that reaches it most cheaply. `least` starts out infinite."""
    for site in range(len(disks.sites)):
        for link in range(arrays.site_start[site], disks.sites[site].stop):
            user = arrays.link_user[link]
            if arrays.level_cost[link] < least[user]:
                user_site[user], least[user] = site, arrays.level_cost[link]


@lean_kernel
def anneal_disks(
    arrays: LinkArrays, disks: CoverDisks, hints: Floats, temperature: Floats, work: float
) -> None:
    """Anneal for about `work`, in bursts of moves at one place. Each user has a `temperature`."""
    state = disks.state[0]
    stop = state.work + work
    while state.work < stop:
        user = below(state, len(disks.users))
        for _ in range(_MOVES_PER_VISIT):
            _begin_move(state)
            allowed = tolerated_rise(state, temperature[user])
            user = _change_disks(arrays, disks, hints, user)
            _trim_touched(arrays, disks)
            if state.change > allowed:
                _undo(arrays, disks)


@inner
def _change_disks(arrays: LinkArrays, disks: CoverDisks, hints: Floats, user: int) -> int:
    """Shrink a disk or two around the user, or grow one, or both, and return a user nearby."""
    state, barred = disks.state[0], int64(NONE)
    draw = uniform(state)
    if draw < _SHRINK_CHANCE:
        for turn in range(1 + (uniform(state) < _SECOND_SHRINK_CHANCE)):
            site = _site_over(arrays, disks, user)
            if site == NONE or not disks.sites[site].paid:
                break
            start, stop = arrays.site_start[site], disks.sites[site].stop
            depth = (
                stop - start if uniform(state) < _CLOSE_CHANCE else (stop - start) ** uniform(state)
            )
            paid = arrays.level_cost[stop - int(depth)] * (1 - 1e-12)
            _resize(arrays, disks, site, paid, True)
            barred = site if turn == 0 and uniform(state) < _BAR_CHANCE else barred
            if state.uncovered:
                user = int64(disks.uncovered[below(state, state.uncovered)])
    if draw > 1 - _GROW_CHANCE:
        _grow_towards(arrays, disks, hints, user, barred)
    noise = uniform(state)
    if uniform(state) < 0.5:
        shuffle(state, disks.uncovered, state.uncovered)
    for uncovered in disks.uncovered[: state.uncovered]:
        if not disks.users[uncovered].disks:
            _cover(arrays, disks, int64(uncovered), barred, noise)
    site = _site_over(arrays, disks, user)
    start = arrays.site_start[site]
    return int64(arrays.link_user[start + below(state, disks.sites[site].stop - start)])


@inner
def _site_over(arrays: LinkArrays, disks: CoverDisks, user: int) -> int:
    """Return a site whose disk holds the user, or failing that one that is on and nearly does."""
    if disks.users[user].disks == 1:
        return int64(disks.users[user].sites_xor)
    state, chosen, least = disks.state[0], int64(NONE), np.inf
    for link in arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]:
        site = disks.sites[arrays.link_site[link]]
        state.work += 3
        if link < site.stop:
            rank = -uniform(state)
        elif site.paid and site.move != state.move:
            rank = (arrays.level_cost[link] - site.paid) * uniform(state)
        else:
            continue
        if rank < least:
            chosen, least = int64(arrays.link_site[link]), rank
    return chosen


@inner
def _grow_towards(
    arrays: LinkArrays, disks: CoverDisks, hints: Floats, user: int, barred: int
) -> None:
    """Stretch a disk over the user: one that a relaxed plan has there, or else a cheap one."""
    state = disks.state[0]
    links = arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]
    follows_hint = len(hints) > 0 and uniform(state) < _HINT_CHANCE
    hint = below(state, len(hints))
    chosen, least, paid = int64(NONE), np.inf, 0.0
    state.work += 5 * len(links)
    for link in links:
        site = arrays.link_site[link]
        if link < disks.sites[site].stop or site == barred:
            continue
        wanted = hints[hint, site] if follows_hint else arrays.level_cost[link]
        if wanted >= arrays.level_cost[link]:
            rank = (wanted - disks.sites[site].paid) * uniform(state) ** 2
            if rank < least:
                chosen, least, paid = int64(site), rank, wanted
    if chosen != NONE:
        if not follows_hint and uniform(state) < 0.5:
            paid += (paid - disks.sites[chosen].paid) * uniform(state)
        _resize(arrays, disks, chosen, paid, False)


@inner
def _cover(arrays: LinkArrays, disks: CoverDisks, user: int, barred: int, noise: float) -> None:
    """Grow whichever disk takes the user in most cheaply; the barred one only if it must."""
    state, chosen, least = disks.state[0], 0, np.inf
    links = arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]
    state.work += 10 + 2 * len(links)
    for signed_link in links:
        link = np.uint32(signed_link)
        site = np.uint32(arrays.link_site[link])
        growth = arrays.level_cost[link] - disks.sites[site].paid
        if growth < least:
            growth = 1e300 if site == barred else growth * (1 + noise * uniform(state))
            if growth < least:
                chosen, least = signed_link, growth
    _resize(arrays, disks, int64(arrays.link_site[chosen]), arrays.level_cost[chosen], False)


@inner
def _trim_touched(arrays: LinkArrays, disks: CoverDisks) -> None:
    """Trim the touched disks. Those that grew go last, or they would give their gain back."""
    state = disks.state[0]
    shuffle(state, disks.touched, state.touched)
    for has_grown in (False, True):
        for site_row in disks.touched[: state.touched]:
            site, start = disks.sites[site_row], arrays.site_start[site_row]
            if (site.stop > site.saved_stop) != has_grown or not site.paid:
                continue
            link = site.stop - 1
            while link >= start and disks.users[np.uint32(arrays.link_user[link])].disks > 1:
                link -= 1
            state.work += 5 + site.stop - link
            needed = arrays.level_cost[link] if link >= start else 0.0
            if needed < site.paid:
                _resize(arrays, disks, int64(site_row), needed, False)


@inner
def _begin_move(state: Records) -> None:
    state.move += 1
    state.touched, state.uncovered, state.change = 0, 0, 0.0
    state.work += 80


@inner
def _touch(disks: CoverDisks, site_row: int) -> None:
    state, site = disks.state[0], disks.sites[site_row]
    if site.move != state.move:
        site.move, site.saved_stop = state.move, site.stop
        disks.touched[state.touched] = site_row
        state.touched += 1


@inner
def _resize(
    arrays: LinkArrays, disks: CoverDisks, site_row: int, paid: float, note_uncovered: bool
) -> None:
    """Make the disk hold exactly the links that cost no more than `paid`."""
    state, site = disks.state[0], disks.sites[site_row]
    start, end = arrays.site_start[site_row], arrays.site_start[site_row + 1]
    _touch(disks, site_row)
    stop = int64(site.stop)
    while stop < end and arrays.level_cost[np.uint32(stop)] <= paid:
        user = disks.users[np.uint32(arrays.link_user[np.uint32(stop)])]
        if user.disks == 1:
            _touch(disks, int64(user.sites_xor))
        user.disks += 1
        user.sites_xor ^= site_row
        stop += 1
    while stop > start and arrays.level_cost[np.uint32(stop - 1)] > paid:
        stop -= 1
        user_row = np.uint32(arrays.link_user[np.uint32(stop)])
        user = disks.users[user_row]
        user.disks -= 1
        user.sites_xor ^= site_row
        if note_uncovered and not user.disks:
            disks.uncovered[state.uncovered] = user_row
            state.uncovered += 1
    paid = arrays.level_cost[stop - 1] if stop > start else 0.0
    state.work += 20 + 3 * abs(stop - site.stop)
    state.change += paid - site.paid
    site.stop, site.paid = stop, paid


@inner
def _undo(arrays: LinkArrays, disks: CoverDisks) -> None:
    for site_row in disks.touched[: disks.state[0].touched]:
        site = disks.sites[site_row]
        if site.stop == site.saved_stop:
            continue
        change = 1 if site.saved_stop > site.stop else -1
        for link in range(min(site.stop, site.saved_stop), max(site.stop, site.saved_stop)):
            user = disks.users[np.uint32(arrays.link_user[np.uint32(link)])]
            user.disks += change
            user.sites_xor ^= site_row
        site.stop = site.saved_stop
        is_on = site.stop > arrays.site_start[site_row]
        site.paid = arrays.level_cost[site.stop - 1] if is_on else 0.0
