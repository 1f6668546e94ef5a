"""This is path loss from a hovering base station to the ground.

With d the slant distance, f the carrier frequency and t the elevation angle in degrees,

    loss (dB) = 20 log10(4 pi f d / c) + P(t) los_db + (1 - P(t)) nlos_db
    P(t) = 1 / (1 + a exp(-b (t - a)))

where P is the chance of a line of sight, from Al-Hourani, Kandeepan and Lardner, "Optimal LAP
altitude for maximum coverage" (2014). Where the sight line is always clear, P is 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import Floats
from planner.radio.link_budget import range_m
from planner.radio.path_loss import PathGeometry, PathLoss
from planner.radio.units import SPEED_OF_LIGHT_M_S, db_to_ratio


class Environment(NamedTuple):
    """An `Environment` holds a and b of the chance of a line of sight, and the two mean losses."""

    a: float
    b: float
    los_db: float
    """This is the mean loss beyond free space with a line of sight."""
    nlos_db: float
    """This is the mean loss without a line of sight. It is never less than `los_db`."""

    @classmethod
    def named(cls, name: str, los_loss_db: float) -> "Environment":
        """Return one of `ENVIRONMENTS`, or for `los` one whose every path loses this much more."""
        return ENVIRONMENTS.get(name, cls(a=0.0, b=0.0, los_db=los_loss_db, nlos_db=los_loss_db))

    def excess_loss_db(self, elevation_deg: ArrayLike) -> Floats:
        """Return the mean loss beyond free space, at each elevation angle."""
        clear = 1 / (1 + self.a * np.exp(-self.b * (np.asarray(elevation_deg) - self.a)))
        return self.nlos_db + clear * (self.los_db - self.nlos_db)


ENVIRONMENTS = {
    "suburban": Environment(4.88, 0.43, 0.1, 21.0),
    "urban": Environment(9.61, 0.16, 1.0, 20.0),
    "dense-urban": Environment(12.08, 0.11, 1.6, 23.0),
    "high-rise": Environment(27.23, 0.08, 2.3, 34.0),
}


@dataclass(frozen=True)
class AirToGround:
    """This is the model at one frequency and in one environment. Its arguments broadcast."""

    frequency_ghz: float | Floats
    environment: Environment

    @property
    def first_metre_db(self) -> Floats:
        """This is the free-space loss over one metre."""
        return np.asarray(20 * np.log10(4 * np.pi * self.frequency_ghz * 1e9 / SPEED_OF_LIGHT_M_S))

    def loss_db(self, ground_m: ArrayLike, height_m: ArrayLike) -> Floats:
        """Return the loss at a distance along the ground from a UAV at some height."""
        spreading_db = 10 * np.log10(np.square(ground_m) + np.square(height_m))
        if self.environment.a == 0:
            return spreading_db + (self.first_metre_db + self.environment.los_db)
        elevation_deg = np.degrees(np.arctan2(height_m, ground_m))
        return spreading_db + self.first_metre_db + self.environment.excess_loss_db(elevation_deg)

    def reach_m(self, most_loss_db: Floats | float, height_m: ArrayLike) -> Floats:
        """Return the longest ground distance within a loss, or -1 if straight down loses more.

        At a given height the loss only grows with distance, so the covered ground is a disk.
        """
        most_db = most_loss_db + np.zeros(np.shape(height_m))
        furthest_m = self._slant_m(most_db, 90.0)
        return range_m(lambda ground_m: self.loss_db(ground_m, height_m), most_db, furthest_m)

    def widest_height_m(self, most_loss_db: float) -> float:
        """Return the height that covers the widest disk. It is near 0 if nothing is in the way."""
        elevation_deg = np.linspace(0.05, 89.95, 1799)
        slant_m = self._slant_m(most_loss_db, elevation_deg)
        best = np.argmax(slant_m * np.cos(np.radians(elevation_deg)))
        return float(slant_m[best] * np.sin(np.radians(elevation_deg[best])))

    def _slant_m(self, loss_db: ArrayLike, elevation_deg: ArrayLike) -> Floats:
        excess_db = self.environment.excess_loss_db(elevation_deg)
        return np.sqrt(db_to_ratio(np.asarray(loss_db) - self.first_metre_db - excess_db))


@dataclass(frozen=True)
class AirLoss(PathLoss):
    """`AirLoss` is the air-to-ground loss of a network's paths, plus any terrain's diffraction.

    On flat ground the user is taken to be on it, as in the paper. Over terrain, the rise between
    the two antennas counts, and a slant distance under 1 m counts as 1 m.
    """

    environment: Environment
    has_terrain: bool
    name = "the air-to-ground loss"
    clear_path_name = "Air to ground"

    def loss_db(self, path: PathGeometry) -> Floats:
        model = AirToGround(path.frequency_ghz, self.environment)
        if not self.has_terrain:
            return model.loss_db(path.distance_m, path.site_height_m)
        near_db = 20 * np.log10(np.clip(np.hypot(path.distance_m, path.rise_m), 1e-9, 1.0))
        clear_db = model.loss_db(np.maximum(path.distance_m, 1e-9), -path.rise_m) - near_db
        return np.asarray(clear_db + path.diffraction_db)

    def least_loss_db(self, path: PathGeometry) -> Floats:
        if not self.has_terrain:
            return self.loss_db(path)
        first_db = AirToGround(path.frequency_ghz, self.environment).first_metre_db
        return first_db + self.environment.los_db + 20 * np.log10(np.maximum(path.distance_m, 1.0))


def rate_mbps(bandwidth_mhz: ArrayLike, sinr_db: ArrayLike) -> Floats:
    """Return the rate of the UAV paper, which is Shannon's: bandwidth x log2(1 + SINR)."""
    return np.asarray(bandwidth_mhz) * np.log2(1 + db_to_ratio(sinr_db))
