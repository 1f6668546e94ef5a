"""Decibels, and powers in dBm and watts."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

SPEED_OF_LIGHT_M_S = 299_792_458.0


def db_to_ratio(level_db: ArrayLike) -> NDArray[np.float64]:
    return 10 ** (np.asarray(level_db, dtype=float) / 10)


def ratio_to_db(ratio: ArrayLike) -> NDArray[np.float64]:
    """A ratio of zero is minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(ratio, dtype=float))


def dbm_to_watts(power_dbm: ArrayLike) -> NDArray[np.float64]:
    return db_to_ratio(power_dbm) / 1000


def watts_to_dbm(power_w: ArrayLike) -> NDArray[np.float64]:
    return ratio_to_db(power_w) + 30
