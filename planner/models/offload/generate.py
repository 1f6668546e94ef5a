"""Instances with the figures of the paper's Table 5, at random or at the user's positions."""

from typing import Any

import geopandas as gpd
import numpy as np

from planner.core.errors import InputError
from planner.geo.space import Space
from planner.models.offload.window import sample_window
from planner.reading.inputs import Instance

_SITE_RANGES = {
    "cpu_gcycles": (121, 243),
    "bandwidth_mhz": (100, 200),
    "cpu_ghz": (1.8, 2.8),
    "cpu_w": (35, 135),
}
_USER_RANGES = {"data_mb": (0.1, 5), "tx_nj_bit": (40, 60), "amp_nj_bit_m2": (8, 12)}
_TASK_GCYCLES = (1, 10)
# A task's bandwidth is its CPU demand times the sites' mean speed, over a gamma variable. The paper
# gives neither its shape nor its scale; with these the median task needs about 2 MHz.
_GAMMA_SHAPE, _GAMMA_SCALE = 4.0, 1.5
_TASK_MHZ = (0.1, 8.0)


def generate(options: dict[str, Any], seed: int) -> Instance:
    rng = np.random.default_rng(seed)
    if options["sites_file"] or options["users_file"]:
        sites, users = sample_window(options, rng)
    else:
        if unused := [key for key in ("crs", "centre_x", "centre_y") if options[key] is not None]:
            raise InputError(
                f"{unused[0]} is for a window on your files: add --set sites_file=FILE."
            )
        sites = _scatter(rng, "s", options["sites"], options["side_m"])
        users = _scatter(rng, "u", options["users"], options["side_m"])
    for frame, ranges in ((sites, _SITE_RANGES), (users, _USER_RANGES)):
        for column, (least, most) in ranges.items():
            _fill(frame, column, rng.uniform(least, most, len(frame)))
    _fill(users, "cpu_gcycles", rng.integers(*_TASK_GCYCLES, size=len(users), endpoint=True))
    divisor = rng.gamma(_GAMMA_SHAPE, _GAMMA_SCALE, len(users))
    task_mhz = users["cpu_gcycles"].to_numpy() * sites["cpu_ghz"].mean() / divisor
    _fill(users, "bandwidth_mhz", task_mhz.clip(*_TASK_MHZ))
    if options["bandwidth_load"] is not None:
        wanted_mhz = users["bandwidth_mhz"].sum() / options["bandwidth_load"]
        scale = wanted_mhz / sites["bandwidth_mhz"].sum()
        sites["bandwidth_mhz"] = (sites["bandwidth_mhz"] * scale).round(2)
    return Instance(sites, users)


def _scatter(rng: np.random.Generator, prefix: str, amount: int, side_m: float) -> gpd.GeoDataFrame:
    xy = rng.uniform(0, side_m, (amount, 2)).round(2)
    ids = [f"{prefix}{row + 1}" for row in range(amount)]
    return gpd.GeoDataFrame({"id": ids}, geometry=Space(geographic=False).points(xy))


def _fill(frame: gpd.GeoDataFrame, column: str, drawn: np.ndarray) -> None:
    """Figures that the user's file gives are kept."""
    given = frame[column].to_numpy(float) if column in frame else np.nan
    frame[column] = np.where(np.isnan(given), drawn.round(2), given)
