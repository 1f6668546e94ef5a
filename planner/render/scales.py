"""Colours that stay apart under colour blindness, and round numbers for axes and legends."""

import math

import numpy as np

from planner.core.arrays import Floats, Rows

INK = "#1b2733"
MUTED = "#5d6b79"
RULE = "#dde2e7"
GROUND = "#f6f7f8"
GREY = "#8b97a3"
ALERT = "#b3182b"

# Okabe and Ito's hues, less yellow (too faint on white) and vermilion (too near ALERT).
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#4b3a94")

# Lightness falls all the way, so the order also survives a grey print.
_RAMP_RGB = np.array([(232, 196, 40), (110, 190, 100), (33, 145, 140), (56, 88, 140), (68, 20, 90)])


def ramp(steps: int) -> list[str]:
    """Ordered colours, from light to dark."""
    stops = np.linspace(0, 1, len(_RAMP_RGB))
    places = np.linspace(0, 1, steps) if steps > 1 else [0.5]
    return [
        "#" + "".join(f"{round(np.interp(place, stops, band)):02x}" for band in _RAMP_RGB.T)
        for place in places
    ]


def load_classes(load: Floats) -> Rows:
    """Places in `LOAD_COLOURS`. A load of exactly 1 is not yet an overload."""
    return np.digitize(np.nan_to_num(load), (0.2, 0.4, 0.6, 0.8, 1 + 1e-9))


LOAD_COLOURS = (*ramp(5), ALERT)
LOAD_LABELS = ("under 20%", "20 to 40", "40 to 60", "60 to 80", "80 to 100", "over 100%")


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
