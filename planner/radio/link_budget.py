"""The link budget leads from a cell's transmitter to a user's receiver, in dB and dBm.

    EIRP          = power - feeder loss + antenna gain
    coupling loss = path loss + the antenna's attenuation towards the user
    signal        = EIRP - coupling loss

A cell covers a user whose signal is at least the threshold plus the margin.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Flags, Floats, Rows

ROUNDING_DB = 1e-9
"""A plan gives its furthest user just the least signal, which rounding must not take away."""
_FURTHEST_M = 2e7  # Half way round the earth.
_BISECTIONS = 64


class LinkBudget(NamedTuple):
    """A `LinkBudget` holds the parts that do not depend on a path, with a value for each cell."""

    power_dbm: Floats
    feeder_loss_db: Floats
    antenna_gain_dbi: Floats
    least_signal_dbm: float

    @property
    def eirp_dbm(self) -> Floats:
        """An isotropic antenna would need this power to match each cell's main beam."""
        return self.power_dbm - self.feeder_loss_db + self.antenna_gain_dbi

    @property
    def most_loss_db(self) -> Floats:
        """This is the highest coupling loss at which each cell still covers a user."""
        return self.power_dbm - self.needed_power_dbm(np.arange(len(self.power_dbm)), np.zeros(1))

    def needed_power_dbm(self, cell: Rows, coupling_loss_db: Floats) -> Floats:
        """Return the least power at which each of these cells covers a user behind this loss."""
        gain_db = self.antenna_gain_dbi[cell] - self.feeder_loss_db[cell]
        return self.least_signal_dbm - gain_db + coupling_loss_db


def covers(signal_dbm: Floats, least_signal_dbm: float) -> Flags:
    """Return whether each signal is strong enough. NaN, which stands for no signal, is not."""
    return signal_dbm >= least_signal_dbm - ROUNDING_DB


def range_m(
    loss_db_at: Callable[[Floats], Floats],
    most_loss_db: Floats,
    furthest_m: Floats | float = _FURTHEST_M,
) -> Floats:
    """Return the greatest distance at which each loss is within its limit, or -1 if none is.

    `loss_db_at` takes a distance in metres for each limit. Its losses must not fall with distance.
    No range is longer than `furthest_m`.
    """
    near_m, far_m = np.zeros(np.shape(most_loss_db)), np.full(np.shape(most_loss_db), furthest_m)
    has_range = loss_db_at(near_m) <= most_loss_db
    for _ in range(_BISECTIONS):
        middle_m = (near_m + far_m) / 2
        within = loss_db_at(middle_m) <= most_loss_db
        near_m, far_m = np.where(within, middle_m, near_m), np.where(within, far_m, middle_m)
    return np.where(has_range, near_m, -1.0)
