"""Small instances, and a brute force that shares nothing with the model's code."""

import itertools
import math

import geopandas as gpd
import numpy as np
import pandas as pd

import planner

TYPES = {"big": {"radius_m": 5, "cost": 2.5}, "small": {"radius_m": 2, "cost": 1}}
LINE = {"propagation": "fitted", "fit_offset_db": 120, "fit_slope_db": 40, "frequency_ghz": 1}
LINE["fit_site_height_db"] = -10
"""At a height of 10 m, 30 dBm all round reaches 1 km."""


def points(xy, crs=None, **columns):
    x, y = np.reshape(xy, (-1, 2)).T
    return gpd.GeoDataFrame(pd.DataFrame(columns), geometry=gpd.points_from_xy(x, y), crs=crs)


def solve(sites, users, method="auto", iterations=2, warm_start=None, **settings):
    options = {"iterations": iterations, "warm_start": warm_start} if method == "auto" else {}
    if users.crs is None:
        options["crs"] = "local"
    settings = {"types": TYPES} | settings
    if sites is None:
        sites, users = users, None
    elif "radius_m" not in sites or sites["radius_m"].isna().all():
        # The sites are to cover nothing. On a plane, a spacing says so.
        if users.crs is not None:
            settings = {"sites.radius_m": 0} | settings
        elif not settings.get("spacing_m"):
            settings["spacing_m"] = 1e-9
    return planner.solve(
        sites, users, "expand", method, time_limit=600, settings=settings, **options
    )


def new_sites(plan):
    return plan.sites[plan.sites["type"] != "existing"]


def write_points(path, xy):
    pd.DataFrame(xy, columns=["x", "y"]).to_csv(path, index=False)
    return path


def scattered(seed, side=12, users=16):
    """Whole coordinates, so that many distances tie with a radius or the spacing."""
    random = np.random.default_rng(seed)
    sites = points(random.integers(side + 1, size=(2, 2)), radius_m=[2, np.nan])
    demand = random.integers(0, 9, users) + (np.arange(users) == 0)
    return sites, points(random.integers(side + 1, size=(users, 2)), demand=demand)


def every_plan(sites, users, positions, spacing_m):
    """The cost and the uncovered demand of each way to build on the positions."""
    places = users.get_coordinates().to_numpy().tolist()
    old = sites.get_coordinates().to_numpy().tolist()

    def within(centre, radius_m):
        return {row for row, place in enumerate(places) if math.dist(centre, place) <= radius_m}

    plans = [(0.0, set().union(*map(within, old, sites["radius_m"])), old)]
    for position in positions:
        choices = [(kind["cost"], within(position, kind["radius_m"])) for kind in TYPES.values()]
        plans += [
            (cost + price, covered | reached, [*standing, position])
            for cost, covered, standing in plans
            if all(math.dist(position, other) > spacing_m for other in standing)
            for price, reached in choices
        ]
    demand = users["demand"].tolist()
    return [(cost, sum(demand) - sum(demand[row] for row in rows)) for cost, rows, _ in plans]


def grid_points(sites, users, step_m):
    xy = np.vstack([sites.get_coordinates(), users.get_coordinates()])
    first, last = np.ceil(xy.min(axis=0) / step_m), np.floor(xy.max(axis=0) / step_m)
    return list(
        itertools.product(*(step_m * np.arange(a, b + 1) for a, b in zip(first, last, strict=True)))
    )


def in_sectors(site, place, edge_deg=60, edge_reach=0.5):
    east, north = place.x - site.geometry.x, place.y - site.geometry.y
    distance_m, bearing = math.hypot(east, north), math.degrees(math.atan2(east, north))
    azimuths = site.azimuth_1_deg, site.azimuth_2_deg, site.azimuth_3_deg
    off = min(abs((bearing - azimuth + 180) % 360 - 180) for azimuth in azimuths)
    reach_m = (
        site.radius_m * (1 - (1 - edge_reach) * off / edge_deg) if off <= edge_deg + 1e-9 else 0
    )
    return distance_m <= reach_m + 1e-9
