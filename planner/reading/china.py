"""This module converts GCJ-02 and BD-09, the shifted degrees of Chinese maps, which PROJ does not
know.

GCJ-02 moves a WGS84 position by some hundreds of metres, by a polynomial and a sum of sines.
BD-09 turns and stretches GCJ-02 a little further. Neither is published officially, so these are
the formulas in general use. The shifts change slowly, so a few fixed-point steps undo them.
"""

import re

import numpy as np
import pyproj

from planner.core.arrays import Floats

SHIFTED = {
    "GCJ-02": r"gcj|\bgd ?(l|x|y)|\b(mars|amap|gaode|autonavi|tencent)\b"
    r"|火星|高德|腾讯|騰訊|国测局",
    "BD-09": r"\bbd ?0?9|\bbd ?(l|x|y|$)|baidu|百度",
}
"""This gives each system the words by which a header or a cell names it."""
_KRASOVSKY = pyproj.Geod(ellps="krass")
_LOWEST_DEG, _HIGHEST_DEG = (72.004, 0.8293), (137.8347, 55.8271)
_HALF_PERIODS_DEG = np.array([1, 3, 12, 30])
_EAST_WAVES_M, _NORTH_WAVES_M = np.array([[20, 40, 150, 300], [20, 40, 160, 320]]) * 2 / 3
_STEPS = 8


def shifted_crs(text: str) -> pyproj.CRS | None:
    """Return the system that some text names, as a CRS of that name."""
    words = re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", text)).lower()
    name = next((name for name, form in SHIFTED.items() if re.search(form, words)), None)
    datum = f'DATUM["{name}",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0]'
    return pyproj.CRS(f'GEOGCS["{name}",{datum},UNIT["degree",{np.pi / 180}]]') if name else None


def unshift(xy: Floats, name: str) -> Floats:
    """Return the WGS84 longitudes and latitudes of positions in one of the `SHIFTED` systems."""
    is_shifted = ((xy >= _LOWEST_DEG) & (xy <= _HIGHEST_DEG)).all(axis=1)
    given, true = xy[is_shifted], xy.copy()
    for _ in range(_STEPS):
        shifted = _to_gcj02(true[is_shifted])
        true[is_shifted] += given - (_to_bd09(shifted) if name == "BD-09" else shifted)
    return true


def _to_gcj02(xy: Floats) -> Floats:
    x, y = (xy - (105, 35)).T
    ripple_m = 40 / 3 * (np.sin(6 * np.pi * x) + np.sin(2 * np.pi * x))
    shared_m = ripple_m + 0.1 * x * y
    east_m = shared_m + 300 + x + 2 * y + 0.1 * x**2 + 0.1 * np.sqrt(np.abs(x))
    north_m = shared_m - 100 + 2 * x + 3 * y + 0.2 * y**2 + 0.2 * np.sqrt(np.abs(x))
    east_m += np.sin(np.pi * x[:, None] / _HALF_PERIODS_DEG) @ _EAST_WAVES_M
    north_m += np.sin(np.pi * y[:, None] / _HALF_PERIODS_DEG) @ _NORTH_WAVES_M
    lat = np.radians(xy[:, 1])
    squeeze = 1 - _KRASOVSKY.es * np.sin(lat) ** 2
    parallel_m = _KRASOVSKY.a * np.cos(lat) / np.sqrt(squeeze)
    meridian_m = _KRASOVSKY.a * (1 - _KRASOVSKY.es) / squeeze**1.5
    return xy + np.degrees(np.column_stack([east_m / parallel_m, north_m / meridian_m]))


def _to_bd09(xy: Floats) -> Floats:
    lon, lat = xy.T
    radius = np.hypot(lon, lat) + 2e-5 * np.sin(np.radians(3000 * lat))
    angle = np.arctan2(lat, lon) + 3e-6 * np.cos(np.radians(3000 * lon))
    return np.column_stack([radius * np.cos(angle) + 0.0065, radius * np.sin(angle) + 0.006])
