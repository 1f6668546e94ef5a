"""Which colour each feature gets, and the legend that says so."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.core.wording import number
from planner.render.maps.scene import Integers
from planner.render.palette import CATEGORIES, GREY, ramp
from planner.render.scales import tick_labels, ticks

_MOST_STEPS = 5
"""More steps of a ramp cannot be told apart on small dots."""


class Colouring(NamedTuple):
    classes: Integers
    colours: list[str]
    labels: list[str]


def colour_by(values: pd.Series) -> Colouring:
    """Numbers and ordered categories get a ramp, others a colour each. Missing values are grey."""
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    classes, colours, labels = _by_number(values) if numeric else _by_name(values)
    if (classes < 0).any():
        rest = "no value" if values[classes < 0].isna().all() else "other"
        classes = np.where(classes < 0, len(colours), classes)
        return Colouring(classes, [*colours, GREY], [*labels, rest])
    return Colouring(classes, colours, labels)


def _by_name(values: pd.Series) -> Colouring:
    colours = list(CATEGORIES)
    if isinstance(values.dtype, pd.CategoricalDtype):
        names = list(values.cat.categories[: len(CATEGORIES)])
        colours = ramp(len(names)) if values.cat.ordered else colours
    else:
        names = sorted(values.value_counts().index[: len(CATEGORIES)], key=str)
    classes = pd.Index(names, dtype=object).get_indexer(values.astype(object))
    return Colouring(classes, colours[: len(names)], [str(name) for name in names])


def _by_number(values: pd.Series) -> Colouring:
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    distinct = np.unique(numbers[np.isfinite(numbers)])
    if len(distinct) <= _MOST_STEPS:
        classes = pd.Index(distinct).get_indexer(numbers)
        colours = ramp(len(distinct)) if len(distinct) else []
        return Colouring(classes, colours, [number(value, 4) for value in distinct])
    # Breaks ignore the extremes, so that one outlier does not leave all the rest in one class.
    low, high = np.quantile(distinct, [0.02, 0.98])
    breaks = ticks(low, high, 4)[1:-1]
    if len(breaks) >= _MOST_STEPS:
        breaks = breaks[np.round(breaks / (breaks[1] - breaks[0])) % 2 == 0]
    names = tick_labels(breaks)
    between = [f"{start} to {end}" for start, end in pairwise(names)]
    labels = [f"under {names[0]}", *between, f"{names[-1]} or more"]
    classes = np.where(np.isnan(numbers), -1, np.digitize(numbers, breaks))
    return Colouring(classes, ramp(len(labels)), labels)


def tell_neighbours_apart(xy: Floats) -> Integers:
    """A class for each point: the one whose nearest bearer so far is furthest away."""
    classes = np.full(len(xy), -1)
    if not len(xy):
        return classes
    _, nearest = KDTree(xy).query(xy, k=list(range(1, min(len(xy), 13) + 1)))
    for point, neighbours in enumerate(nearest):
        taken = list(dict.fromkeys(used for used in classes[neighbours].tolist() if used >= 0))
        free = (candidate for candidate in range(len(CATEGORIES)) if candidate not in taken)
        classes[point] = next(free, taken[-1] if taken else 0)
    return classes
