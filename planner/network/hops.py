"""This module says how clear of the ground a hop between two antennas is.

    clearance = min over d of (ray - ground - clutter - 500 d (D - d) / a) / F
    F = 17.314 sqrt(d (D - d) / (GHz D))

F is the first Fresnel zone's radius in m, D is the hop's length and a the earth's effective radius
in km, and d runs over the inner points of the profile that diffraction uses.
"""

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.workers import thread_map
from planner.network.ground import Ground, on_land
from planner.radio.diffraction import EARTH_RADIUS_KM, SHORTEST_M, headroom

FRESNEL_M = 17.314
_HOPS_AT_ONCE = 8_192


def clearance(
    ground: Ground | None,
    start: Floats,
    end: Floats,
    length_m: Floats,
    ghz: float,
    threads: int | None = None,
) -> Floats:
    """Return the clearance of each hop between rows like those of `PathEnds.of_sites`.

    It is NaN over a gap in the terrain, and infinite for a hop under `SHORTEST_M`. With no ground,
    the earth is smooth and has no clutter.
    """
    length_m, least = np.ascontiguousarray(length_m, float), np.empty(len(length_m))

    def fill(first: int) -> None:
        rows = slice(first, first + _HOPS_AT_ONCE)
        least[rows] = headroom(*on_land(ground, start[rows], end[rows]), length_m[rows])[0]

    firsts = range(0, len(length_m), _HOPS_AT_ONCE)
    list(map(fill, firsts) if len(firsts) < 2 else thread_map(fill, firsts, threads))
    shares = least * np.sqrt(ghz * length_m / 1000) / FRESNEL_M
    return np.where((length_m < SHORTEST_M) & ~np.isnan(least), np.inf, shares)


def profile(
    ground: Ground | None, start: Floats, end: Floats, length_m: Floats, ghz: float
) -> pd.DataFrame:
    """Return the points of one hop, which is given as for `clearance`. The two ends have none."""
    d, ground_m, top_m = headroom(*on_land(ground, start, end), length_m)[1]
    table = pd.DataFrame({"distance_m": 1000 * d, "ground_m": ground_m})
    table["clutter_m"] = np.pad((top_m - ground_m)[1:-1], 1)
    table["bulge_m"] = 500 * d * (d[-1] - d) / EARTH_RADIUS_KM
    table["ray_m"] = np.interp(d, d[[0, -1]], [start[0, -1], end[0, -1]])
    table["fresnel_m"] = FRESNEL_M * np.sqrt(d * (d[-1] - d) / (ghz * d[-1]))
    free_m = table["ray_m"] - top_m - table["bulge_m"]
    return table.assign(clearance=(free_m / table["fresnel_m"]).iloc[1:-1])
