"""The audits recompute diffraction and clearance over the ground here, by `docs/ground.md`.

Like `recheck`, this module shares no formula with `radio` or with the rest of `network`.
"""

import math
from typing import Any

import numpy as np
from numpy import log10, sqrt

from planner.core.arrays import Floats
from planner.core.jit import inner, kernel
from planner.network.ground import Ground, on_land

_RADIUS_KM = 6371 * 157 / (157 - 45)


def diffraction_db(
    ground: Ground, start: Floats, end: Floats, length_m: Floats, ghz: Floats, format_version: int
) -> Floats:
    """Return Ld between rows of `Ground.ends`, as a plan of that format computed it.

    It is 0 for a path of no length, and NaN over a gap.
    """
    edges = _walk(ground.for_kernel, start, end, length_m, format_version < 4)
    with np.errstate(all="ignore"):  # Both sides of each `where` are computed.
        return np.where(length_m > 0, delta_bullington_db(length_m / 1000, edges, ghz), 0.0)


def clearance(
    ground: Ground | None, start: Floats, end: Floats, length_m: Floats, ghz: float
) -> Floats:
    """Return the share of the first Fresnel zone's radius that each hop keeps free.

    It is infinite for a hop under 1 m, and NaN over a gap.
    """
    found, (land, start, end) = np.empty(len(length_m)), on_land(ground, start, end)
    for hop, (a, b, metres) in enumerate(zip(start, end, map(float, length_m), strict=True)):
        d, _, top = _profile(land, a, b, max(metres, 1.0), False)
        near, far = d[1:-1], d[-1] - d[1:-1]
        free_m = (a[-1] * far + b[-1] * near) / d[-1] - top[1:-1] - 500 * near * far / _RADIUS_KM
        shares = free_m / (17.314 * sqrt(near * far / (ghz * d[-1])))
        found[hop] = np.nan if np.isnan(top).any() else shares.min() if metres >= 1 else np.inf
    return found


@kernel
def _walk(land: Any, start: Floats, end: Floats, length_m: Floats, is_old: bool) -> Floats:
    """Return a column of `knife_edges` for each path, which is NaN over a gap or with no length."""
    found = np.full((4, len(length_m)), np.nan)
    for path in np.flatnonzero(length_m):
        d, bare, top = _profile(land, start[path], end[path], length_m[path], is_old)
        if not math.isnan(top.sum() + bare.sum()):
            edges = knife_edges(d, bare, top, start[path, -1], end[path, -1])
            found[0, path], found[1, path], found[2, path], found[3, path] = edges
    return found


@kernel
def _profile(land: Any, a: Floats, b: Floats, length_m: float, is_old: bool) -> tuple[Floats, ...]:
    """Return the distances, the bare ground and its clutter's top between rows of `Ground.ends`.

    Before format 4, all steps were equal and the sea had clutter.
    """
    terrain, clutter, by_class, clutter_m, _, is_surface = land
    km, steps = length_m / 1000, max(math.ceil(length_m / 30 - 1e-9), 2)
    d, bare, top = np.linspace(0, km, steps + 1), np.empty(steps + 1), np.empty(steps + 1)
    if steps > 2 and not is_old:
        d[1:-1] = np.linspace(0.03, km - 0.03, steps - 1)
    for i, along in enumerate(d / km):
        height = _height(terrain, a, b, 0, along, False)
        over = _height(by_class, a, b, 4, along, True) if by_class.size else -1.0
        if over < 0 and not is_old and _height(terrain, a, b, 0, along, True) == 0:
            over = 0.0
        elif over < 0:
            over = _height(clutter, a, b, 2, along, False) if clutter.size else clutter_m
        bare[i], top[i] = (height - over, height) if is_surface else (height, height + over)
    return d, bare, top


@inner
def _height(values: Any, a: Floats, b: Floats, first: int, along: float, nearest: bool) -> float:
    """Return the height at a share of the way between two pixels, from column `first`."""
    x = a[first] + (b[first] - a[first]) * along
    y = a[first + 1] + (b[first + 1] - a[first + 1]) * along
    x, y = min(max(x, 0), values.shape[1] - 1.000001), min(max(y, 0), values.shape[0] - 1.000001)
    if nearest:
        return float(values[int(y + 0.500001), int(x + 0.500001)])
    i, j = int(y), int(x)
    upper = values[i, j] * (j + 1 - x) + values[i, j + 1] * (x - j)
    lower = values[i + 1, j] * (j + 1 - x) + values[i + 1, j + 1] * (x - j)
    return upper + (lower - upper) * (y - i)


@inner
def knife_edges(d: Floats, bare: Floats, top: Floats, t: float, r: float) -> tuple[float, ...]:
    """Return the knife edges of a profile and of its smooth earth, and the heights over the latter.

    The symbols are those of ITU-R P.1812. The distances d are in km. The ground, its clutter and
    the antennas t and r are in m above the sea.
    """
    length, area, moment, most, to_t, to_r = d[-1], 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(1, len(d)):
        step = d[i] - d[i - 1]
        area += step * (bare[i] + bare[i - 1]) / 2
        moment += step * (bare[i] * (2 * d[i] + d[i - 1]) + bare[i - 1] * (d[i] + 2 * d[i - 1]))
        over = bare[i] - t - (r - t) / length * d[i]
        if over > 0 and i < len(d) - 1:
            most = max(most, over)
            to_t, to_r = max(to_t, over / d[i]), max(to_r, over / (length - d[i]))
    mean, half_rise = area / length, (moment - 3 * area * length) / length**2
    lowered = most / (to_t + to_r) if most else 0.0
    t1 = t - min(mean - half_rise - lowered * to_t, bare[0])
    r1 = r - min(mean + half_rise - lowered * to_r, bare[-1])
    return _edge(d, top, 1.0, t, r), _edge(d, top, 0.0, t1, r1), t1, r1


@inner
def _edge(d: Floats, g: Floats, scale: float, t: float, r: float) -> float:
    """Return Bullington's v times the root of the wavelength, for the heights `scale` x g."""
    length, st, sr, v = d[-1], -np.inf, -np.inf, -np.inf
    direct = (r - t) / length
    for i in range(1, len(d) - 1):
        z = scale * g[i] + 500 / _RADIUS_KM * d[i] * (length - d[i])
        st, sr = max(st, (z - t) / d[i]), max(sr, (z - r) / (length - d[i]))
    for i in range(1, len(d) - 1 if st <= direct else 0):
        over = scale * g[i] + 500 / _RADIUS_KM * d[i] * (length - d[i]) - t - direct * d[i]
        v = max(v, over * math.sqrt(0.002 * length / (d[i] * (length - d[i]))))
    e = (r - t + sr * length) / (st + sr)
    return v if st <= direct else (st - direct) * math.sqrt(0.002 * length * e / (length - e))


def delta_bullington_db(length_km: Floats, edges: Floats, ghz: Floats) -> Floats:
    """Return Ld over land, polarised vertically, from a column of `knife_edges` for each path."""
    v = edges[:2] * sqrt(ghz / 0.2998)
    j = np.where(v <= -0.78, 0, 6.9 + 20 * log10(sqrt((v - 0.1) ** 2 + 1) + v - 0.1))
    actual_db, smooth_db = j + (1 - np.exp(-j / 6)) * (10 + 0.02 * length_km)
    return actual_db + np.maximum(_sphere_db(length_km, edges[2], edges[3], ghz) - smooth_db, 0)


def _sphere_db(length: Floats, t: Floats, r: Floats, f: Floats) -> Floats:
    def first_term(radius: Floats | float) -> Floats:
        k = 0.036 * (radius * f) ** (-1 / 3) * (21**2 + (0.054 / f) ** 2) ** -0.25
        k *= sqrt(22**2 + (0.054 / f) ** 2)
        beta = (1 + 1.6 * k**2 + 0.67 * k**4) / (1 + 4.5 * k**2 + 1.53 * k**4)
        x = 21.88 * beta * (f / radius**2) ** (1 / 3) * length
        far = np.where(x >= 1.6, 11 + 10 * log10(x) - 17.6 * x, -20 * log10(x) - 5.6488 * x**1.425)
        y = 0.9575 * beta**2 * (f**2 / radius) ** (1 / 3) * np.array([t, r])
        high, low = 17.6 * sqrt(y - 1.1) - 5 * log10(y - 1.1) - 8, 20 * log10(y + 0.1 * y**3)
        return -far - np.maximum(np.where(y > 2, high, low), 2 + 20 * log10(k)).sum(axis=0)

    a = _RADIUS_KM
    c, m = (t - r) / (t + r), 250 * length**2 / (a * (t + r))
    angle = np.arccos(1.5 * c * sqrt(3 * m / (m + 1) ** 3))
    p = length * (1 + 2 * sqrt((m + 1) / (3 * m)) * np.cos(np.pi / 3 + angle / 3)) / 2
    q = length - p
    clearance = ((t - 500 * p**2 / a) * q + (r - 500 * q**2 / a) * p) / length
    share = clearance / (17.456 * sqrt(p * q * 0.2998 / f / length))
    grazing = first_term(500 * (length / (sqrt(t) + sqrt(r))) ** 2)
    in_sight_db = np.fmax(1 - share, 0) * np.maximum(grazing, 0)
    return np.where(length >= sqrt(0.002 * a) * (sqrt(t) + sqrt(r)), first_term(a), in_sight_db)
