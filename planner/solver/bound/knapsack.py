"""One pass finds the best load for a knapsack from every prefix of a list of items.

With one item split, the best load is Dantzig's: the items of most profit per unit of size. A heap
of those held drops the worst as better ones come. With whole items of whole sizes, it is Bellman's
dynamic programme over the room, which meets every prefix on its way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats, Records
from planner.core.jit import inner
from planner.solver.heap import new_heap, pop, push, replace_least


class Knapsack(NamedTuple):
    """A `Knapsack` is room to work in. The caller fills `profit` and `size`."""

    profit: Floats
    size: Floats
    value: Floats
    """Entry k is the most profit from the first k items."""
    margin: Floats
    """Entry k is what a unit of capacity is worth to the first k items."""
    share: Floats
    """This share of each item is taken."""
    heap: Records
    best_by_room: Floats
    """These are two rows of the dynamic programme."""
    taken_by_room: NDArray[np.bool_]


def new_knapsack(most_items: int, table_items: int, table_capacity: int) -> Knapsack:
    """Return room for so many items, and for a table of whole items by capacity."""
    profit, size, value, margin, share = np.zeros((5, most_items + 1))
    best_by_room = np.zeros((2, table_capacity + 1))
    taken_by_room = np.zeros((table_items, table_capacity + 1), np.bool_)
    heap = new_heap(most_items)
    return Knapsack(profit, size, value, margin, share, heap, best_by_room, taken_by_room)


@inner
def value_split(sack: Knapsack, count: int, capacity: float) -> None:
    """Fill `value` and `margin`, where one item may be split. That is exact for equal sizes."""
    heap = sack.heap
    held, used, total, margin, value = 0, 0.0, 0.0, 0.0, 0.0
    for item in range(count):
        profit, size = sack.profit[item], sack.size[item]
        if profit > margin * size:
            total += profit
            if size > 0:
                used += size
                if held and used - sack.size[heap[0].index] >= capacity and margin > 0:
                    used -= sack.size[heap[0].index]
                    total -= sack.profit[heap[0].index]
                    replace_least(heap, held, profit / size, item)
                else:
                    held = push(heap, held, profit / size, item)
                while used - sack.size[heap[0].index] >= capacity:
                    used -= sack.size[heap[0].index]
                    total -= sack.profit[heap[0].index]
                    held = pop(heap, held)
                if used >= capacity:
                    margin = heap[0].key
            value = total - margin * (used - capacity)
        sack.value[item + 1], sack.margin[item + 1] = value, margin


@inner
def take_split(sack: Knapsack, count: int, capacity: float, margin: float) -> None:
    """Fill `share` for the first `count` items, given their margin."""
    above, below = margin * (1 + 1e-12), margin * (1 - 1e-12)
    room, marginal_size = capacity, 0.0
    for item in range(count):
        profit, size = sack.profit[item], sack.size[item]
        sack.share[item] = profit > above * size
        room -= size * sack.share[item]
        if below * size < profit <= above * size:
            marginal_size += size
    if marginal_size > 0:
        for item in range(count):
            if below * sack.size[item] < sack.profit[item] <= above * sack.size[item]:
                sack.share[item] = min(1.0, max(0.0, room / marginal_size))


@inner
def value_whole(sack: Knapsack, count: int, capacity: int) -> int:
    """Fill `value` for whole items of whole sizes, and return the number of items weighed."""
    before, after = sack.best_by_room[0], sack.best_by_room[1]
    for room in range(capacity + 1):
        before[room] = 0.0
    weighed = 0
    for item in range(count):
        profit, size = sack.profit[item], int(sack.size[item])
        if profit > 0 and size <= capacity:
            taken = sack.taken_by_room[item]
            for room in range(size):
                after[room], taken[room] = before[room], False
            # Slices from zero let the compiler vectorise this loop.
            without, result, is_taken = before[size:], after[size:], taken[size:]
            for room in range(capacity + 1 - size):
                with_item = before[room] + profit
                is_taken[room] = with_item > without[room]
                result[room] = with_item if with_item > without[room] else without[room]
            before, after = after, before
            weighed += 1
        sack.value[item + 1], sack.margin[item + 1] = before[capacity], 0.0
    return weighed


@inner
def take_whole(sack: Knapsack, count: int, capacity: int) -> None:
    """Fill `share` for the first `count` items, after `value_whole`."""
    room = capacity
    for item in range(count - 1, -1, -1):
        size = int(sack.size[item])
        is_taken = sack.profit[item] > 0 and size <= room and sack.taken_by_room[item, room]
        sack.share[item] = is_taken
        room -= size * is_taken
