"""Round numbers for axes, grids and legends."""

import math

import numpy as np

from planner.core.arrays import Floats


def round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least * (1 - 1e-9))


def ticks(low: float, high: float, about: int = 5, *, whole: bool = False) -> Floats:
    """Evenly spaced round numbers, from at or below `low` to at or above `high`."""
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        margin = abs(high) / 20 or 1.0
        low, high = (low - margin if low else 0.0), high + margin
    step = round_step((high - low) / (about * 1.3))
    if whole:
        step = max(step, 1.0)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return np.asarray(np.arange(first, last + 1) * step, dtype=float)


def tick_labels(values: Floats) -> list[str]:
    """Short labels in one style: `0, 250, 500`, `1.2M, 1.4M` or `2e-06`."""
    largest = np.abs(values).max(initial=0)
    if largest >= 1e15 or 0 < largest < 1e-3:
        return [f"{value + 0.0:.6g}" for value in values]
    units = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))
    unit, suffix = next(pair for pair in units if largest >= pair[0]) if largest >= 1e5 else (1, "")
    return [f"{value / unit:,.9g}{suffix}" if value else "0" for value in values]


def length_label(length_m: float) -> str:
    return f"{length_m / 1000:,g} km" if length_m >= 1000 else f"{length_m:g} m"
