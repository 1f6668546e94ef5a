"""Which of a site's users get the upgrade is a knapsack, solved by depth-first branch and bound.

Horowitz and Sahni, "Computing partitions with applications to the knapsack problem". Items come in
order of saving per unit of size, and the next one's rate bounds what the rest of the room can save.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Records, record_type
from planner.core.jit import inner, int64
from planner.solver.heap import pop, push
from planner.solver.link_arrays import LinkArrays
from planner.solver.search.working_plan import WorkingPlan

_ITEM = record_type(f8="saving size", i4="user", b1="taken")


class Upgrades(NamedTuple):
    """`Upgrades` holds who is upgraded, and room in which to pack a site."""

    upgraded: Flags
    """This says for each user whether the last packing of its site upgraded it."""
    items: Records
    most_steps: int


def new_upgrades(arrays: LinkArrays, most_steps: int) -> Upgrades:
    """Return room to pack upgrades in, with at most `most_steps` for each site."""
    room = arrays.user_count if len(arrays.link_saving) else 0
    return Upgrades(np.zeros(arrays.user_count, np.bool_), np.zeros(room, _ITEM), most_steps)


@inner
def pack_upgrades(
    arrays: LinkArrays, plan: WorkingPlan, upgrades: Upgrades, site_row: int
) -> float:
    """Return the most saving found for the site's users."""
    heap, count, saving, size = plan.heap, 0, 0.0, 0.0
    user = plan.sites[site_row].first_user
    while user != NONE:
        own_saving = arrays.link_saving[plan.users[user].link]
        upgrades.upgraded[user] = own_saving > 0
        if own_saving > 0:
            saving += own_saving
            size += arrays.upgrade_demand[user]
            count = push(heap, count, arrays.upgrade_demand[user] / own_saving, int64(user))
        user = plan.users[user].next
    plan.state[0].work += 15 * count
    if size <= arrays.upgrade_capacity[site_row]:
        return saving

    for place in range(count):
        item, user = upgrades.items[place], heap[0].index
        item.user, item.size = user, arrays.upgrade_demand[user]
        item.saving = arrays.link_saving[plan.users[user].link]
        upgrades.upgraded[user] = False
        pop(heap, count - place)
    return _branch(upgrades, count, arrays.upgrade_capacity[site_row], plan.state[0])


@inner
def _branch(upgrades: Upgrades, count: int, room: float, state: Records) -> float:
    """Search the packings. Items come best first, so the first descent is the greedy one."""
    items = upgrades.items
    best, saving, place, steps = 0.0, 0.0, 0, 0
    while steps < upgrades.most_steps + 2 * count:
        while place < count and saving + room * items[place].saving / items[place].size > best:
            items[place].taken = items[place].size <= room
            if items[place].taken:
                saving += items[place].saving
                room -= items[place].size
            place += 1
            steps += 1
        if saving > best:
            best = saving
            for other in range(count):
                upgrades.upgraded[items[other].user] = other < place and items[other].taken
        while place > 0 and not items[place - 1].taken:
            place -= 1
        if place == 0:
            break
        item = items[place - 1]
        item.taken = False
        saving -= item.saving
        room += item.size
        steps += 1
    state.work += 30 * count + 5 * steps
    return best
