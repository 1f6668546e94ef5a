"""Solve a 0-1 knapsack with real weights exactly, by dynamic programming on an expanding core.

After Pisinger, "A minimal algorithm for the 0-1 knapsack problem". Start from the greedy packing,
and let the items nearest to where it stopped change sides, one at a time. Keep only the packings
that no lighter one matches in value, and whose linear bound can still beat the best.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices
from planner.core.jit import inner, kernel

_STEPS_PER_STATE = 64
"""`_Changes` has this much room for each state. More lets a long search finish, but costs memory.
"""


class Packing(NamedTuple):
    """A `Packing` says which items are taken."""

    taken: Flags
    shortfall: float
    """No packing is worth more by over this much. It is zero once this one is proved best."""


class _Items(NamedTuple):
    """The items are sorted by falling value per weight."""

    weight: Floats
    value: Floats


class _States(NamedTuple):
    """The states are packings, sorted by weight, with values counted from the greedy packing's."""

    weight: Floats
    value: Floats
    last_change: Indices
    """This is the head of the state's list in `_Changes`, or NONE."""
    is_shifted: Flags
    """It is true if the current item changes sides too, which is not yet in that list."""


class _Changes(NamedTuple):
    """These linked lists hold the items that changed sides."""

    item: Indices
    previous: Indices


def pack(
    weight: Floats, value: Floats, capacity: float, *, tolerance: float, most_states: int
) -> Packing:
    """Return the most valuable items that fit, to within `tolerance` if `most_states` is enough."""
    order = np.argsort(-value / weight, kind="stable")
    items = _Items(weight[order], value[order])
    capacity = _usable_capacity(weight, capacity)
    greedy_count = int(np.searchsorted(np.cumsum(items.weight), capacity, side="right"))
    in_order = np.arange(len(order)) < greedy_count
    room = capacity - items.weight[:greedy_count].sum()
    shortfall = 0.0
    if greedy_count < len(order):
        shortfall = _improve(items, in_order, max(room, 0.0), tolerance, most_states)
    taken = np.empty_like(in_order)
    taken[order] = in_order
    return Packing(taken, shortfall)


def _usable_capacity(weight: Floats, capacity: float) -> float:
    """Round the capacity down to the weights' common step, if any, which tightens the bounds."""
    millionths = np.round(weight * 1e6)
    if millionths.max() > 2**53 or np.abs(millionths / (weight * 1e6) - 1).max() > 1e-14:
        return capacity
    step = np.gcd.reduce(millionths.astype(np.int64)) / 1e6
    return min(capacity, float(np.floor(capacity / step) * step * (1 + 1e-12)))


@kernel
def _new_states(size: int) -> _States:
    last_change = np.full(size, NONE, np.int32)
    return _States(np.zeros(size), np.zeros(size), last_change, np.zeros(size, np.bool_))


@kernel
def _improve(items: _Items, taken: Flags, room: float, tolerance: float, most_states: int) -> float:
    """Turn the greedy packing in `taken` into the best one, and return its shortfall."""
    size = 2 * most_states
    states, merged = _new_states(size), _new_states(size)
    bound = np.zeros(size)
    most_changes = _STEPS_PER_STATE * most_states + 4 * len(taken)
    changes = _Changes(np.empty(most_changes, np.int32), np.empty(most_changes, np.int32))
    best_value, best_change, abandoned_bound = 0.0, -1, 0.0
    count, change_count = 1, 0
    to_add = int(taken.sum())
    to_remove = to_add - 1
    while count and (to_remove >= 0 or to_add < len(taken)):
        if to_add < len(taken) and (to_remove < 0 or (to_add - to_remove) % 2):
            item, sign, to_add = to_add, 1.0, to_add + 1
        else:
            item, sign, to_remove = to_remove, -1.0, to_remove - 1
        gain_rate = items.value[to_add] / items.weight[to_add] if to_add < len(taken) else 0.0
        loss_rate = items.value[to_remove] / items.weight[to_remove] if to_remove >= 0 else np.inf
        shift = (sign * items.weight[item], sign * items.value[item])
        merged_count = _merge(states, count, shift, merged)
        best_state = -1
        for state in range(merged_count):
            spare = room - merged.weight[state]
            bound[state] = merged.value[state] + spare * (gain_rate if spare >= 0 else loss_rate)
            if spare >= 0 and merged.value[state] > best_value:
                best_value, best_state = merged.value[state], state
        cutoff = best_value + tolerance
        allowed = min(most_states - 1, most_changes - change_count - 1)
        if _count_above(bound, merged_count, cutoff) > allowed:
            cutoff = _cutoff_for(bound, merged_count, cutoff, allowed)
            abandoned_bound = max(abandoned_bound, cutoff)
        count = 0
        for state in range(merged_count):
            if bound[state] <= cutoff and state != best_state:
                continue
            change = merged.last_change[state]
            if merged.is_shifted[state]:
                changes.item[change_count], changes.previous[change_count] = item, change
                change, change_count = change_count, change_count + 1
            if state == best_state:
                best_change = change
            if bound[state] > cutoff:
                states.weight[count] = merged.weight[state]
                states.value[count] = merged.value[state]
                states.last_change[count] = change
                count += 1
        if count and change_count >= most_changes - 1:
            abandoned_bound = max(abandoned_bound, bound[:merged_count].max())
            break
    while best_change >= 0:
        taken[changes.item[best_change]] ^= True
        best_change = changes.previous[best_change]
    return max(0.0, abandoned_bound - best_value)


@inner
def _merge(states: _States, count: int, shift: tuple[float, float], merged: _States) -> int:
    """Merge the states with their copies shifted by one item, and drop the dominated ones."""
    kept = shifted = merged_count = 0
    while kept < count or shifted < count:
        if shifted == count or (
            kept < count and states.weight[kept] <= states.weight[shifted] + shift[0]
        ):
            weight, value = states.weight[kept], states.value[kept]
            change, is_shifted = states.last_change[kept], False
            kept += 1
        else:
            weight, value = states.weight[shifted] + shift[0], states.value[shifted] + shift[1]
            change, is_shifted = states.last_change[shifted], True
            shifted += 1
        if merged_count and value <= merged.value[merged_count - 1]:
            continue
        if merged_count and weight <= merged.weight[merged_count - 1]:
            merged_count -= 1
        merged.weight[merged_count], merged.value[merged_count] = weight, value
        merged.last_change[merged_count], merged.is_shifted[merged_count] = change, is_shifted
        merged_count += 1
    return merged_count


@inner
def _count_above(bound: Floats, count: int, cutoff: float) -> int:
    above = 0
    for state in range(count):
        above += bound[state] > cutoff
    return above


@inner
def _cutoff_for(bound: Floats, count: int, low: float, allowed: int) -> float:
    """Return a cutoff above `low` that at most `allowed` bounds exceed."""
    high = low
    for state in range(count):
        high = max(high, bound[state])
    for _ in range(12):
        middle = (low + high) / 2
        if _count_above(bound, count, middle) > allowed:
            low = middle
        else:
            high = middle
    return high
