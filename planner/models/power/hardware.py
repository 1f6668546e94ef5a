"""For `energy = earth`: the link budget from a path loss to watts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import Floats, Rows
from planner.radio.earth import Station
from planner.radio.tr38901 import path_loss_db
from planner.radio.units import dbm_to_watts, watts_to_dbm

_FURTHEST_M = 2e7


@dataclass(frozen=True)
class LinkBudget:
    """Power radiated = threshold + margin + path loss - antenna gain."""

    stations: Station
    allowance_db: Floats
    """What a site must radiate, in dBm, for a path with no loss."""
    height_m: Floats
    in_environment: dict[str, np.ndarray]
    radio: dict[str, Any]

    @classmethod
    def of(cls, hardware: pd.DataFrame, settings: dict[str, Any]) -> "LinkBudget":
        needed_dbm = settings["threshold_dbm"] + settings["margin_db"]
        environment = hardware["environment"]
        return cls(
            stations=Station(*(hardware[name].to_numpy(float) for name in Station._fields)),
            allowance_db=needed_dbm - hardware["antenna_gain_dbi"].to_numpy(float),
            height_m=hardware["antenna_height_m"].to_numpy(float),
            in_environment={name: (environment == name).to_numpy() for name in set(environment)},
            radio={
                key: settings[key] for key in ("frequency_ghz", "user_height_m", "line_of_sight")
            },
        )

    def loss_db(self, site: Rows, distance_m: Floats) -> Floats:
        loss_db = np.empty(len(site))
        for environment, has_it in self.in_environment.items():
            rows = has_it[site]
            loss_db[rows] = path_loss_db(
                environment, distance_m[rows], site_height_m=self.height_m[site[rows]], **self.radio
            )
        return loss_db

    def power_dbm(self, site: Rows, loss_db: Floats) -> Floats:
        return self.allowance_db[site] + loss_db

    def draw_w(self, site: Rows, loss_db: Floats) -> Floats:
        stations = Station(*(np.asarray(figure)[site] for figure in self.stations))
        return stations.draw_w(dbm_to_watts(self.power_dbm(site, loss_db)))

    def most_loss_db(self) -> Floats:
        """The loss that each site overcomes at Pmax."""
        return watts_to_dbm(self.stations.max_power_w) - self.allowance_db

    def range_m(self) -> Floats:
        """How far each site reaches at Pmax, by bisection; negative if not even its own foot."""
        sites, most_db = np.arange(len(self.height_m)), self.most_loss_db()
        low_m, high_m = np.zeros(len(sites)), np.full(len(sites), _FURTHEST_M)
        for _ in range(60):
            middle_m = (low_m + high_m) / 2
            reached = self.loss_db(sites, middle_m) <= most_db
            low_m, high_m = np.where(reached, middle_m, low_m), np.where(reached, high_m, middle_m)
        return np.where(low_m > 0, low_m, -1.0)
