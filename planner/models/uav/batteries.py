"""Batteries limit how far from a hub a UAV may hover, and say how many aircraft hold its place.

    flight   = (distance / speed_m_s + height / climb_m_s) / 60     minutes from the nearest hub
    stay     = (1 - reserve) endurance_min - 2 flight
    aircraft = ceil((stay + 2 flight + turnaround_min) / stay)

An aircraft is back at its place one whole cycle after it arrived, and others fill the time between.
"""

import geopandas as gpd
import numpy as np

from planner.core.arrays import Floats
from planner.geo.neighbours import nearest_site
from planner.geo.space import Positions, Space, coordinates
from planner.models.backhaul.backhaul import Antennas
from planner.models.uav import BatterySettings
from planner.models.uav.formulation import positions_of
from planner.solver.evaluate import evaluate, with_bounds_of, with_relays
from planner.solver.problem import CoverProblem, CoverSolution

_ROUNDING = 1e-9


def sorties(
    settings: BatterySettings, hubs: gpd.GeoDataFrame, uavs: Antennas, further_m: float = 0.0
) -> dict[str, Floats]:
    """Return each UAV's `flight_min`, `stay_min` and `aircraft`, were it `further_m` further off.

    A place with no stay takes infinitely many aircraft. With no `endurance_min`, each takes one.
    """
    if settings.endurance_min is None:
        return {"aircraft": np.ones(len(uavs.xy))}
    away_m = nearest_site(Positions(Space.of(hubs), coordinates(hubs), uavs.xy))[1] + further_m
    flight_min = (away_m / settings.speed_m_s + uavs.height_m / settings.climb_m_s) / 60
    aloft_min = (1 - settings.reserve) * settings.endurance_min
    stay_min = aloft_min - 2 * flight_min
    turns = (aloft_min + settings.turnaround_min) / np.maximum(stay_min, _ROUNDING)
    aircraft = np.where(stay_min > _ROUNDING, np.ceil(turns - _ROUNDING), np.inf)
    return {"flight_min": flight_min, "stay_min": stay_min, "aircraft": aircraft}


def with_longer_stays(
    problem: CoverProblem, plan: CoverSolution, aircraft: Floats
) -> CoverSolution:
    """Swap each UAV that takes over twice the fewest aircraft for one that takes fewer.

    The new one serves the same users, and keeps the fleet connected. Of those that take few
    enough, it is the nearest to the old one.
    """
    assert problem.backhaul
    excess = np.maximum(aircraft - 2 * aircraft[problem.in_service].min(), 0)
    points_m = positions_of(problem).site_points_m
    table, on = plan.assignments, plan.site_on
    for site in np.flatnonzero(on & ~problem.forced_on & (excess > 0)):
        has_room = problem.capacity >= table.by_site(problem.demand, len(on))[site]
        others = np.flatnonzero(problem.in_service & ~on & has_room & (excess < excess[site]))
        for user in table.user[table.site == site]:
            levels = problem.links.levels(others, np.full(len(others), user))
            others = others[levels <= problem.reach_limit[others]]
        apart_m = np.linalg.norm(points_m[others] - points_m[site], axis=1)
        for other in others[np.lexsort((apart_m, excess[others]))]:
            trial = on ^ np.isin(np.arange(len(on)), [site, other])
            if problem.backhaul.attached(trial)[trial].all():
                on, table = (
                    trial,
                    table._replace(site=np.where(table.site == site, other, table.site)),
                )
                break
    return with_bounds_of(problem, plan, with_relays(problem, evaluate(problem, table), on))
