"""This is a binary min-heap for kernels. The caller keeps count of its entries."""

import numpy as np

from planner.core.arrays import Records, record_type
from planner.core.jit import inner

_ENTRY = record_type(f8="key", i8="index")


def new_heap(room: int) -> Records:
    """Return an empty heap with room for so many entries."""
    return np.zeros(room + 1, _ENTRY)


@inner
def push(heap: Records, count: int, key: float, index: int) -> int:
    """Add an entry, and return the new count."""
    place = count
    while place > 0:
        parent = (place - 1) >> 1
        if heap[parent].key <= key:
            break
        heap[place].key, heap[place].index = heap[parent].key, heap[parent].index
        place = parent
    heap[place].key, heap[place].index = key, index
    return count + 1


@inner
def replace_least(heap: Records, count: int, key: float, index: int) -> None:
    """Put an entry in place of the least one."""
    place, child = 0, 1
    while child < count:
        if child + 1 < count:
            child += heap[child + 1].key < heap[child].key
        if key <= heap[child].key:
            break
        heap[place].key, heap[place].index = heap[child].key, heap[child].index
        place, child = child, 2 * child + 1
    heap[place].key, heap[place].index = key, index


@inner
def pop(heap: Records, count: int) -> int:
    """Drop the least entry, `heap[0]`, and return the new count."""
    replace_least(heap, count - 1, heap[count - 1].key, heap[count - 1].index)
    return count - 1
