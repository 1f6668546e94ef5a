"""The raster tiles in a file, a folder or a zip, and the window of them that an area needs."""

import gzip
import math
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pyproj
import rasterio
import rasterio.warp
from numpy.typing import NDArray
from rasterio.windows import Window

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.geo.raster import Raster
from planner.geo.space import WGS84, Space
from planner.reading import limits
from planner.reading.crs import project
from planner.reading.formats.archive import DAMAGE
from planner.reading.formats.raster import hgt_corner, open_raster
from planner.reading.formats.scratch import scratch_folder

MAX_WINDOW_CELLS = 200_000_000
_RIM = 3
_RASTERS = (".tif", ".tiff", ".hgt")
_SIDECARS = (".tfw", ".tifw", ".wld", ".xml")
_PACKED = (".zip", ".gz")
_PLAIN_CRS = "EPSG:3857"  # GDAL wants some CRS in order to resample a local plane.


class Mosaic(NamedTuple):
    raster: Raster
    covered: Flags
    """The cells that lie in some tile, even if it has no value for them."""
    cell_m: float


@dataclass(frozen=True)
class _Tile:
    path: Path
    name: str
    crs: str | None
    transform: rasterio.Affine
    shape: tuple[int, int]
    span: Floats
    """The area's least and greatest column and row."""
    cell_m: float

    @property
    def is_needed(self) -> bool:
        return bool((self.span[1] > -_RIM).all() and (self.span[0] - _RIM < self.shape[::-1]).all())


def read_mosaic(
    path: Path, setting: str, outline: Floats, space: Space, unit_m: float | None = None
) -> Mosaic | None:
    """The cells within an outline, in metres, on the grid of the finest tile; None if it has none.

    The window's rim is empty. `unit_m` overrules the unit that the tiles state.
    """
    if not path.exists():
        raise InputError(f"{setting}: there is no file or folder {path}.")
    try:
        with scratch_folder() as scratch:
            files = list(_files(path, outline, space, scratch))
            if not files:
                raise InputError(f"{setting}: {path} holds no GeoTIFF and no .hgt file.")
            tiles = [_describe(file, outline, space) for file in files if file is not None]
            tiles = sorted((t for t in tiles if t.is_needed), key=lambda t: round(t.cell_m, 1))
            return _join(tiles, path.name, unit_m) if tiles else None
    except DAMAGE as error:
        raise InputError(f"{path.name}: it cannot be unpacked ({error}). Fetch it again.") from None
    except OSError as error:
        raise InputError(f"{setting}: cannot read {path}: {error.strerror}.") from None


def _files(
    path: Path, outline: Floats, space: Space, scratch: Path, depth: int = 0
) -> Iterator[Path | None]:
    """Each raster, unpacked if need be; None for an .hgt tile that its name puts elsewhere."""
    if path.is_dir():
        for file in sorted(path.rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if file.suffix.lower() in (*_RASTERS, *_PACKED) and file.is_file() and not hidden:
                yield from _files(file, outline, space, scratch, depth)
    elif _is_elsewhere(path.name, outline, space):
        yield None
    elif path.suffix.lower() not in _PACKED:
        yield path
    elif depth < 2:
        folder = scratch / str(len(list(scratch.iterdir())))
        folder.mkdir()
        if path.suffix.lower() == ".gz":
            _gunzip(path, folder / path.stem)
        else:
            yield from _unzip(path, folder, outline, space)
        yield from _files(folder, outline, space, scratch, depth + 1)


def _gunzip(path: Path, target: Path) -> None:
    with gzip.open(path) as packed, target.open("wb") as file:
        while block := packed.read(2**24):
            limits.check_unpacked_size(path.name, file.tell() + len(block))
            file.write(block)


def _unzip(path: Path, folder: Path, outline: Floats, space: Space) -> Iterator[None]:
    size_bytes, parents = 0, dict[PurePosixPath, int]()
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = PurePosixPath(member.filename.replace("\\", "/"))
            if member.is_dir() or name.suffix.lower() not in (*_RASTERS, *_SIDECARS, *_PACKED):
                continue
            if _is_elsewhere(name.name, outline, space):
                yield None
                continue
            size_bytes += member.file_size
            limits.check_unpacked_size(path.name, size_bytes)
            parent = folder / str(parents.setdefault(name.parent, len(parents)))
            parent.mkdir(exist_ok=True)
            target = parent / name.name.replace(":", "_")
            with archive.open(member) as packed, target.open("wb") as file:
                shutil.copyfileobj(packed, file)


def _is_elsewhere(name: str, outline: Floats, space: Space) -> bool:
    corner = hgt_corner(name) if ".hgt" in name.lower() and space.geographic else None
    if corner is None:
        return False
    low, high = outline.min(axis=0), outline.max(axis=0)
    apart = np.abs((np.add(corner, 0.5) - (low + high) / 2 + 180) % 360 - 180)
    return bool((apart > (high - low) / 2 + 0.51).any())


def _describe(path: Path, outline: Floats, space: Space) -> _Tile:
    with open_raster(path, path.name) as file:
        transform, shape, bands = file.transform, file.shape, file.count
        crs = pyproj.CRS(file.crs.to_wkt()).to_2d() if file.crs else None
    if transform.is_identity or transform.is_degenerate or bands >= 3:
        raise InputError(
            f"{path.name}: it is a picture, not a raster of heights with coordinates. "
            "Export the heights themselves as a GeoTIFF of one band."
        )
    if space.geographic and (crs is None or crs.is_engineering):
        raise InputError(
            f"{path.name}: it states no CRS, and the sites are on the Earth. "
            f"Give it its own, such as: rio edit-info --crs {WGS84} {path.name}"
        )
    if not space.geographic and crs is not None and crs.is_geographic:
        raise InputError(
            f"{path.name}: it is in degrees, and the sites are on a local plane. "
            "Name the sites' CRS with --crs."
        )
    xy = outline
    if crs is not None and space.geographic:
        xy = project(outline, WGS84, crs)
        xy = xy[np.isfinite(xy).all(axis=1)]
        if crs.is_geographic and len(xy):
            xy[:, 0] -= 360 * np.rint((xy[:, 0] - xy[0, 0]) / 360)
            turns = round((xy[:, 0].mean() - transform.c - transform.a * shape[1] / 2) / 360)
            a, b, c, d, e, f = transform[:6]
            transform = rasterio.Affine(a, b, c + 360 * turns, d, e, f)
    pixels = (xy - [transform.c, transform.f]) @ np.linalg.inv(_matrix(transform)[:2, :2]).T
    span = np.array([pixels.min(axis=0, initial=np.inf), pixels.max(axis=0, initial=-np.inf)])
    unit_m = 1.0
    if crs is not None:
        unit_m = 111_000.0 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    wkt = crs.to_wkt() if crs is not None and space.geographic else None
    cell_m = math.sqrt(abs(transform.determinant)) * unit_m
    return _Tile(path, path.name, wkt, transform, shape, span, cell_m)


def _matrix(transform: rasterio.Affine) -> Floats:
    return np.reshape(transform[:9], (3, 3))


def _shifted(transform: rasterio.Affine, column: float, row: float) -> rasterio.Affine:
    a, b, c, d, e, f = transform[:6]
    return rasterio.Affine(a, b, c + a * column + b * row, d, e, f + d * column + e * row)


def _extent(tile: _Tile, grid: _Tile) -> Floats:
    """A tile's least and greatest column and row on another's grid; unbounded in another CRS."""
    if tile.crs != grid.crs:
        return np.array([[-np.inf] * 2, [np.inf] * 2])
    rows, columns = tile.shape
    corners = np.array([[0, columns, 0, columns], [0, 0, rows, rows], [1, 1, 1, 1]])
    pixels = np.linalg.solve(_matrix(grid.transform), _matrix(tile.transform) @ corners)[:2]
    return np.array([pixels.min(axis=1), pixels.max(axis=1)])


def _join(tiles: list[_Tile], name: str, unit_m: float | None) -> Mosaic:
    grid = tiles[0]
    extents = np.array([_extent(tile, grid) for tile in tiles])
    low = np.floor(np.maximum(grid.span[0], extents[:, 0].min(axis=0))) - _RIM
    high = np.ceil(np.minimum(grid.span[1], extents[:, 1].max(axis=0))) + _RIM
    columns, rows = (int(side) for side in high - low)
    if columns * rows > MAX_WINDOW_CELLS:
        raise InputError(
            f"{name} has {columns * rows:,} cells in the area, and the limit is "
            f"{MAX_WINDOW_CELLS:,}. Choose a smaller area with --clip, or resample it: "
            "paths are sampled every 30 m."
        )
    values = np.full((rows, columns), np.nan, np.float32)
    covered = np.zeros(values.shape, bool)
    transform = _shifted(grid.transform, *low)
    for tile, extent in zip(tiles, extents, strict=True):
        same_cells = np.allclose(extent[1] - extent[0], tile.shape[::-1], rtol=0, atol=0.01)
        same_way = np.allclose(_matrix(tile.transform)[:2, :2], _matrix(transform)[:2, :2])
        if same_cells and same_way and np.abs(extent - np.rint(extent)).max() < 0.01:
            offset = (np.rint(extent[0]) - low).astype(int)
            first = np.maximum(-offset, 0)
            last = np.minimum(tile.shape[::-1], (columns, rows) - offset)
            if (last <= first).any():
                continue
            part = _read(tile, first, last, unit_m)
            (left, top), (right, bottom) = first + offset, last + offset
            place = np.s_[top:bottom, left:right]
            covered[place] = True
        else:
            place = np.s_[:, :]
            part, inside = _resample(tile, grid.crs, transform, values.shape, unit_m)
            covered |= inside
        np.copyto(values[place], part, where=np.isnan(values[place]))
    return Mosaic(Raster(values, tuple(transform[:6]), grid.crs), covered, grid.cell_m)


def _read(
    tile: _Tile, first: NDArray[np.int_], last: NDArray[np.int_], unit_m: float | None
) -> NDArray[np.float32]:
    with open_raster(tile.path, tile.name) as file:
        stored = file.read(1, window=Window(*first, *(last - first)), masked=True)
        unit_m = unit_m or _stated_unit_m(file)
        with np.errstate(over="ignore"):
            values = stored.astype(np.float32).filled(np.nan)
            values *= file.scales[0] * unit_m
        values += file.offsets[0] * unit_m
    return values


def _stated_unit_m(file: rasterio.DatasetReader) -> float:
    unit = (file.units[0] or "").lower()
    if any(word in unit for word in ("ft", "foot", "feet")):
        return 0.3048
    axes = pyproj.CRS(file.crs.to_wkt()).axis_info if file.crs else []
    if upward := [axis for axis in axes if axis.direction == "up"]:
        return upward[0].unit_conversion_factor
    if not unit and axes and "foot" in axes[0].unit_name.lower():
        raise InputError(
            "The terrain's grid is in feet, and it does not say what its heights are in. "
            "Add --set terrain_unit=ft, or --set terrain_unit=m."
        )
    return 1.0


def _resample(
    tile: _Tile,
    crs: str | None,
    transform: rasterio.Affine,
    shape: tuple[int, ...],
    unit_m: float | None,
) -> tuple[NDArray[np.float32], Flags]:
    """A tile of another grid on this one, and the cells that it covers."""
    first = np.maximum(np.floor(tile.span[0]) - _RIM, 0).astype(int)
    last = np.minimum(np.ceil(tile.span[1]) + _RIM, tile.shape[::-1]).astype(int)
    source = _read(tile, first, last, unit_m)
    both = np.full((2, *shape), np.nan, np.float32)
    for band, target in zip((source, np.ones_like(source)), both, strict=True):
        rasterio.warp.reproject(
            band,
            target,
            src_transform=_shifted(tile.transform, *first),
            src_crs=tile.crs or _PLAIN_CRS,
            src_nodata=np.nan,
            dst_transform=transform,
            dst_crs=crs or _PLAIN_CRS,
            dst_nodata=np.nan,
            resampling=rasterio.warp.Resampling.bilinear,
        )
    return both[0], ~np.isnan(both[1])
