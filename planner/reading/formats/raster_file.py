"""This module opens a raster so that it leads to no other file and to no URL.

GDAL is given one driver, of a format that cannot refer to another source. It sees only the
sidecars that place the raster or mark its gaps, and no overviews.
"""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio

from planner.core.errors import InputError
from planner.reading.formats import ASCII_GRID_START, TIFF_START
from planner.reading.formats.scratch import parts_of, set_apart

FORMATS = "a GeoTIFF, ASCII grid, BIL, XYZ, DTED or SRTM .hgt file"
SIDECARS = (".tfw", ".tifw", ".wld", ".blw", ".prj", ".hdr")
_DRIVERS = {".asc": "AAIGrid", ".bil": "EHdr", ".flt": "EHdr", ".xyz": "XYZ", ".hgt": "SRTMHGT"}
_DRIVERS |= dict.fromkeys((".dt0", ".dt1", ".dt2"), "DTED")
_HGT_NAME = re.compile(r"([NS])([0-9]{2})([EW])([0-9]{3})")


@contextmanager
def open_raster(path: Path, name: str) -> Iterator[rasterio.DatasetReader]:
    """Open a raster, which messages call `name`."""
    parts, own = parts_of(path), path.suffix.lower()
    suffix = ".tif" if _starts(path, TIFF_START) else own
    suffix = ".asc" if _starts(path, ASCII_GRID_START) else suffix
    driver, stem = _DRIVERS.get(suffix, "GTiff"), "input"
    if driver == "EHdr" and ".hdr" not in parts:
        raise InputError(f"{name}: {path.stem}.hdr is missing. Keep the two files together.")
    if driver == "EHdr" and _starts(parts[".hdr"], b"ENVI"):
        driver = "ENVI"
    if driver == "SRTMHGT":
        if not (found := _HGT_NAME.search(path.name.upper())):
            raise InputError(
                f"{name}: only its name says where an .hgt tile lies. Name it like N47E009.hgt."
            )
        stem = found[0]
    sidecars = {ending: parts[ending] for ending in SIDECARS if ending in parts}
    if notes := parts.get(f"{own}.aux.xml"):
        sidecars[f"{suffix}.aux.xml"] = notes
    if (mask := parts.get(f"{own}.msk")) and _starts(mask, TIFF_START):
        sidecars[f"{suffix}.msk"] = mask
    with set_apart(path, suffix, sidecars, stem) as apart, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            with rasterio.open(apart, driver=driver) as raster:
                if raster.tags(ns="OVERVIEWS"):  # asking for a mask would open them
                    raise InputError(
                        f"{name}: it or its .aux.xml names another file as its overviews, which "
                        "is never opened. Export it again without overviews."
                    )
                size_bytes = math.prod(raster.shape) * np.dtype(raster.dtypes[0]).itemsize
                if driver == "ENVI" and path.stat().st_size < size_bytes:  # GDAL would add zeros.
                    raise InputError(f"{name}: it is cut short. Fetch it again.")
                yield raster
        except rasterio.errors.RasterioError:
            if suffix not in (*_DRIVERS, ".tif", ".tiff"):
                raise InputError(f"{name}: it is not {FORMATS}. Export it as a GeoTIFF.") from None
            raise InputError(
                f"{name}: it is damaged, or not {FORMATS} on a regular grid. "
                "Fetch it again, or export it as a GeoTIFF."
            ) from None


def hgt_corner(name: str) -> tuple[int, int] | None:
    """Return the south-west corner of an SRTM tile, which only its name holds."""
    if not (found := _HGT_NAME.search(name.upper())):
        return None
    lat, lon = int(found[2]), int(found[4])
    return -lon if found[3] == "W" else lon, -lat if found[1] == "S" else lat


def _starts(path: Path, pattern: bytes) -> bool:
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(1024)))
