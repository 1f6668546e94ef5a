"""Checking a plan against its model, from its tables alone."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planner.core.wording import name_some

TOLERANCE = 1e-6
"""Relative. It forgives rounding, and nothing that a planner would notice."""


@dataclass
class Audit:
    """What a model's `audit` recomputed and found."""

    objective: float = 0.0
    served_share: float = 1.0
    violations: list[str] = field(default_factory=list)
    unmet: list[str] = field(default_factory=list)
    """Demand that the plan leaves unmet: a violation, unless the plan says it is `partial`."""

    def flag(self, broken: ArrayLike, ids: Iterable[object], fault: str) -> None:
        """Add a violation that names the rows where `broken` is true, if there are any."""
        mask = np.asarray(broken, dtype=bool)
        if mask.any():
            self.violations.append(f"{fault}: {name_some(np.asarray(ids, dtype=object)[mask])}.")


def exceeds(value: ArrayLike, limit: ArrayLike) -> NDArray[np.bool_]:
    """Where a value is over its limit by more than rounding explains, or is missing."""
    limits = np.asarray(limit, dtype=float)
    return ~(np.asarray(value, dtype=float) <= limits + TOLERANCE * np.abs(limits))
