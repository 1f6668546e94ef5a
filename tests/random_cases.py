"""What the property tests share: how many cases to run, and the units to pose them in."""

import os

ORIGIN = (0, 10_000)
"""Off the diagonal, where a lone site and a lone user can look like swapped coordinates."""


def seeds(quick):
    """`quick` seeds, or as many as PLANNER_CASES says."""
    return range(int(os.environ.get("PLANNER_CASES", quick)))


def unit(rng):
    """A factor from 1e-7 to 1e12; most often 1 or an extreme."""
    return float(rng.choice([1, 1e-7, 1e12, 10 ** rng.uniform(-7, 12)]))
