"""The search edits a working plan, in ways that a move can take back."""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Floats, Indices, Records, record_type
from planner.core.jit import inner, int64
from planner.solver.heap import new_heap
from planner.solver.link_arrays import LinkArrays
from planner.solver.search.rng import random_state

NO_LIMIT = 2**31 - 1

_SITE = np.dtype(
    [
        ("room", "f8"),
        ("paid", "f8"),  # Links that cost no more to open than this count as free.
        ("limit", "i4"),  # No user may join over a later link.
        ("on_mast", "i4"),  # The sites that are on, on the mast of this number.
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
        ("previous", "i4"),  # With `next`, its neighbours in its site's list of users.
        ("place", "i4"),  # In `unserved`, while it has no link.
        ("saved_link", "i4"),
        ("pushed_by", "i4"),  # The link of the user who takes its place in a chain.
        ("chain", "i8"),
        ("move", "i8"),
    ],
    align=True,
)


_STATE = np.dtype(
    [
        ("totals", record_type(f8="cost unserved_weight spent", i8="unserved sites_on")),
        # The move under way: the weight unserved before it, and how much of each list it uses.
        ("move", record_type(f8="saved_weight waiting_weight", i8="number touched moved waiting")),
        # The chain search under way: its limits, and the cheapest end that it has found.
        ("chain", record_type(f8="effort noise drop_price cost", i8="number user link queued")),
        ("annealing", record_type(f8="shortfall_price best_cost best_excess")),
        ("work", "f8"),
        ("random", "u8"),
    ],
    align=True,
)


class WorkingPlan(NamedTuple):
    """A `WorkingPlan` is a plan as records that kernels edit, with a log of the current move."""

    sites: Records
    users: Records
    state: Records
    """This record's `unserved`, `touched`, `moved` and `waiting` count the arrays below."""
    unserved: Indices
    touched: Indices
    """These are the sites that this move has changed."""
    moved: Indices
    waiting: Indices
    """These are the users whom this move has yet to place."""
    guide_cost: Floats
    """These are link costs less the likely upgrade savings. It is empty when links are free."""
    heap: Records


def new_working_plan(arrays: LinkArrays, seed: int) -> WorkingPlan:
    """Return a plan that serves nobody."""
    user_count = arrays.user_count
    sites, users = np.zeros(arrays.site_count, _SITE), np.zeros(user_count, _USER)
    sites["room"], sites["limit"] = arrays.capacity, NO_LIMIT
    sites["top"] = sites["first_user"] = users["link"] = NONE
    users["place"] = np.arange(user_count)
    state = np.zeros(1, _STATE)
    state["totals"]["unserved"] = user_count
    state["totals"]["unserved_weight"] = arrays.weight.sum()
    state["random"] = random_state(seed)
    return WorkingPlan(
        sites=sites,
        users=users,
        state=state,
        unserved=np.arange(user_count, dtype=np.int32),
        touched=np.zeros(arrays.site_count, np.int32),
        moved=np.zeros(user_count, np.int32),
        waiting=np.zeros(user_count, np.int32),
        guide_cost=arrays.link_cost,
        heap=new_heap(user_count + 4 * arrays.site_count),
    )


@inner
def open_cost(level_cost: Floats, top: int) -> float:
    """Return what a site costs with `top` as its furthest link, or 0 if it has none."""
    return level_cost[top] if top != NONE else 0.0


@inner
def excess_weight(arrays: LinkArrays, state: Records) -> float:
    """Return the unserved weight beyond what may be left out."""
    return (
        max(0.0, state.totals.unserved_weight - arrays.spare_weight)
        if state.totals.unserved
        else 0.0
    )


@inner
def begin_move(state: Records) -> None:
    """Clear the log for a new move."""
    state.move.number += 1
    state.move.touched = state.move.moved = state.move.waiting = 0
    state.move.saved_weight, state.move.waiting_weight = state.totals.unserved_weight, 0.0


@inner
def touch(plan: WorkingPlan, site_row: int) -> None:
    """Save a site's state the first time that a move changes it."""
    state, site = plan.state[0], plan.sites[site_row]
    if site.move != state.move.number:
        site.move = state.move.number
        site.saved_top, site.saved_room, site.saved_cost = site.top, site.room, site.cost
        plan.touched[state.move.touched] = site_row
        state.move.touched += 1


@inner
def may_join(arrays: LinkArrays, plan: WorkingPlan, user: int, site_row: int) -> bool:
    """Return whether the limits on sites, and its group's masts, let a user use the site."""
    totals, mast = plan.state[0].totals, arrays.mast[site_row]
    if plan.sites[site_row].first_user == NONE and not arrays.always_on[site_row]:
        if totals.sites_on >= arrays.max_sites:
            return False
        if totals.spent + arrays.build_cost[site_row] > arrays.budget:
            return False
        if arrays.is_exclusive and plan.sites[mast].on_mast:
            return False
    group = arrays.backup_group
    if not len(group) or group[user] == NONE:
        return True
    other = user
    while other and group[other - 1] == group[user]:
        other -= 1
    while other < len(group) and group[other] == group[user]:
        link = plan.users[other].link
        if other != user and link != NONE and arrays.mast[arrays.link_site[link]] == mast:
            return False
        other += 1
    return True


@inner
def _count_on(arrays: LinkArrays, plan: WorkingPlan, site_row: int, change: int) -> None:
    if not arrays.always_on[site_row]:
        plan.state[0].totals.sites_on += change
        plan.state[0].totals.spent += change * arrays.build_cost[site_row]
        plan.sites[arrays.mast[site_row]].on_mast += change


@inner
def reassign(arrays: LinkArrays, plan: WorkingPlan, user_row: int, link: int) -> None:
    """Serve a user over `link`, or not at all if it is NONE. Capacity is the caller's care."""
    state, user = plan.state[0], plan.users[user_row]
    state.work += 25
    if user.move != state.move.number:
        user.move, user.saved_link = state.move.number, user.link
        plan.moved[state.move.moved] = user_row
        state.move.moved += 1

    old_link, user.link = user.link, NONE
    if old_link == NONE:
        state.totals.unserved -= 1
        state.totals.unserved_weight -= arrays.weight[user_row]
        last = plan.unserved[state.totals.unserved]
        plan.unserved[user.place], plan.users[last].place = last, user.place
    else:
        site_row = arrays.link_site[old_link]
        touch(plan, site_row)
        site = plan.sites[site_row]
        site.room += arrays.demand[user_row]
        if user.previous == NONE:
            site.first_user = user.next
        else:
            plan.users[user.previous].next = user.next
        if user.next != NONE:
            plan.users[user.next].previous = user.previous
        if site.first_user == NONE:
            site.top = NONE
            _count_on(arrays, plan, int64(site_row), int64(-1))
        else:
            while plan.users[arrays.link_user[site.top]].link != site.top:
                site.top -= 1

    user.link = link
    if link == NONE:
        plan.unserved[state.totals.unserved], user.place = user_row, state.totals.unserved
        state.totals.unserved += 1
        state.totals.unserved_weight += arrays.weight[user_row]
    else:
        site_row = arrays.link_site[link]
        touch(plan, site_row)
        site = plan.sites[site_row]
        site.room -= arrays.demand[user_row]
        if site.first_user == NONE:
            _count_on(arrays, plan, int64(site_row), int64(1))
        else:
            plan.users[site.first_user].previous = user_row
        user.next, user.previous, site.first_user = site.first_user, NONE, user_row
        site.top = max(site.top, link)
        site.paid = max(site.paid, arrays.level_cost[link])


@inner
def undo_move(arrays: LinkArrays, plan: WorkingPlan) -> None:
    """Put every user and site back as it was when the move began."""
    state = plan.state[0]
    for user in plan.moved[: state.move.moved]:
        if plan.users[user].link != plan.users[user].saved_link:
            reassign(arrays, plan, int64(user), int64(plan.users[user].saved_link))
    state.totals.unserved_weight = state.move.saved_weight
    for site_row in plan.touched[: state.move.touched]:
        site = plan.sites[site_row]
        site.room, site.cost, site.limit = site.saved_room, site.saved_cost, NO_LIMIT
        site.paid = open_cost(arrays.level_cost, site.top)
