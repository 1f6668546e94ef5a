"""This module generates masts of three sectors on a plane, and traffic that peaks in a centre."""

import geopandas as gpd
import numpy as np

from planner.geo.space import LOCAL_PLANE
from planner.models.sleep import SleepGenerator
from planner.reading.inputs import Instance

_BANDS_GHZ = {1: [2.0], 2: [0.8, 2.6]}


def generate(options: SleepGenerator, seed: int) -> Instance:
    """Return masts near the points of a hexagonal grid, with the EARTH project's day."""
    rng = np.random.default_rng(seed)
    spacing_m, bands = options.mast_spacing_m, np.array(_BANDS_GHZ[options.bands])
    mast, place = np.divmod(np.arange(options.sites), 3 * len(bands))
    band, sector = np.divmod(place, 3)
    masts = mast[-1] + 1
    side = np.arange(-(steps := int(np.sqrt(masts)) + 1), steps + 1)
    grid = (side[:, None] + side * np.exp(1j * np.pi / 3)).ravel()
    centres = grid[np.argsort(np.abs(grid).round(6), kind="stable")[:masts]]
    centres = spacing_m * (centres + rng.normal(0, 0.1, (masts, 2)) @ [1, 1j])
    sites = gpd.GeoDataFrame(
        {
            "id": [f"m{m + 1}{'abcdef'[p]}" for m, p in zip(mast, place, strict=True)],
            "mast": [f"m{m + 1}" for m in mast],
            "azimuth_deg": rng.integers(120, size=masts)[mast] + 120 * sector,
            "frequency_ghz": bands[band],
            "transceivers": 2,
            # Without a bias, phones would all join the lower band, whose signal is stronger.
            "bias_db": 12.0 * band,
        },
        geometry=LOCAL_PLANE.points(np.column_stack([centres.real, centres.imag])[mast].round()),
    )

    count, radius_m = options.users, np.abs(centres).max() + spacing_m / 2
    points = radius_m * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    weight = rng.lognormal(-2 * np.abs(points / radius_m) ** 2, 0.5)
    demand = options.peak_mbps * len(sites) * weight / weight.sum()
    xy = np.column_stack([points.real, points.imag]).round(1)
    users = LOCAL_PLANE.numbered("u", xy, demand=demand.round(4))
    return Instance(sites, users, {"profile": "earth"})
