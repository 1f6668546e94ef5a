"""Batteries limit how far from a hub a UAV may hover, and say how many aircraft hold its place.

    flight   = (distance / speed_m_s + height / climb_m_s) / 60     minutes from the nearest hub
    stay     = (1 - reserve) endurance_min - 2 flight
    aircraft = ceil((stay + 2 flight + turnaround_min) / stay)

An aircraft is back at its place one whole cycle after it arrived, and others fill the time between.
"""

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.geo.neighbours import nearest_site
from planner.geo.space import Positions, Space, coordinates
from planner.models.backhaul.backhaul import Antennas
from planner.models.uav import BatterySettings

BRIEF_SHARE = 0.1
"""A stay is *brief* if it is under this share of the time in the air. It takes over 10 aircraft."""
_ROUNDING = 1e-9


def sorties(settings: BatterySettings, hubs: gpd.GeoDataFrame, uavs: Antennas) -> pd.DataFrame:
    """Return each UAV's `flight_min`, `stay_min` and `aircraft`, and whether the stay `is_brief`.

    A place with no stay takes infinitely many aircraft. With no `endurance_min`, each takes one.
    """
    away_m = nearest_site(Positions(Space.of(hubs), coordinates(hubs), uavs.xy))[1]
    flight_min = (away_m / settings.speed_m_s + uavs.height_m / settings.climb_m_s) / 60
    in_air_min = (1 - settings.reserve) * (settings.endurance_min or np.inf)
    stay_min = in_air_min - 2 * flight_min
    others = (2 * flight_min + settings.turnaround_min) / np.maximum(stay_min, _ROUNDING)
    aircraft = np.where(stay_min > _ROUNDING, 1 + np.ceil(others - _ROUNDING), np.inf)
    table = pd.DataFrame({"flight_min": flight_min, "stay_min": stay_min, "aircraft": aircraft})
    return table.assign(is_brief=stay_min < BRIEF_SHARE * in_air_min)
