"""Kernels draw their random numbers here, with the rule by which every annealer accepts a move.

The state is the `random` field of a record of the caller's, so that each search repeats by its own
seed whatever the threads do.
"""

import math

import numpy as np

from planner.core.arrays import Indices, Records
from planner.core.jit import inner, int64


def random_state(seed: int) -> np.uint64:
    """Return a first value for the `random` field that `uniform` draws on."""
    return np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] | np.uint64(1))


def random_stream(seed: int) -> Records:
    """Return a record with a `random` field, for a kernel that has none of its own."""
    return np.array([(random_state(seed),)], dtype=[("random", "u8")])[0]


@inner
def uniform(state: Records) -> float:
    """Return a random number from 0 to just under 1, by Marsaglia's xorshift."""
    bits = state.random
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state.random = bits
    return int64(bits >> np.uint64(11)) * 2.0**-53


@inner
def below(state: Records, count: int) -> int:
    """Return a random whole number from 0 to just under `count`."""
    return int(uniform(state) * count)


@inner
def shuffle(state: Records, values: Indices, count: int) -> None:
    """Put the first `count` values in a random order."""
    for place in range(1, count):
        other = below(state, place + 1)
        values[place], values[other] = values[other], values[place]


@inner
def tolerated_rise(state: Records, temperature: float) -> float:
    """Return the most that a move may raise the cost and be accepted, by Metropolis's rule."""
    return -temperature * math.log(1 - uniform(state))
