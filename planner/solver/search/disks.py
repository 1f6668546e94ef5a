"""A plan with no capacities and no link costs is just a disk per site: kernels that edit one.

Counting the disks over each user, rather than assigning it, makes a move several times quicker.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Records
from planner.core.jit import inner, int64, lean_kernel
from planner.solver.network import Network
from planner.solver.search.assignment import below, random_state, shuffle, uniform

_MOVES_PER_VISIT = 12
_SHRINK_CHANCE = 0.85
_SECOND_SHRINK_CHANCE = 0.3
_CLOSE_CHANCE = 0.1
_BAR_CHANCE = 0.7  # That the first disk to shrink may not grow straight back.
_GROW_CHANCE = 0.6
_HINT_CHANCE = 0.6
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
_USER = np.dtype([("disks", "i4"), ("sites_xor", "i4")], align=True)
_TOTALS = np.dtype(
    [
        *[(name, "f8") for name in ("change", "work")],
        *[(name, "i8") for name in ("move", "touched", "bare")],
        ("random", "u8"),
    ],
    align=True,
)


class Disks(NamedTuple):
    sites: Records
    users: Records
    totals: Records
    touched: Indices
    """The sites that this move has changed, or may let shrink."""
    bare: Indices
    """The users whom this move has uncovered."""


def new_disks(network: Network, seed: int) -> Disks:
    sites, totals = np.zeros(network.site_count, _SITE), np.zeros(1, _TOTALS)
    sites["stop"], totals["random"] = network.site_start[:-1], random_state(seed)
    touched, bare = np.zeros(network.site_count, np.int32), np.zeros(network.user_count, np.int32)
    return Disks(sites, np.zeros(network.user_count, _USER), totals, touched, bare)


@lean_kernel
def load_disks(network: Network, disks: Disks, paid: Floats, was_missed: Flags) -> None:
    """Give each site the reach of `paid`, cover whom that misses, and trim what is not needed."""
    totals = disks.totals[0]
    _begin_move(totals)
    for site in range(len(paid)):
        _resize(network, disks, site, paid[site], False)
    for user in range(len(disks.users)):
        if not disks.users[user].disks:
            was_missed[user] = True
            _cover(network, disks, user, NONE, 0.0)
    _trim_touched(network, disks)


@lean_kernel
def assign_to_disks(network: Network, disks: Disks, user_site: Indices, least: Floats) -> None:
    """Give each user the disk that reaches it most cheaply. `least` starts out infinite."""
    for site in range(len(disks.sites)):
        for link in range(network.site_start[site], disks.sites[site].stop):
            user = network.link_user[link]
            if network.link_open[link] < least[user]:
                user_site[user], least[user] = site, network.link_open[link]


@lean_kernel
def anneal_disks(
    network: Network, disks: Disks, hints: Floats, temperature: Floats, work: float
) -> None:
    """`temperature` is per user. Moves come in bursts at one place, to keep it in the cache."""
    totals = disks.totals[0]
    stop = totals.work + work
    while totals.work < stop:
        user = below(totals, len(disks.users))
        for _ in range(_MOVES_PER_VISIT):
            _begin_move(totals)
            allowed = -temperature[user] * math.log(1 - uniform(totals))
            user = _change_disks(network, disks, hints, user)
            _trim_touched(network, disks)
            if totals.change > allowed:
                _undo(network, disks)


@inner
def _change_disks(network: Network, disks: Disks, hints: Floats, user: int) -> int:
    """Shrink a disk or two around the user, or grow one, or both. Returns a user nearby."""
    totals, barred = disks.totals[0], int64(NONE)
    draw = uniform(totals)
    if draw < _SHRINK_CHANCE:
        for turn in range(1 + (uniform(totals) < _SECOND_SHRINK_CHANCE)):
            site = _site_over(network, disks, user)
            if site == NONE or not disks.sites[site].paid:
                break
            start, stop = network.site_start[site], disks.sites[site].stop
            depth = (
                stop - start
                if uniform(totals) < _CLOSE_CHANCE
                else (stop - start) ** uniform(totals)
            )
            paid = network.link_open[stop - int(depth)] * (1 - 1e-12)
            _resize(network, disks, site, paid, True)
            barred = site if turn == 0 and uniform(totals) < _BAR_CHANCE else barred
            if totals.bare:
                user = int64(disks.bare[below(totals, totals.bare)])
    if draw > 1 - _GROW_CHANCE:
        _grow_towards(network, disks, hints, user, barred)
    noise = uniform(totals)
    if uniform(totals) < 0.5:
        shuffle(totals, disks.bare, totals.bare)
    for bare in disks.bare[: totals.bare]:
        if not disks.users[bare].disks:
            _cover(network, disks, int64(bare), barred, noise)
    site = _site_over(network, disks, user)
    start = network.site_start[site]
    return int64(network.link_user[start + below(totals, disks.sites[site].stop - start)])


@inner
def _site_over(network: Network, disks: Disks, user: int) -> int:
    """A site whose disk holds the user, or failing that one that is on and nearly does."""
    if disks.users[user].disks == 1:
        return int64(disks.users[user].sites_xor)
    totals, chosen, least = disks.totals[0], int64(NONE), np.inf
    for link in network.user_links[network.user_start[user] : network.user_start[user + 1]]:
        site = disks.sites[network.link_site[link]]
        totals.work += 3
        if link < site.stop:
            rank = -uniform(totals)
        elif site.paid and site.move != totals.move:
            rank = (network.link_open[link] - site.paid) * uniform(totals)
        else:
            continue
        if rank < least:
            chosen, least = int64(network.link_site[link]), rank
    return chosen


@inner
def _grow_towards(network: Network, disks: Disks, hints: Floats, user: int, barred: int) -> None:
    """Stretch a disk over the user: one that a relaxed plan has there, or else a cheap one."""
    totals = disks.totals[0]
    links = network.user_links[network.user_start[user] : network.user_start[user + 1]]
    follows_hint = len(hints) > 0 and uniform(totals) < _HINT_CHANCE
    hint = below(totals, len(hints))
    chosen, least, paid = int64(NONE), np.inf, 0.0
    totals.work += 5 * len(links)
    for link in links:
        site = network.link_site[link]
        if link < disks.sites[site].stop or site == barred:
            continue
        wanted = hints[hint, site] if follows_hint else network.link_open[link]
        if wanted >= network.link_open[link]:
            rank = (wanted - disks.sites[site].paid) * uniform(totals) ** 2
            if rank < least:
                chosen, least, paid = int64(site), rank, wanted
    if chosen != NONE:
        if not follows_hint and uniform(totals) < 0.5:
            paid += (paid - disks.sites[chosen].paid) * uniform(totals)
        _resize(network, disks, chosen, paid, False)


@inner
def _cover(network: Network, disks: Disks, user: int, barred: int, noise: float) -> None:
    """Grow whichever disk takes the user in most cheaply; the barred one only if it must."""
    totals, chosen, least = disks.totals[0], 0, np.inf
    links = network.user_links[network.user_start[user] : network.user_start[user + 1]]
    totals.work += 10 + 2 * len(links)
    for signed_link in links:
        link = np.uint32(signed_link)
        site = np.uint32(network.link_site[link])
        growth = network.link_open[link] - disks.sites[site].paid
        if growth < least:
            growth = 1e300 if site == barred else growth * (1 + noise * uniform(totals))
            if growth < least:
                chosen, least = signed_link, growth
    _resize(network, disks, int64(network.link_site[chosen]), network.link_open[chosen], False)


@inner
def _trim_touched(network: Network, disks: Disks) -> None:
    """Disks that grew are trimmed last, or they would just give their gain back."""
    totals = disks.totals[0]
    shuffle(totals, disks.touched, totals.touched)
    for has_grown in (False, True):
        for site_row in disks.touched[: totals.touched]:
            site, start = disks.sites[site_row], network.site_start[site_row]
            if (site.stop > site.saved_stop) != has_grown or not site.paid:
                continue
            link = site.stop - 1
            while link >= start and disks.users[np.uint32(network.link_user[link])].disks > 1:
                link -= 1
            totals.work += 5 + site.stop - link
            needed = network.link_open[link] if link >= start else 0.0
            if needed < site.paid:
                _resize(network, disks, int64(site_row), needed, False)


@inner
def _begin_move(totals: Records) -> None:
    totals.move += 1
    totals.touched, totals.bare, totals.change = 0, 0, 0.0
    totals.work += 80


@inner
def _touch(disks: Disks, site_row: int) -> None:
    totals, site = disks.totals[0], disks.sites[site_row]
    if site.move != totals.move:
        site.move, site.saved_stop = totals.move, site.stop
        disks.touched[totals.touched] = site_row
        totals.touched += 1


@inner
def _resize(network: Network, disks: Disks, site_row: int, paid: float, note_bare: bool) -> None:
    """Make the disk hold exactly the links that cost no more than `paid`."""
    totals, site = disks.totals[0], disks.sites[site_row]
    start, end = network.site_start[site_row], network.site_start[site_row + 1]
    _touch(disks, site_row)
    stop = int64(site.stop)
    while stop < end and network.link_open[np.uint32(stop)] <= paid:
        user = disks.users[np.uint32(network.link_user[np.uint32(stop)])]
        if user.disks == 1:
            _touch(disks, int64(user.sites_xor))
        user.disks += 1
        user.sites_xor ^= site_row
        stop += 1
    while stop > start and network.link_open[np.uint32(stop - 1)] > paid:
        stop -= 1
        user_row = np.uint32(network.link_user[np.uint32(stop)])
        user = disks.users[user_row]
        user.disks -= 1
        user.sites_xor ^= site_row
        if note_bare and not user.disks:
            disks.bare[totals.bare] = user_row
            totals.bare += 1
    paid = network.link_open[stop - 1] if stop > start else 0.0
    totals.work += 20 + 3 * abs(stop - site.stop)
    totals.change += paid - site.paid
    site.stop, site.paid = stop, paid


@inner
def _undo(network: Network, disks: Disks) -> None:
    for site_row in disks.touched[: disks.totals[0].touched]:
        site = disks.sites[site_row]
        if site.stop == site.saved_stop:
            continue
        change = 1 if site.saved_stop > site.stop else -1
        for link in range(min(site.stop, site.saved_stop), max(site.stop, site.saved_stop)):
            user = disks.users[np.uint32(network.link_user[np.uint32(link)])]
            user.disks += change
            user.sites_xor ^= site_row
        site.stop = site.saved_stop
        is_on = site.stop > network.site_start[site_row]
        site.paid = network.link_open[site.stop - 1] if is_on else 0.0
