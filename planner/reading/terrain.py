"""This module reads and checks the heights of the ground, for the area that some points span."""

from collections.abc import Iterable

import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage

from planner.core.arrays import Flags, Floats
from planner.core.wording import count, name_some
from planner.geo.area import bounding_corners, describe_area
from planner.geo.raster import Raster
from planner.geo.space import Space
from planner.reading.formats import local_path
from planner.reading.raster_quantities import GROUND, Heights
from planner.reading.sea import level_the_sea
from planner.reading.settings import TerrainSettings
from planner.reading.tiles import Mosaic, read_mosaic

_WIDEST_VOID_M = 5_000.0
_BOX_STEPS = 300


def read_terrain(
    settings: TerrainSettings, xy: Floats, site_xy: Floats, space: Space, warnings: list[str]
) -> Raster:
    """Return the ground's heights in the window that holds `xy`, in metres.

    Small voids are interpolated. Other gaps are NaN, unless they are to be taken as sea.
    """
    path, heights = (
        local_path(str(settings.terrain)),
        Heights(GROUND, "terrain", settings, warnings),
    )
    area = outline(xy, space)
    mosaic = read_mosaic(path, heights, area, space)
    if mosaic is None or np.isnan(mosaic.raster.values).all():
        where = describe_gap(xy, space)
        raise heights.error(f"{path.name} has no heights {where}. Is it of the same place?")
    voids, is_cut = _small_voids(mosaic)
    if is_cut:  # The size and the filling of a void depend on the whole of it.
        area = space.offset(area[:, None], [0, 90, 180, 270], _WIDEST_VOID_M).reshape(-1, 2)
        mosaic = read_mosaic(path, heights, outline(area, space), space) or mosaic
        voids, _ = _small_voids(mosaic)
    raster, values = mosaic.raster, mosaic.raster.values
    if voids.any():
        reach = _WIDEST_VOID_M / mosaic.cell_m
        filled = fillnodata(values.copy(), ~np.isnan(values), max_search_distance=reach)
        values[voids] = filled[voids]
        heights.warn(
            f"{path.name} has voids of {count(int(voids.sum()), 'cell')} "
            f"{describe_gap(_where(raster, voids), space)}. Their heights are interpolated."
        )
    carry_to_the_edge(mosaic)
    level_the_sea(raster, path.name, site_xy, heights)
    if settings.missing_terrain == "sea":
        if (gaps := find_gaps(raster, xy)).size:
            where = describe_gap(gaps, space)
            heights.warn(f"{path.name} has no heights {where}. That is taken as sea.")
        np.nan_to_num(values, copy=False)
    return raster


def describe_gap(xy: Floats, space: Space) -> str:
    """Return where some points lie, with the names of their tiles, such as N47E009."""
    if not space.geographic:
        return describe_area(xy, space)
    corners = np.unique(np.floor(xy).astype(int), axis=0)
    tiles = f"tile{'s' * (len(corners) > 1)} {name_some(_tiles(corners), 8)}"
    return f"{describe_area(xy, space)} ({tiles})"


def known_box(terrain: Raster, space: Space) -> Floats:
    """Return the corners of a box with no gap. Until it has none, its worst side moves in."""
    xy = outline(terrain.known_outline(), space, _BOX_STEPS).reshape(_BOX_STEPS, -1, 2)
    gaps = np.isnan(terrain.at(terrain.pixels(xy.reshape(-1, 2)))).reshape(xy.shape[:2])
    while gaps.any() and min(gaps.shape) > 2:
        worst = np.argmax([side.mean() for side in (gaps[0], gaps[-1], gaps.T[0], gaps.T[-1])])
        kept = (np.s_[1:], np.s_[:-1], np.s_[:, 1:], np.s_[:, :-1])[worst]
        xy, gaps = xy[kept], gaps[kept]
    return bounding_corners(xy[[0, -1], [0, -1]], space)


def _tiles(corners: Iterable[tuple[int, int]]) -> Iterable[str]:
    for east, north in corners:
        lon = (east + 180) % 360 - 180
        yield f"{'NS'[int(north < 0)]}{abs(north):02}{'EW'[int(lon < 0)]}{abs(lon):03}"


def outline(xy: Floats, space: Space, steps: int = 17) -> Floats:
    """Return a lattice of points over the bounding box of `xy`, which may cross 180 degrees."""
    x, y = xy.T
    if space.geographic:
        x = x - 360 * np.rint((x - x[0]) / 360)
    axes = (np.linspace(axis.min(), axis.max(), steps) for axis in (x, y))
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _where(raster: Raster, cells: Flags) -> Floats:
    """Return the positions of some thousands of the flagged pixels."""
    rows, columns = np.divmod(np.flatnonzero(cells), cells.shape[1])
    return raster.positions(np.column_stack([columns, rows])[:: 1 + len(rows) // 20_000] * 1.0)


def find_gaps(raster: Raster, xy: Floats) -> Floats:
    """Return the places that have no value, among the points and in the raster's window."""
    inside = np.zeros(raster.values.shape, bool)
    inside[3:-3, 3:-3] = np.isnan(raster.values[3:-3, 3:-3])
    return np.concatenate([xy[np.isnan(raster.at(raster.pixels(xy)))], _where(raster, inside)])


def _small_voids(mosaic: Mosaic) -> tuple[Flags, bool]:
    """Return the small voids that lie wholly in the window, and whether it cuts any other."""
    voids = mosaic.covered & np.isnan(mosaic.raster.values)
    if not voids.any():
        return voids, False
    patch, _ = ndimage.label(voids)
    is_small = np.bincount(patch[voids]) * mosaic.cell_m**2 <= _WIDEST_VOID_M**2
    cut = np.setdiff1d(np.append(patch[[0, -1]], patch[:, [0, -1]]), [0])
    is_cut = bool(is_small[cut].any())
    is_small[cut] = False
    return voids & is_small[patch], is_cut


def carry_to_the_edge(mosaic: Mosaic) -> None:
    """Give the outer half of the tiles' last cells a value, and empty the window's rim."""
    values, covered = mosaic.raster.values, mosaic.covered
    for heights, inside in ((values, covered), (values.T, covered.T)):
        for here, beside in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            beyond = inside[beside] & ~inside[here]
            heights[here][beyond] = heights[beside][beyond]
        inside[1:] |= inside[:-1].copy()
        inside[:-1] |= inside[1:].copy()
    values[[0, -1]] = values[:, [0, -1]] = np.nan


def has_terrain(settings: TerrainSettings, xy: Floats, site_xy: Floats, space: Space) -> Flags:
    """Return whether the terrain has a height at each position. Its warnings are left for later."""
    terrain = read_terrain(settings, xy, site_xy, space, [])
    return ~np.isnan(terrain.at(terrain.pixels(xy)))
