"""This module orders the repairs of lost masts, so that people wait least.

One mast is repaired at a time, and each repair takes as long. With missing(S) for the people who
still lack cover once the masts S are repaired, the waiting that is left is

    wait(S) = missing(S) + min over m not in S of wait(S + m),        wait(all) = 0

This is weighted min-sum set cover. The recurrence visits every subset, so beyond a few masts the
next one is simply that which brings back the most people.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from planner.core.arrays import Floats


def exact_order(masts: list[int], missing: Callable[[list[int]], float]) -> list[int]:
    """Return the order of least waiting. `missing` is given the masts that are still down."""

    @cache
    def best(down: tuple[int, ...]) -> tuple[float, list[int]]:
        if not down:
            return 0.0, []
        rests = {mast: best(tuple(each for each in down if each != mast)) for mast in down}
        first = min(down, key=lambda mast: rests[mast][0])
        return missing(list(down)) + rests[first][0], [first, *rests[first][1]]

    return best(tuple(masts))[1]


def greedy_order(masts: list[int], reach: csr_array, needs: csr_array, weight: Floats) -> list[int]:
    """Return the order in which each repair brings back the most people.

    Args:
        masts: Those that are down.
        reach: A row for each user without cover, with the lost cells that could cover it.
        needs: A row for each cell, with the masts that must stand for it to work.
        weight: The people of each of those users.
    """
    is_down, order = np.isin(np.arange(needs.shape[1]), masts), []
    for _ in masts:
        waits_for = needs @ is_down
        is_missing = reach @ (waits_for == 0) == 0
        reach, weight = reach[is_missing], weight[is_missing]
        gains = weight @ (reach[:, waits_for == 1] @ needs[waits_for == 1] > 0)
        order.append(int(np.where(is_down, gains, -1).argmax()))
        is_down[order[-1]] = False
    return order
