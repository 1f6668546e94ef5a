"""This is the delta-Bullington diffraction loss of ITU-R P.1812 and P.452, at 50% of the time.

    Ld = B(ground + clutter, t, r) + max(S - B(0, t', r'), 0)

B is the loss over the one knife edge that stands for a profile, with antennas at t and r. S is the
loss over a smooth sphere, with t' and r' the antennas' heights over a line fitted to the ground.
`docs/ground.md` has each formula. Distances are in km, heights in m and frequencies in GHz.

A knife edge's v is a length over sqrt(wavelength), so a path is walked once for all its bands: its
`shape` is (v sqrt(wavelength) of the profile, the same of the smooth ground, t', r').
"""

import math

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.jit import inlined, inner, kernel

EARTH_RADIUS_KM = 6371 * 157 / (157 - 45)
STEP_M = 30.0
SHORTEST_M = 1.0
"""A shorter path has no diffraction."""

Heights = NDArray[np.float32]
Cells = NDArray[np.int32]
Shape = tuple[float, float, float, float]
Ends = tuple[float, float, float, float]
Land = tuple[Heights, Heights, Heights, float, bool, bool]
"""These are the terrain, the clutter and the heights by land cover, of which the last two may be
empty; the clutter's one height; whether there is any sea; and whether the terrain is a surface.
"""
Scratch = tuple[Cells, Cells, Floats, Floats]


@inner
def step_count(length_m: float) -> int:
    return max(2, math.ceil(length_m / STEP_M - 1e-9))


@inner
def _bits(value: float) -> int:
    """Floats of at least 0 sort as their bits do. LLVM uses SIMD for a maximum of integers only."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inner
def _from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inner
def _over_ray(d: Floats, g: Floats, steps: int, t: float, r: float, bulge: float) -> Shape:
    """Return max h, max h / d, max h / (D - d), each at least 0, and min h^2 / (d (D - d)), where h
    is an inner point's height over the ray.
    """
    length = d[steps]
    direct = (r - t) / length
    highest, from_t, from_r, closest = _bits(0.0), _bits(0.0), _bits(0.0), _bits(np.inf)
    for before in range(steps - 1):
        near = d[before + 1]
        far = length - near
        over = g[before + 1] + bulge * near * far - t - direct * near
        per_span = over / (near * far)
        highest, closest = max(highest, _bits(over)), min(closest, _bits(per_span * over))
        from_t, from_r = max(from_t, _bits(per_span * far)), max(from_r, _bits(per_span * near))
    return _from_bits(highest), _from_bits(from_t), _from_bits(from_r), _from_bits(closest)


@inner
def _edge(d: Floats, top: Floats, steps: int, t: float, r: float, a: float) -> float:
    """Return v sqrt(wavelength) of the one knife edge that stands for a profile.

    St is the ray's slope plus max h / d, and Sr likewise. Putting them into v(e, t + St e) leaves
    the product of the two maxima, which has no pole at grazing incidence.
    """
    highest, from_t, from_r, closest = _over_ray(d, top, steps, t, r, 500 / a)
    if highest > 0:
        return math.sqrt(0.002 * d[steps] * from_t * from_r)
    return -math.sqrt(0.002 * d[steps] * closest)


@inner
def _fitted_line(d: Floats, ground: Floats, steps: int) -> tuple[float, float]:
    """The ends of the least-squares line. Each height weighs by the two steps beside it."""
    length, last = d[steps], d[steps - 1]
    first_part, last_part = ground[0] * d[1], ground[steps] * (length - last)
    area, moment = first_part + last_part, first_part * d[1] + last_part * (last + 2 * length)
    for before in range(steps - 1):
        part = ground[before + 1] * (d[before + 2] - d[before])
        area += part
        moment += part * (d[before] + d[before + 1] + d[before + 2])
    return (2 * area * length - moment) / length**2, (moment - area * length) / length**2


@inner
def _shape(
    d: Floats, ground: Floats, top: Floats, zeros: Floats, steps: int, t: float, r: float, a: float
) -> Shape:
    """`top` is the ground with its clutter."""
    end_t, end_r = _fitted_line(d, ground, steps)
    highest, from_t, from_r, _ = _over_ray(d, ground, steps, t, r, 0.0)
    if highest > 0:
        end_t -= highest * from_t / (from_t + from_r)
        end_r -= highest * from_r / (from_t + from_r)
    over_t, over_r = t - min(end_t, ground[0]), r - min(end_r, ground[steps])
    return _edge(d, top, steps, t, r, a), _edge(d, zeros, steps, over_t, over_r, a), over_t, over_r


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


@inner
def _space(length_m: float, steps: int, d: Floats) -> None:
    """Put a point `STEP_M` from each end, or one midway, and equal steps between those two."""
    length, first = length_m / 1000, min(STEP_M, length_m / 2) / 1000
    step = (length - 2 * first) / max(steps - 2, 1)
    for i in range(steps):
        d[i + 1] = first + np.int32(i) * step
    d[0], d[steps] = 0.0, length


@inner
def _locate(
    start: float, end: float, d: Floats, steps: int, size: int, cell: Cells, part: Floats
) -> None:
    """Find the pixel before each point along one axis, and how far on the point lies."""
    per_km, last = (end - start) / d[steps], size - 1.000001
    for i in range(steps + 1):
        place = min(max(start + per_km * d[i], 0.0), last)
        cell[i] = np.int32(place)
        part[i] = place - cell[i]


@inner
def _lay(heights: Heights, ends: Ends, d: Floats, steps: int, scratch: Scratch) -> None:
    """Locate a profile's points in a raster. That comes before reading them, as it can use SIMD."""
    (start_column, start_row, end_column, end_row), (lefts, tops, acrosses, downs) = ends, scratch
    _locate(start_column, end_column, d, steps, heights.shape[1], lefts, acrosses)
    _locate(start_row, end_row, d, steps, heights.shape[0], tops, downs)


@inner
def _interpolate(heights: Heights, steps: int, scratch: Scratch, profile: Floats) -> None:
    """Write the bilinear height of each point that `_lay` located."""
    lefts, tops, acrosses, downs = scratch
    one = np.uint64(1)  # Unsigned, so that Numba need not test for an index from the end.
    for i in range(steps + 1):
        left, top, across = np.uint64(lefts[i]), np.uint64(tops[i]), acrosses[i]
        upper, lower = np.float64(heights[top, left]), np.float64(heights[top + one, left])
        upper += (heights[top, left + one] - upper) * across
        lower += (heights[top + one, left + one] - lower) * across
        profile[i] = upper + (lower - upper) * downs[i]


@inner
def _pick(heights: Heights, steps: int, scratch: Scratch, profile: Floats) -> None:
    """Write the value of the pixel that each point lies in. An edge goes with the next pixel."""
    lefts, tops, acrosses, downs = scratch
    for i in range(steps + 1):
        lefts[i] += acrosses[i] >= 0.499999
        tops[i] += downs[i] >= 0.499999
    for i in range(steps + 1):
        profile[i] = heights[np.uint32(tops[i]), np.uint32(lefts[i])]


@inlined
def _walk(land: Land, a: Floats, b: Floats, length_m: float, rows: Floats, scratch: Scratch) -> int:
    """Write a path's profile, and return its number of steps, or 0 over a gap.

    The first three of `rows` get the distances, the bare ground and the top of its clutter.
    """
    terrain, clutter, by_class, clutter_m, has_sea, is_surface = land
    d, ground, top, cover, pixel_m, class_m = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    steps = step_count(length_m)
    _space(max(length_m, SHORTEST_M), steps, d)
    if clutter.size:
        _lay(clutter, (a[2], a[3], b[2], b[3]), d, steps, scratch)
        _interpolate(clutter, steps, scratch, cover)
    _lay(terrain, (a[0], a[1], b[0], b[1]), d, steps, scratch)
    _interpolate(terrain, steps, scratch, ground)
    if has_sea:
        _pick(terrain, steps, scratch, pixel_m)
    if by_class.size:
        _lay(by_class, (a[4], a[5], b[4], b[5]), d, steps, scratch)
        _pick(by_class, steps, scratch, class_m)
    has_gap = False
    for i in range(steps + 1):
        over_m = cover[i] if clutter.size else clutter_m
        if has_sea and pixel_m[i] == 0:
            over_m = 0.0
        if by_class.size and not class_m[i] < 0:
            over_m = class_m[i]
        if is_surface:
            ground[i] -= over_m
        top[i] = ground[i] + over_m
        has_gap |= top[i] != top[i]
    return 0 if has_gap else steps


@kernel
def _room(length_m: Floats) -> tuple[Floats, Scratch]:
    """Return the arrays that `_walk` needs for the longest of these paths."""
    size = step_count(length_m.max() if len(length_m) else 0.0) + 1
    scratch = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(size)
    return np.zeros((7, size)), scratch


@kernel
def path_shapes(land: Land, start: Floats, end: Floats, length_m: Floats) -> Floats:
    """Return each path's shape, or NaN over a gap.

    An end is a row of: its column and row in each of the land's three rasters, and the antenna's
    height above the sea.
    """
    shapes, (rows, scratch) = np.empty((len(length_m), 4)), _room(length_m)
    d, ground, top, zeros = rows[0], rows[1], rows[2], rows[6]
    for path in range(len(length_m)):
        a, b, shape = start[path], end[path], (np.nan, np.nan, np.nan, np.nan)
        steps = _walk(land, a, b, length_m[path], rows, scratch)
        if steps:
            shape = _shape(d, ground, top, zeros, steps, a[6], b[6], EARTH_RADIUS_KM)
        shapes[path, 0], shapes[path, 1], shapes[path, 2], shapes[path, 3] = shape
    return shapes


@kernel
def headroom(land: Land, start: Floats, end: Floats, length_m: Floats) -> tuple[Floats, Floats]:
    """Return each path's least h / sqrt(d (D - d)), or NaN over a gap, and the last one's profile.

    Here h is the ray's height over an inner point's clutter and bulge.
    """
    least, (rows, scratch) = np.full(len(length_m), np.nan), _room(length_m)
    d, top, steps = rows[0], rows[2], 0
    for path in range(len(length_m)):
        steps = _walk(land, start[path], end[path], length_m[path], rows, scratch)
        if steps:
            least[path] = _least_headroom(d, top, steps, start[path, 6], end[path, 6])
    return least, rows[:3, : steps + 1]


@inner
def _least_headroom(d: Floats, top: Floats, steps: int, t: float, r: float) -> float:
    length, deepest, closest = d[steps], _bits(0.0), _bits(np.inf)
    direct = (r - t) / length
    for before in range(steps - 1):
        near = d[before + 1]
        span = near * (length - near)
        over = top[before + 1] + 500 / EARTH_RADIUS_KM * span - t - direct * near
        square = over * abs(over) / span
        deepest, closest = max(deepest, _bits(square)), min(closest, _bits(abs(square)))
    return -math.sqrt(_from_bits(deepest)) if deepest else math.sqrt(_from_bits(closest))


@kernel
def diffraction_db(shapes: Floats, length_m: Floats, ghz: Floats) -> Floats:
    """Return Ld over land, polarised vertically, for each shape at its own frequency."""
    loss_db = np.zeros(len(shapes))
    for path in range(len(shapes)):
        shape = shapes[path, 0], shapes[path, 1], shapes[path, 2], shapes[path, 3]
        if math.isnan(shape[0]):
            loss_db[path] = np.nan
        elif length_m[path] >= SHORTEST_M:
            length_km = length_m[path] / 1000
            loss_db[path] = _loss_db(shape, length_km, ghz[path], EARTH_RADIUS_KM, 0.0, True)
    return loss_db
