"""Array types, and the few operations on ranges of rows that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Rows = NDArray[np.integer]
"""Row numbers, of any width."""
Indices = NDArray[np.int32]
"""Row numbers for a kernel, which is compiled anew for each width."""
Ints = NDArray[np.int64]
"""Counts, offsets and codes that may not fit in 32 bits."""
Records = Any
"""A structured array, whose fields Numba reads as attributes."""

NONE = -1
"""In place of a row number: no site, no user, no link."""


def record_type(**names: str) -> np.dtype:
    """Return the type of a kernel's records, from each type's names: `f8="cost work", i8="on"`."""
    fields = [(name, kind) for kind, each in names.items() for name in each.split()]
    return np.dtype(fields, align=True)


def spans(start: Rows, stop: Rows) -> Rows:
    """The ranges from each start to its stop, end to end."""
    length = stop - start
    return np.repeat(stop - np.cumsum(length), length) + np.arange(length.sum())
