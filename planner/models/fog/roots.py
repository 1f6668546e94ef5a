"""A root finder for kernels, which cannot be handed a function: the caller runs the loop.

    search = start_search(guess, limit)
    while not search.done:
        search = narrow(search, falling_function(search.guess))

It steps outward until the sign changes, and then closes in by the Illinois method.
"""

from typing import NamedTuple

import numpy as np

from planner.core.jit import inner

_MOST_STEPS = 80


class Search(NamedTuple):
    guess: float
    done: bool
    low: float
    at_low: float
    high: float
    at_high: float
    last_value: float
    steps: int
    limit: float


@inner
def start_search(guess: float, limit: float) -> Search:
    """The search stays within `limit` of zero, and ends there if the root lies beyond."""
    return Search(min(max(guess, -limit), limit), False, -np.inf, 0.0, np.inf, 0.0, 0.0, 0, limit)


@inner
def narrow(search: Search, value: float) -> Search:
    """Take in the value, of order one, at the guess. Once done, the guess is the last one tried."""
    tried, _, low, at_low, high, at_high, last_value, steps, limit = search
    if value > 0:
        low, at_low = tried, value
        at_high *= 0.5 if last_value > 0 else 1.0
    else:
        high, at_high = tried, value
        at_low *= 0.5 if last_value < 0 else 1.0
    if np.isfinite(high - low):
        guess = low + (high - low) * at_low / (at_low - at_high)
    else:
        guess = min(max(tried + np.sign(value) * 0.05 * 4.0**steps, -limit), limit)
    done = abs(value) < 1e-11 or high - low < 1e-12 or guess == tried or steps == _MOST_STEPS
    return Search(
        tried if done else guess, done, low, at_low, high, at_high, value, steps + 1, limit
    )
