"""The link budget that a run's settings describe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import Floats
from planner.radio.air_to_ground import ENVIRONMENTS, AirToGround, Environment
from planner.radio.units import db_to_ratio, ratio_to_db


@dataclass(frozen=True)
class Radio:
    path: AirToGround
    noise_dbm: float
    interference_dbm: float
    min_sinr_db: float

    @classmethod
    def of(cls, settings: dict[str, Any]) -> "Radio":
        clear = Environment.line_of_sight(settings["los_loss_db"])
        environment = ENVIRONMENTS.get(settings["environment"], clear)
        return cls(
            path=AirToGround(settings["frequency_ghz"], environment),
            noise_dbm=settings["noise_dbm"],
            interference_dbm=settings["interference_dbm"],
            min_sinr_db=settings["min_sinr_db"],
        )

    @property
    def preset_floor_dbm(self) -> float:
        """The preset interference and the noise together."""
        return float(ratio_to_db(db_to_ratio(self.interference_dbm) + db_to_ratio(self.noise_dbm)))

    def preset_sinr_db(
        self, power_dbm: ArrayLike, ground_m: ArrayLike, height_m: ArrayLike
    ) -> Floats:
        """Equations 1 to 3."""
        loss_db = self.path.loss_db(ground_m, height_m)
        return np.asarray(power_dbm) - loss_db - self.preset_floor_dbm

    def most_loss_db(self, power_dbm: ArrayLike) -> Floats:
        return np.asarray(power_dbm, dtype=float) - self.preset_floor_dbm - self.min_sinr_db

    def reach_m(self, power_dbm: ArrayLike, height_m: ArrayLike) -> Floats:
        """The ground distance at which the preset SINR falls to the threshold; -1 if none."""
        return self.path.reach_m(self.most_loss_db(power_dbm), np.asarray(height_m, dtype=float))
