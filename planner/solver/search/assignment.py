"""The search's working plan, and the edits to it that a move can take back."""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Floats, Indices, Records
from planner.core.jit import inner, int64
from planner.solver.heap import new_heap
from planner.solver.network import Network

NO_LIMIT = 2**31 - 1

_SITE = np.dtype(
    [
        ("room", "f8"),
        ("paid", "f8"),  # Links that cost no more to open than this count as free.
        ("limit", "i4"),  # No user may join over a later link.
        ("top", "i4"),  # The furthest link in use.
        ("chain", "i8"),  # The last chain search that came here, and then what it found:
        ("entry_cost", "f8"),
        ("entry_demand", "f8"),
        ("opened_demand", "f8"),
        ("cost", "f8"),
        ("first_user", "i4"),
        ("saved_top", "i4"),
        ("move", "i8"),  # The last move that touched the site, and so set the saved fields.
        ("saved_room", "f8"),
        ("saved_cost", "f8"),
    ],
    align=True,
)
_USER = np.dtype(
    [
        ("link", "i4"),
        ("next", "i4"),
        ("previous", "i4"),  # For an unserved user, its place in `unserved`.
        ("saved_link", "i4"),
        ("pushed_by", "i4"),  # The link of the user who takes its place in a chain.
        ("chain", "i8"),
        ("move", "i8"),
    ],
    align=True,
)
_TOTALS = np.dtype(
    [
        *[(name, "f8") for name in ("cost", "unserved_weight", "saved_weight", "work")],
        *[(name, "f8") for name in ("shortfall_price", "drop_price", "noise", "chain_cost")],
        *[(name, "f8") for name in ("waiting_weight", "chain_effort", "best_cost", "best_excess")],
        *[(name, "i8") for name in ("unserved", "sites_on", "touched", "moved", "waiting")],
        *[(name, "i8") for name in ("move", "chain", "chain_user", "chain_link", "queued")],
        ("random", "u8"),
    ],
    align=True,
)


class Assignment(NamedTuple):
    sites: Records
    users: Records
    totals: Records
    """One record. Its `unserved`, `touched`, `moved` and `waiting` count the arrays below."""
    unserved: Indices
    touched: Indices
    """The sites that this move has changed."""
    moved: Indices
    waiting: Indices
    """The users whom this move has yet to place."""
    guide_cost: Floats
    """Link costs less the likely upgrade savings; empty when links are free."""
    heap: Records


def new_assignment(network: Network, seed: int) -> Assignment:
    """A plan that serves nobody."""
    user_count = network.user_count
    sites, users = np.zeros(network.site_count, _SITE), np.zeros(user_count, _USER)
    sites["room"], sites["limit"] = network.capacity, NO_LIMIT
    sites["top"] = sites["first_user"] = users["link"] = NONE
    users["previous"] = np.arange(user_count)
    totals = np.zeros(1, _TOTALS)
    totals["unserved"], totals["unserved_weight"] = user_count, network.weight.sum()
    totals["random"] = random_state(seed)
    return Assignment(
        sites=sites,
        users=users,
        totals=totals,
        unserved=np.arange(user_count, dtype=np.int32),
        touched=np.zeros(network.site_count, np.int32),
        moved=np.zeros(user_count, np.int32),
        waiting=np.zeros(user_count, np.int32),
        guide_cost=network.link_cost,
        heap=new_heap(user_count + 4 * network.site_count),
    )


def random_state(seed: int) -> np.uint64:
    """For the `random` field that `uniform` draws on."""
    return np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] | np.uint64(1))


@inner
def uniform(totals: Records) -> float:
    """A random number from 0 to just under 1, by Marsaglia's xorshift."""
    bits = totals.random
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    totals.random = bits
    return int64(bits >> np.uint64(11)) * 2.0**-53


@inner
def below(totals: Records, count: int) -> int:
    return int(uniform(totals) * count)


@inner
def shuffle(totals: Records, values: Indices, count: int) -> None:
    for place in range(1, count):
        other = below(totals, place + 1)
        values[place], values[other] = values[other], values[place]


@inner
def open_cost(link_open: Floats, top: int) -> float:
    return link_open[top] if top != NONE else 0.0


@inner
def excess_weight(network: Network, totals: Records) -> float:
    """The unserved weight beyond what may be left out."""
    return max(0.0, totals.unserved_weight - network.spare_weight) if totals.unserved else 0.0


@inner
def begin_move(totals: Records) -> None:
    totals.move += 1
    totals.touched = totals.moved = totals.waiting = 0
    totals.saved_weight, totals.waiting_weight = totals.unserved_weight, 0.0


@inner
def touch(plan: Assignment, site_row: int) -> None:
    totals, site = plan.totals[0], plan.sites[site_row]
    if site.move != totals.move:
        site.move = totals.move
        site.saved_top, site.saved_room, site.saved_cost = site.top, site.room, site.cost
        plan.touched[totals.touched] = site_row
        totals.touched += 1


@inner
def reassign(network: Network, plan: Assignment, user_row: int, link: int) -> None:
    """Serve a user over `link`, or not at all if it is NONE. Capacity is the caller's care."""
    totals, user = plan.totals[0], plan.users[user_row]
    totals.work += 25
    if user.move != totals.move:
        user.move, user.saved_link = totals.move, user.link
        plan.moved[totals.moved] = user_row
        totals.moved += 1

    old_link, user.link = user.link, NONE
    if old_link == NONE:
        totals.unserved -= 1
        totals.unserved_weight -= network.weight[user_row]
        last = plan.unserved[totals.unserved]
        plan.unserved[user.previous], plan.users[last].previous = last, user.previous
    else:
        site_row = network.link_site[old_link]
        touch(plan, site_row)
        site = plan.sites[site_row]
        site.room += network.demand[user_row]
        if user.previous == NONE:
            site.first_user = user.next
        else:
            plan.users[user.previous].next = user.next
        if user.next != NONE:
            plan.users[user.next].previous = user.previous
        if site.first_user == NONE:
            site.top = NONE
            totals.sites_on -= not network.always_on[site_row]
        else:
            while plan.users[network.link_user[site.top]].link != site.top:
                site.top -= 1

    user.link = link
    if link == NONE:
        plan.unserved[totals.unserved], user.previous = user_row, totals.unserved
        totals.unserved += 1
        totals.unserved_weight += network.weight[user_row]
    else:
        site_row = network.link_site[link]
        touch(plan, site_row)
        site = plan.sites[site_row]
        site.room -= network.demand[user_row]
        if site.first_user == NONE:
            totals.sites_on += not network.always_on[site_row]
        else:
            plan.users[site.first_user].previous = user_row
        user.next, user.previous, site.first_user = site.first_user, NONE, user_row
        site.top = max(site.top, link)
        site.paid = max(site.paid, network.link_open[link])


@inner
def undo_move(network: Network, plan: Assignment) -> None:
    totals = plan.totals[0]
    for user in plan.moved[: totals.moved]:
        if plan.users[user].link != plan.users[user].saved_link:
            reassign(network, plan, int64(user), int64(plan.users[user].saved_link))
    totals.unserved_weight = totals.saved_weight
    for site_row in plan.touched[: totals.touched]:
        site = plan.sites[site_row]
        site.room, site.cost, site.limit = site.saved_room, site.saved_cost, NO_LIMIT
        site.paid = open_cost(network.link_open, site.top)
