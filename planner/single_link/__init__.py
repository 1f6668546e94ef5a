"""`planner link` examines the one path between two ends. These are its settings."""

from typing import Any

from planner.core.declaration import OUTSIDE_AREA, Model
from planner.core.settings import setting
from planner.network.settings import HopSettings
from planner.prediction import PREDICT, PredictSettings

LOWEST_M = 0.1
_HEIGHT: dict[str, Any] = {"at_least": LOWEST_M, "at_most": 20_000}


class EndSettings(HopSettings):
    """These are the settings that a link has besides those of a prediction."""

    height_a_m: float | None = setting("Height of A's antenna [its own, or 20]", **_HEIGHT)
    height_b_m: float | None = setting("Height of B's antenna [its own, or 20]", **_HEIGHT)
    backhaul_power_dbm: float = setting("Power of a hop's radios", 20.0, at_least=-50, at_most=90)
    backhaul_gain_dbi: float = setting("Gain of a hop's antennas", 23.0, at_least=-30, at_most=60)
    backhaul_threshold_dbm: float = setting(
        "Least power that a hop's radios must receive", -75.0, at_least=-500, at_most=500
    )


class LinkSettings(EndSettings, PredictSettings):
    """These are all the settings of a link."""


_COLUMNS = tuple(each for each in PREDICT.site_columns if each is not OUTSIDE_AREA)
LINK = Model("link", "Examine one path.", "", {}, _COLUMNS, PREDICT.user_columns, LinkSettings)
