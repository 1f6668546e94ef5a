"""A prediction's folder: its tables, its GeoTIFFs, and prediction.json, which lists them."""

import json
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from planner.core.errors import InputError
from planner.geo.raster import Raster
from planner.plan.atomic import finish_replacing, is_vacant
from planner.plan.folder import as_json, check_spares_inputs, check_writable
from planner.plan.tables import with_position_columns, write_table
from planner.prediction.compute import Coverage

SUMMARY = "prediction.json"
NO_DATA = -9999.0
_RASTERS = ("signal.tif", "sinr.tif", "server.tif")
FILES = (
    *(SUMMARY, "sites.csv", "users.csv", "holes.csv", "skipped.csv", "map.html", "report.html"),
    *_RASTERS,
    # What a GIS has noted of an earlier raster would be taken for the new one's.
    *(name + suffix for name in _RASTERS for suffix in (".aux.xml", ".ovr")),
)


def check_destination(folder: Path, inputs: Iterable[str | PathLike[str]]) -> set[str]:
    """Refuse a folder where a prediction would destroy something; return the files it replaces."""
    check_writable(folder)
    finish_replacing(folder)
    if is_vacant(folder):
        return set()
    written = None
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        written = set(summary["files"]) if "area_share" in summary else None
    if written is None:
        raise InputError(
            f"{folder} is not a prediction's folder and is not empty, so nothing is written "
            "there. Choose a new folder with --out."
        )
    check_spares_inputs(folder, FILES, inputs)
    return {name for name in FILES if name in written or ".tif." in name}


def write_tables(found: Coverage, folder: Path) -> None:
    sites = found.sites.dropna(axis=1, how="all")
    tables = {"sites": with_position_columns(sites[["server", *sites.columns.drop("server")]])}
    if len(found.users):
        tables["users"] = with_position_columns(found.users)
    if found.holes is not None:
        tables["holes"] = pd.DataFrame(found.holes.drop(columns="geometry"))
    for name, table in (tables | found.tables).items():
        write_table(table, folder / f"{name}.csv")


def write_rasters(found: Coverage, folder: Path) -> None:
    assert found.signal and found.sinr and found.server
    server = "Best server: the column `server` of sites.csv"
    (folder / "signal.tif").write_bytes(_geotiff(found.signal, "Signal of the best server", "dBm"))
    (folder / "sinr.tif").write_bytes(_geotiff(found.sinr, "SINR on the best server", "dB"))
    (folder / "server.tif").write_bytes(_geotiff(found.server, server, "", whole=True))


def _geotiff(raster: Raster, description: str, unit: str, *, whole: bool = False) -> bytes:
    """Made in memory, so that a full disk is an ordinary OSError."""
    import rasterio

    no_data, kind = (0, "int32") if whole else (NO_DATA, "float32")
    height, width = raster.values.shape
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=width,
            height=height,
            count=1,
            dtype=kind,
            nodata=no_data,
            crs=raster.crs,
            transform=rasterio.Affine(*raster.transform),
            tiled=True,
            compress="deflate",
            predictor=2 if whole else 3,
        ) as file:
            file.write(np.nan_to_num(raster.values, nan=no_data).astype(kind), 1)
            file.set_band_description(1, description)
            file.set_band_unit(1, unit)
        return bytes(memory.read())


def write_summary(found: Coverage, folder: Path) -> None:
    """Last of all, as it lists the other files."""
    summary = {
        "format_version": 1,
        "cells": len(found.sites),
        "users": len(found.users),
        "covered_share": found.covered_share,
        "area_share": found.area_share,
        "area_km2": found.area_km2,
        "pixel_m": found.signal and found.signal.transform[0],
        "settings": as_json(found.settings, spell_infinity=True),
        "notes": found.notes,
        "warnings": found.warnings,
        "files": sorted([SUMMARY, *(path.name for path in folder.iterdir())]),
    }
    text = json.dumps(as_json(summary), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", "utf-8", "backslashreplace")
