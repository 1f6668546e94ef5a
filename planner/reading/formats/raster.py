"""Demand from a GeoTIFF: a user at the centre of each cell that holds some."""

import math
import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import rasterio
import shapely
from rasterio.windows import Window

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.core.wording import count, number
from planner.geo.area import Area, bounding_corners
from planner.geo.space import WGS84, Space
from planner.reading import limits
from planner.reading.crs import parse_crs, project, settle_crs
from planner.reading.formats import TIFF_START, choose_layer, local_path
from planner.reading.formats.archive import unpacked
from planner.reading.formats.scratch import parts_of, set_apart
from planner.reading.layer import Layer, Log
from planner.reading.oddities import far_outliers
from planner.reading.options import ReadOptions

_MARGIN_SHARE = 0.1
_LEAST_MARGIN_M = 2_000.0
_STRIP_CELLS = 4_000_000
_EDGES = 128
_HGT_NAME = re.compile(r"([NS])([0-9]{2})([EW])([0-9]{3})")
_WORLD_FILES = (".tfw", ".tifw", ".wld")
# What programs write for "no data": values that no count can be, and values that one might.
_SURE_FILLS = (2**31 - 1, 2**31, 2**32 - 1, 2**32, 2**63, 2**64)
_LEAST_FLOAT_FILL = 1e20
_LONE_PEAK_FACTOR = 1_000
_LIKELY_FILLS = (255, 32_767, 65_535, *(10**digits - 1 for digits in range(4, 10)))


def read_demand(
    path: str | PathLike[str], area: Area | None, options: ReadOptions, log: Log
) -> Layer:
    """The cells whose centres are in `area`, or all. No other part of the file is read."""
    layer = Layer(Path(path).name, options.for_file("users"), log, format="GeoTIFF")
    layer.row_noun = "cell"
    with unpacked(layer, local_path(path)) as file, open_raster(file, layer.name) as raster:
        _take_crs(layer, raster)
        bands = [str(band) for band in raster.indexes]
        band = int(choose_layer(layer, bands, bands, "band"))
        windows = _windows(layer, raster, area)
        cells = sum(window.width * window.height for window in windows)
        limits.check_raster_cells(layer.name, cells)
        block = _block_side(layer, raster, options.cell_m)
        found, rows, highest = [np.empty((0, 3))], 0, {0.0}
        for strip in _strips(windows, block):
            stored = raster.read(band, window=strip, masked=True).astype(float).filled(np.nan)
            top = stored.max(initial=0, where=np.isfinite(stored))
            highest |= {top, stored.max(initial=0, where=stored < top)}
            found.append(_strip_points(layer, raster, band, strip, stored, block))
            rows += len(found[-1])
            limits.check_raster_points(layer.name, rows)
        _refuse_fill_value(layer, raster, file, sorted(highest))
    points = np.concatenate(found)
    if area is not None and len(points):
        points = points[
            area.holds(project(points[:, :2], layer.crs) if layer.crs else points[:, :2])
        ]
    if not len(points):
        where = f" within {area.label}" if area else ""
        raise layer.error(f"no cell{where} holds any demand. Is it a map of the same place?")
    layer.fill(pd.DataFrame({"demand": points[:, 2]}))
    layer.move_to(points[:, :2])
    settle_crs([layer], Space(geographic=layer.crs is not None))
    layer.note(
        f"a user for each of the {count(len(layer), 'cell')} above zero"
        f"{f' within {area.label}' if area else ''}; their values sum to "
        f"{number(points[:, 2].sum())}."
    )
    return layer


def area_around(sites: Layer, space: Space) -> Area:
    """The sites' bounding box, far outliers aside, with a margin for those who live at its edge."""
    if not sites.located:
        raise sites.error("a GeoTIFF of demand needs sites with positions.")
    corners = bounding_corners(sites.xy[~far_outliers(sites.xy, space)], space)
    margin_m = max(_MARGIN_SHARE * space.distance_m(corners[:1], corners[1:])[0], _LEAST_MARGIN_M)
    around = space.offset(corners[:, None, :], [0, 90, 180, 270], margin_m)
    label = f"{number(margin_m / 1e3, 2)} km of the sites' bounding box (--clip sets another area)"
    return Area(shapely.multipoints(around.reshape(-1, 2)).envelope, space, label)


@contextmanager
def open_raster(path: Path, name: str) -> Iterator[rasterio.DatasetReader]:
    """A GeoTIFF or .hgt tile, which messages call `name`, opened so that it leads nowhere else.

    GDAL sees its world file, its .aux.xml and a mask that is a TIFF, but no overviews.
    """
    if path.suffix.lower() == ".hgt":
        with _open_hgt(path, name) as tile:
            yield tile
        return
    parts, own = parts_of(path), path.suffix.lower()
    sidecars = {ending: parts[ending] for ending in _WORLD_FILES if ending in parts}
    if notes := parts.get(f"{own}.aux.xml"):
        sidecars[".tif.aux.xml"] = notes
    if mask := parts.get(f"{own}.msk"):
        with mask.open("rb") as file:
            sidecars |= {".tif.msk": mask} if re.match(TIFF_START, file.read(4)) else {}
    with set_apart(path, ".tif", sidecars) as apart, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            with rasterio.open(apart, driver="GTiff") as raster:
                if raster.tags(ns="OVERVIEWS"):  # asking for a mask would open them
                    raise InputError(
                        f"{name}: it or its .aux.xml names another file as its overviews, which "
                        "is never opened. Export it again without overviews."
                    )
                yield raster
        except rasterio.errors.RasterioError:
            raise InputError(f"{name}: it is damaged, or not a GeoTIFF. Fetch it again.") from None


def hgt_corner(name: str) -> tuple[int, int] | None:
    """The south-west corner of an SRTM tile, which only its name holds."""
    if not (found := _HGT_NAME.search(name.upper())):
        return None
    lat, lon = int(found[2]), int(found[4])
    return -lon if found[3] == "W" else lon, -lat if found[1] == "S" else lat


@contextmanager
def _open_hgt(path: Path, name: str) -> Iterator[rasterio.DatasetReader]:
    if not (found := _HGT_NAME.search(path.name.upper())):
        raise InputError(
            f"{name}: only its name says where an .hgt tile lies. Name it like N47E009.hgt."
        )
    try:
        with (
            set_apart(path, ".hgt", {}, stem=found[0]) as apart,
            rasterio.open(apart, driver="SRTMHGT") as tile,
        ):
            yield tile
    except rasterio.errors.RasterioError:
        raise InputError(f"{name}: it is cut short, or not an SRTM tile. Fetch it again.") from None


def _refuse_fill_value(
    layer: Layer, raster: rasterio.DatasetReader, file: Path, highest: list[float]
) -> None:
    """Stop if the highest value stored looks like a no-data value that is not declared."""
    *_, second, top = 0.0, *highest
    dtype = np.dtype(raster.dtypes[0])
    stands_apart = top > 2 * second or (dtype.kind in "iu" and top == np.iinfo(dtype).max)
    is_likely = raster.nodata is None and top in _LIKELY_FILLS and stands_apart
    if is_likely or top in _SURE_FILLS or top >= _LEAST_FLOAT_FILL:
        value = int(top) if top < _LEAST_FLOAT_FILL else float(top)
        raise layer.error(
            f"it has cells of {value:,}, which looks like a no-data value, but is not declared as "
            f"one. {'Unpack it, and declare' if layer.packing else 'Declare'} it: "
            f"rio edit-info --nodata {value} {shlex.quote(file.name)}"
            + (" (or --nodata 0, if that is real demand)" if is_likely else "")
        )
    if 0 < _LONE_PEAK_FACTOR * second < top:
        layer.warn(
            f"its highest value, {number(top)}, is far above the next, {number(second)}. If it "
            f"means no data: rio edit-info --nodata {top:.17g} {shlex.quote(file.name)}"
        )


def _take_crs(layer: Layer, raster: rasterio.DatasetReader) -> None:
    if raster.transform.is_identity:
        raise layer.error("it is a picture with no coordinates. Export it as a GeoTIFF.")
    if layer.options.crs and (layer.options.crs_overrides or not raster.crs):
        layer.crs = parse_crs(layer.options.crs)
    elif raster.crs:
        layer.crs = pyproj.CRS(raster.crs.to_wkt())
    else:
        raise layer.error(f"it states no CRS. Name one, such as --crs users={WGS84}.")


def _windows(layer: Layer, raster: rasterio.DatasetReader, area: Area | None) -> list[Window]:
    """The cells under an area: two windows, if the raster's edge at 180 degrees cuts it."""
    whole = Window(0, 0, raster.width, raster.height)
    if area is None:
        return [whole]
    if area.space.geographic != (layer.crs is not None):
        raise layer.error("it and the sites are not both on the Earth. Name their CRS with --crs.")
    box = area.shape.envelope
    outline = shapely.get_coordinates(shapely.segmentize(box, box.length / _EDGES))
    xy = project(outline, WGS84, layer.crs) if layer.crs else outline
    xy = xy[np.isfinite(xy).all(axis=1)]
    windows = []
    for turn in (0, -360, 360) if layer.crs and layer.crs.is_geographic else (0,):
        columns, rows = _apply(~raster.transform, xy[:, 0] + turn, xy[:, 1]).T
        left, right = np.clip([columns.min(initial=np.inf), columns.max(initial=0)], 0, whole.width)
        top, bottom = np.clip([rows.min(initial=np.inf), rows.max(initial=0)], 0, whole.height)
        if left < right and top < bottom:
            spans = (int(top), math.ceil(bottom)), (int(left), math.ceil(right))
            windows.append(Window.from_slices(*spans))
    # An area that goes right round the Earth would otherwise have some cells twice.
    overlap = len(windows) > 1 and sum(window.width for window in windows) > whole.width
    return [rasterio.windows.union(*windows)] if overlap else windows


def _block_side(layer: Layer, raster: rasterio.DatasetReader, cell_m: float | None) -> int:
    """How many cells, each way, are added up into one user."""
    if cell_m is None:
        return 1
    column, row = raster.width / 2, raster.height / 2
    ends = _apply(raster.transform, np.full(2, column), np.array([row, row + 1]))
    ends = project(ends, layer.crs) if layer.crs else ends
    side_m = Space(geographic=layer.crs is not None).distance_m(ends[:1], ends[1:])[0]
    block = min(max(1, round(cell_m / side_m)), math.isqrt(_STRIP_CELLS))
    layer.note(f"cells of {number(side_m, 3)} m are added up in blocks of {block} x {block}.")
    return block


def _strips(windows: list[Window], block: int) -> Iterator[Window]:
    for window in windows:
        height = block * max(1, _STRIP_CELLS // (window.width * block))
        for top in range(0, window.height, height):
            rows = min(height, window.height - top)
            yield Window(window.col_off, window.row_off + top, window.width, rows)


def _strip_points(
    layer: Layer,
    raster: rasterio.DatasetReader,
    band: int,
    strip: Window,
    stored: Floats,
    block: int,
) -> Floats:
    """Rows of x, y and demand. A block's user stands at the centre of its demand."""
    values = stored * raster.scales[band - 1] + raster.offsets[band - 1]
    if (values < 0).any():
        layer.warn("it has negative values that are not marked as no-data; they are left out.")
    has_demand = np.isfinite(values) & (values > 0)
    rows, columns = np.argwhere(has_demand).T.astype(float)
    demand = values[has_demand]
    if block > 1:
        group = np.unique(rows // block * strip.width + columns // block, return_inverse=True)[1]
        total = np.bincount(group, demand)
        rows, columns = (np.bincount(group, demand * axis) / total for axis in (rows, columns))
        demand = total
    xy = _apply(raster.transform, strip.col_off + columns + 0.5, strip.row_off + rows + 0.5)
    return np.column_stack([xy, demand])


def _apply(transform: rasterio.Affine, x: Floats, y: Floats) -> Floats:
    """Affine's own operator for this is `*` in old releases and `@` in new ones."""
    a, b, c, d, e, f = transform[:6]
    return np.column_stack([a * x + b * y + c, d * x + e * y + f])
