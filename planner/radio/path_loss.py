"""Path loss in free space, and by a line fitted to measurements."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from planner.core.arrays import Floats

LEAST_SLANT_M = 1.0


def free_space_db(slant_m: Floats, ghz: Floats) -> Floats:
    """With the constant of ITU-R P.1812."""
    return 92.4 + 20 * np.log10(ghz * np.maximum(slant_m, LEAST_SLANT_M) / 1000)


class Fit(NamedTuple):
    """The weight of each of `terms`. With `fit_` before it, each is a setting."""

    offset_db: float
    slope_db: float
    frequency_db: float
    site_height_db: float
    user_height_db: float
    diffraction: float

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Fit":
        return cls(*(settings[f"fit_{name}"] for name in cls._fields))

    @staticmethod
    def terms(
        slant_m: Floats, ghz: Floats, site_m: Floats, user_m: Floats, diffraction_db: Floats
    ) -> tuple[Floats, ...]:
        """1; log10 of the km, the GHz and each antenna's metres above the ground; and Ld."""
        slant_km = np.maximum(slant_m, LEAST_SLANT_M) / 1000
        logs = map(np.log10, (slant_km, ghz, site_m, user_m))
        return np.ones_like(slant_km), *logs, diffraction_db

    def loss_db(
        self, slant_m: Floats, ghz: Floats, site_m: Floats, user_m: Floats, diffraction_db: Floats
    ) -> Floats:
        terms = self.terms(slant_m, ghz, site_m, user_m, diffraction_db)
        return np.asarray(sum(weight * term for weight, term in zip(self, terms, strict=True)))
