"""The delta-Bullington diffraction loss of ITU-R P.1812 and P.452, at 50% of the time.

    Ld = B(ground + clutter, t, r) + max(S - B(0, t', r'), 0)

B is the loss over the one knife edge that stands for a profile, with antennas at t and r. S is the
loss over a smooth sphere, with t' and r' the antennas' heights over a line fitted to the ground.
`docs/radio.md` has each formula. Distances are in km, heights in m and frequencies in GHz.

A knife edge's v is a length over sqrt(wavelength), so a path is walked once for all its bands: its
`shape` is (v sqrt(wavelength) of the profile, the same of the smooth ground, t', r').
"""

import math

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.jit import inner, kernel, lean_kernel

EARTH_RADIUS_KM = 6371 * 157 / (157 - 45)
STEP_M = 30.0
SHORTEST_M = 1.0
"""A shorter path has no diffraction."""

Heights = NDArray[np.float32]
Shape = tuple[float, float, float, float]


@inner
def step_count(length_m: float) -> int:
    return max(2, math.ceil(length_m / STEP_M - 1e-9))


@inner
def bilinear(heights: Heights, column: float, row: float) -> float:
    """Beyond the raster, its rim carries on."""
    column = min(max(column, 0.0), heights.shape[1] - 1.000001)
    row = min(max(row, 0.0), heights.shape[0] - 1.000001)
    # Unsigned, so that Numba need not test for an index from the end.
    left, top, one = np.uint32(column), np.uint32(row), np.uint32(1)
    across, down = column - float(left), row - float(top)
    upper = heights[top, left] * (1 - across) + heights[top, left + one] * across
    lower = heights[top + one, left] * (1 - across) + heights[top + one, left + one] * across
    return upper + (lower - upper) * down


@inner
def crossing_edge(length: float, rise: float, slope_t: float, slope_r: float) -> float:
    """The edge where the two antennas' horizons cross. `rise` is r - t.

    Putting e into v(e, t + St e) leaves this, which has no pole at grazing incidence.
    """
    direct = rise / length
    return math.sqrt(max(0.002 * length * (slope_t - direct) * (slope_r + direct), 0.0))


@inner
def _profile_edge(d: Floats, top: Floats, steps: int, t: float, r: float, radius: float) -> float:
    """Maxima of ratios are kept by cross-multiplying, which spares most divisions."""
    length, bulge = d[steps], 500 / radius
    slope_t = slope_r = -np.inf
    for i in range(1, steps):
        near, far = d[i], length - d[i]
        z = top[i] + bulge * near * far
        if z - t > slope_t * near:
            slope_t = (z - t) / near
        if z - r > slope_r * far:
            slope_r = (z - r) / far
    direct = (r - t) / length
    if slope_t >= direct:
        return crossing_edge(length, r - t, slope_t, slope_r)
    least = np.inf
    for i in range(1, steps):
        span = d[i] * (length - d[i])
        clearance = t + direct * d[i] - top[i] - bulge * span
        if clearance * clearance < least * span:
            least = clearance * clearance / span
    return -math.sqrt(0.002 * length * least)


@inner
def _smooth_ratio(
    which: int, near: float, length: float, t: float, r: float, radius: float
) -> float:
    far = length - near
    z = 500 / radius * near * far
    if which == 0:
        return (z - t) / near
    if which == 1:
        return (z - r) / far
    return (z - t - (r - t) * near / length) / math.sqrt(near * far)


@inner
def _smooth_peak(
    which: int, d: Floats, scale: float, steps: int, t: float, r: float, radius: float
) -> float:
    """Over smooth ground each ratio has one peak, so bisection finds its highest point."""
    low, high, length = 1, steps - 1, d[steps] * scale
    while low < high:
        middle = (low + high) // 2
        here = _smooth_ratio(which, d[middle] * scale, length, t, r, radius)
        if here < _smooth_ratio(which, d[middle + 1] * scale, length, t, r, radius):
            low = middle + 1
        else:
            high = middle
    return _smooth_ratio(which, d[low] * scale, length, t, r, radius)


@inner
def smooth_edge(d: Floats, scale: float, steps: int, t: float, r: float, radius: float) -> float:
    """The edge of a profile of zeros, whose points lie at `d` times `scale`."""
    length = d[steps] * scale
    nearest = _smooth_peak(np.int64(2), d, scale, steps, t, r, radius)
    if nearest < 0:
        return nearest * math.sqrt(0.002 * length)
    slope_t = _smooth_peak(np.int64(0), d, scale, steps, t, r, radius)
    slope_r = _smooth_peak(np.int64(1), d, scale, steps, t, r, radius)
    return crossing_edge(length, r - t, slope_t, slope_r)


@inner
def _shape(
    d: Floats, ground: Floats, top: Floats, steps: int, t: float, r: float, a: float
) -> Shape:
    """`top` is the ground with its clutter. All NaN if the ground has a gap."""
    length = d[steps]
    area = moment = highest = lean_t = lean_r = 0.0
    direct = (r - t) / length
    for i in range(1, steps + 1):
        step, here, before = d[i] - d[i - 1], ground[i], ground[i - 1]
        area += step * (here + before)
        moment += step * (here * (2 * d[i] + d[i - 1]) + before * (d[i] + 2 * d[i - 1]))
        over = here - t - direct * d[i]
        if over > 0 and i < steps:
            highest = max(highest, over)
            lean_t, lean_r = max(lean_t, over / d[i]), max(lean_r, over / (length - d[i]))
    if math.isnan(area):
        return np.nan, np.nan, np.nan, np.nan
    end_t = (2 * area * length - moment) / length**2
    end_r = (moment - area * length) / length**2
    if highest > 0:
        end_t -= highest * lean_t / (lean_t + lean_r)
        end_r -= highest * lean_r / (lean_t + lean_r)
    over_t, over_r = t - min(end_t, ground[0]), r - min(end_r, ground[steps])
    smooth = smooth_edge(d, 1.0, steps, over_t, over_r, a)
    return _profile_edge(d, top, steps, t, r, a), smooth, over_t, over_r


@inner
def _bullington_db(v: float, length: float) -> float:
    if v <= -0.78:
        return 0.0
    edge_db = 6.9 + 20 * math.log10(math.sqrt((v - 0.1) ** 2 + 1) + v - 0.1)
    return edge_db + (1 - math.exp(-edge_db / 6)) * (10 + 0.02 * length)


@inner
def _height_gain_db(y: float, least_db: float) -> float:
    if y > 2:
        return max(17.6 * math.sqrt(y - 1.1) - 5 * math.log10(y - 1.1) - 8, least_db)
    return max(20 * math.log10(y + 0.1 * y**3), least_db)


@inner
def _first_term_db(
    length: float, t: float, r: float, ghz: float, radius: float, at_sea: bool, vertical: bool
) -> float:
    permittivity, conduction = (80.0, 90 / ghz) if at_sea else (22.0, 0.054 / ghz)
    root = (radius * ghz) ** (1 / 3)
    k = 0.036 / root / math.sqrt(math.sqrt((permittivity - 1) ** 2 + conduction**2))
    if vertical:
        k *= math.sqrt(permittivity**2 + conduction**2)
    beta = (1 + 1.6 * k**2 + 0.67 * k**4) / (1 + 4.5 * k**2 + 1.53 * k**4)
    x = 21.88 * beta * root / radius * length
    if x >= 1.6:
        distance_db = 11 + 10 * math.log10(x) - 17.6 * x
    else:
        distance_db = -20 * math.log10(x) - 5.6488 * x**1.425
    per_metre, least_db = 0.9575 * beta**2 * ghz / root, 2 + 20 * math.log10(k)
    gains_db = _height_gain_db(per_metre * t, least_db) + _height_gain_db(per_metre * r, least_db)
    return -distance_db - gains_db


@inner
def _sphere_db(
    length: float, t: float, r: float, ghz: float, a: float, sea_share: float, vertical: bool
) -> float:
    roots = math.sqrt(t) + math.sqrt(r)
    radius, weight = a, 1.0
    in_sight = length < math.sqrt(0.002 * a) * roots
    if in_sight:
        c, m = (t - r) / (t + r), 250 * length**2 / (a * (t + r))
        angle = math.acos(min(max(1.5 * c * math.sqrt(3 * m / (m + 1) ** 3), -1.0), 1.0))
        b = 2 * math.sqrt((m + 1) / (3 * m)) * math.cos(math.pi / 3 + angle / 3)
        p = length * (1 + b) / 2
        q = length - p
        clearance = ((t - 500 * p**2 / a) * q + (r - 500 * q**2 / a) * p) / length
        weight = 1 - clearance / (17.456 * math.sqrt(p * q * 0.2998 / ghz / length))
        if not weight > 0:
            return 0.0
        radius = 500 * (length / roots) ** 2
    loss_db = 0.0
    for at_sea in (False, True):
        share = sea_share if at_sea else 1 - sea_share
        if share > 0:
            loss_db += share * _first_term_db(length, t, r, ghz, radius, at_sea, vertical)
    return weight * max(loss_db, 0.0) if in_sight else loss_db


@inner
def _loss_db(
    shape: Shape, length: float, ghz: float, a: float, sea_share: float, vertical: bool
) -> float:
    edge, smooth, over_t, over_r = shape
    per_length = math.sqrt(ghz / 0.2998)
    loss_db = _bullington_db(edge * per_length, length)
    sphere_db = _sphere_db(length, over_t, over_r, ghz, a, sea_share, vertical)
    if sphere_db > 0:
        loss_db += max(sphere_db - _bullington_db(smooth * per_length, length), 0.0)
    return loss_db


@lean_kernel
def profile_loss_db(
    distance_km: Floats,
    ground_m: Floats,
    top_m: Floats,
    heights_m: tuple[float, float],
    ghz: float,
    radius_km: float,
    sea_share: float,
    vertical: bool,
) -> float:
    """Ld of one profile with any steps, for antennas at `heights_m` above the ground."""
    steps = len(distance_km) - 1
    t, r = ground_m[0] + heights_m[0], ground_m[steps] + heights_m[1]
    shape = _shape(distance_km, ground_m, top_m, steps, t, r, radius_km)
    return _loss_db(shape, distance_km[steps], ghz, radius_km, sea_share, vertical)


@inner
def _sample(heights: Heights, start: Floats, end: Floats, steps: int, profile: Floats) -> None:
    column, row = start[0], start[1]
    across, down = (end[0] - column) / steps, (end[1] - row) / steps
    for i in range(steps + 1):
        profile[i] = bilinear(heights, column + across * i, row + down * i)


@kernel
def path_shapes(
    terrain: Heights,
    clutter: Heights,
    clutter_m: float,
    start: Floats,
    end: Floats,
    length_m: Floats,
) -> Floats:
    """The shape of each path. `clutter_m` counts if the raster `clutter` is empty.

    An end is a row of: column and row in the terrain, the same in the clutter, and the antenna's
    height above the sea.
    """
    shapes = np.empty((len(length_m), 4))
    room = step_count(length_m.max() if len(length_m) else 0.0) + 1
    d, ground, top = np.empty(room), np.empty(room), np.empty(room)
    for path in range(len(length_m)):
        steps = step_count(length_m[path])
        step_km = max(length_m[path], SHORTEST_M) / 1000 / steps
        _sample(terrain, start[path], end[path], steps, ground)
        if clutter.size:
            _sample(clutter, start[path, 2:], end[path, 2:], steps, top)
        for i in range(steps + 1):
            d[i] = i * step_km
            top[i] = ground[i] + (top[i] if clutter.size else clutter_m)
        shape = _shape(d, ground, top, steps, start[path, 4], end[path, 4], EARTH_RADIUS_KM)
        shapes[path, 0], shapes[path, 1], shapes[path, 2], shapes[path, 3] = shape
    return shapes


@kernel
def diffraction_db(shapes: Floats, length_m: Floats, ghz: Floats) -> Floats:
    """Ld over land, polarised vertically, for each shape at its own frequency."""
    loss_db = np.zeros(len(shapes))
    for path in range(len(shapes)):
        shape = shapes[path, 0], shapes[path, 1], shapes[path, 2], shapes[path, 3]
        if math.isnan(shape[0]):
            loss_db[path] = np.nan
        elif length_m[path] >= SHORTEST_M:
            length_km = length_m[path] / 1000
            loss_db[path] = _loss_db(shape, length_km, ghz[path], EARTH_RADIUS_KM, 0.0, np.bool_(1))
    return loss_db
