"""Heights of the ground and of the clutter on it, checked, for the area that some points span."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.wording import count, name_some, number
from planner.geo.raster import Raster
from planner.geo.space import Space
from planner.reading.formats import local_path
from planner.reading.tiles import Mosaic, read_mosaic

_LOWEST_M, _HIGHEST_M = -450.0, 8_900.0
_DEEPEST_SEA_M = -11_000.0
_HIGHEST_CLUTTER_M = 1_000.0
_LARGEST_VOID_M2 = 25e6
_FILLS = (-32_768, -32_767, -9_999, -999, 9_999, 32_767, 65_535)
_UNIT_M = {"m": 1.0, "ft": 0.3048, None: None}


def read_terrain(
    source: str, xy: Floats, space: Space, unit: str | None, gaps_are_sea: bool, warnings: list[str]
) -> Raster:
    """Small voids are interpolated. Other gaps are NaN, unless they are to be taken as sea."""
    path = local_path(source)
    mosaic = read_mosaic(path, "terrain", _outline(xy, space), space, _UNIT_M[unit])
    if mosaic is None or np.isnan(mosaic.raster.values).all():
        raise InputError(
            f"{path.name} has no heights {describe_gap(xy, space)}. Is it of the same place?"
        )
    raster, heights = mosaic.raster, mosaic.raster.values
    _check_heights(raster, path.name, space, warnings)
    if (voids := _small_voids(mosaic)).any():
        reach = math.sqrt(_LARGEST_VOID_M2) / mosaic.cell_m
        known = ~np.isnan(heights)
        heights[voids] = fillnodata(heights.copy(), known, max_search_distance=reach)[voids]
        warnings.append(
            f"{path.name} has voids of {count(int(voids.sum()), 'cell')} "
            f"{describe_gap(_where(raster, voids), space)}. Their heights are interpolated."
        )
    _carry_to_the_edge(mosaic)
    if gaps_are_sea:
        if (gaps := _gaps(raster, xy)).size:
            warnings.append(
                f"{path.name} has no heights {describe_gap(gaps, space)}. That is taken as sea."
            )
        np.nan_to_num(heights, copy=False)
    return raster


def read_clutter(source: str, xy: Floats, space: Space, warnings: list[str]) -> Raster:
    """Heights above the ground, in metres. Where the raster has none, there is no clutter."""
    path = local_path(source)
    mosaic = read_mosaic(path, "clutter_height_m", _outline(xy, space), space, 1.0)
    if mosaic is None:
        raise InputError(f"{path.name} has no clutter {_area(xy, space)}. Is it of the same place?")
    raster, heights = mosaic.raster, mosaic.raster.values
    absurd = (heights < -50) | (heights > _HIGHEST_CLUTTER_M)
    if absurd.any() or ((~np.isnan(heights)).any() and np.nanmin(heights) > 100):
        raise InputError(
            f"{path.name} holds {np.nanmin(heights):g} to {np.nanmax(heights):g}, but clutter is "
            "in metres above the ground. Subtract the terrain from a surface model, and declare "
            "any no-data value: rio edit-info --nodata VALUE FILE"
        )
    _carry_to_the_edge(mosaic)
    if (gaps := _gaps(raster, xy)).size:
        warnings.append(f"{path.name} has no value {_area(gaps, space)}, so no clutter is added.")
    return replace(raster, values=np.fmax(heights, 0))


def describe_gap(xy: Floats, space: Space) -> str:
    """`at 9.1 to 9.2 E, 47.3 N (tile N47E009)`."""
    if not space.geographic:
        return _area(xy, space)
    corners = np.unique(np.floor(xy).astype(int), axis=0)
    return f"{_area(xy, space)} (tile{'s' * (len(corners) > 1)} {name_some(_tiles(corners), 8)})"


def _tiles(corners: Iterable[tuple[int, int]]) -> Iterable[str]:
    for east, north in corners:
        lon = (east + 180) % 360 - 180
        yield f"{'NS'[int(north < 0)]}{abs(north):02}{'EW'[int(lon < 0)]}{abs(lon):03}"


def _area(xy: Floats, space: Space) -> str:
    names, form = (("longitude", "latitude"), ".3f") if space.geographic else ("xy", ".0f")
    spans = (dict.fromkeys(f"{end:{form}}" for end in (axis.min(), axis.max())) for axis in xy.T)
    return "at " + ", ".join(f"{n} {' to '.join(s)}" for n, s in zip(names, spans, strict=True))


def _outline(xy: Floats, space: Space) -> Floats:
    """A lattice over the points' bounding box, which may cross 180 degrees."""
    x, y = xy.T
    if space.geographic:
        x = x - 360 * np.rint((x - x[0]) / 360)
    axes = (np.linspace(axis.min(), axis.max(), 17) for axis in (x, y))
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _where(raster: Raster, cells: Flags) -> Floats:
    """The positions of some thousands of these cells."""
    rows, columns = np.divmod(np.flatnonzero(cells), cells.shape[1])
    return raster.positions(np.column_stack([columns, rows])[:: 1 + len(rows) // 20_000] * 1.0)


def _gaps(raster: Raster, xy: Floats) -> Floats:
    """Places with no value: among the points, or in the window."""
    inside = np.zeros(raster.values.shape, bool)
    inside[3:-3, 3:-3] = np.isnan(raster.values[3:-3, 3:-3])
    return np.concatenate([xy[np.isnan(raster.at(raster.pixels(xy)))], _where(raster, inside)])


def _check_heights(raster: Raster, name: str, space: Space, warnings: list[str]) -> None:
    heights = raster.values
    lowest, highest = float(np.nanmin(heights)), float(np.nanmax(heights))
    for value in (lowest, highest):
        if value in _FILLS or not _DEEPEST_SEA_M < value < 30_000:
            area = _area(_where(raster, heights == value), space)
            raise InputError(
                f"{name} has heights of {number(value)} {area}, which no ground has. "
                f"If that means no data, declare it: rio edit-info --nodata {value:.9g} FILE"
            )
    if highest > _HIGHEST_M:
        raise InputError(
            f"{name} has heights of up to {number(highest)} "
            f"{_area(_where(raster, heights > _HIGHEST_M), space)}, above any mountain. "
            "If they are in feet, add --set terrain_unit=ft."
        )
    if lowest < _LOWEST_M:
        warnings.append(
            f"{name} goes down to {number(lowest)} m, below any land, so it holds the sea bed. "
            "Heights under 0 are taken as the surface of the sea."
        )
        np.maximum(heights, 0, out=heights)


def _small_voids(mosaic: Mosaic) -> Flags:
    voids = mosaic.covered & np.isnan(mosaic.raster.values)
    if not voids.any():
        return voids
    patch, _ = ndimage.label(voids)
    is_small = np.bincount(patch[voids]) * mosaic.cell_m**2 <= _LARGEST_VOID_M2
    return voids & is_small[patch]


def _carry_to_the_edge(mosaic: Mosaic) -> None:
    """Give the outer half of the tiles' last cells a value, and empty the window's rim."""
    values, covered = mosaic.raster.values, mosaic.covered
    for heights, inside in ((values, covered), (values.T, covered.T)):
        for here, beside in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            beyond = inside[beside] & ~inside[here]
            heights[here][beyond] = heights[beside][beyond]
        inside[1:] |= inside[:-1].copy()
        inside[:-1] |= inside[1:].copy()
    values[[0, -1]] = values[:, [0, -1]] = np.nan
