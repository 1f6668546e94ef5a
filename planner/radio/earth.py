"""What a base station draws from the mains, by the EARTH project's linear model.

Auer et al., "How much energy is needed to run a wireless network?", 2011: a site with N
transceivers draws N (P0 + slope * Pout) while each radiates Pout <= Pmax, and N Psleep asleep.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats


class Station(NamedTuple):
    """One station's figures, or an array of each for many. The watts are per transceiver."""

    transceivers: float | Floats
    max_power_w: float | Floats
    idle_w: float | Floats
    power_slope: float | Floats
    sleep_w: float | Floats

    def draw_w(self, radiated_w: float | Floats) -> Floats:
        return np.asarray(self.transceivers * (self.idle_w + self.power_slope * radiated_w))

    def asleep_w(self) -> Floats:
        return np.asarray(self.transceivers * self.sleep_w)


STATIONS = {
    "macro": Station(6, 20.0, 130.0, 4.7, 75.0),
    "micro": Station(2, 6.3, 56.0, 2.6, 39.0),
    "pico": Station(2, 0.13, 6.8, 4.0, 4.3),
}
