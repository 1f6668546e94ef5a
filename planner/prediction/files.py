"""A prediction's folder holds its tables, its GeoTIFFs, and prediction.json, which lists them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.api.sending import for_sending
from planner.geo.raster import Raster
from planner.plan.folder import as_json, write_index
from planner.plan.tables import with_position_columns, write_table
from planner.plan.writer import PREDICTION, identity, writing
from planner.prediction import PREDICT
from planner.prediction.compute import Coverage

SUMMARY = "prediction.json"
NO_DATA = -9999.0


def save(
    found: Coverage,
    folder: Path,
    fingerprint: str | None,
    inputs: Iterable[Any],
    *,
    tables_only: bool,
    tiles: str | None,
) -> None:
    """Write a prediction's folder, over nothing but an earlier prediction."""
    with writing(folder, PREDICTION, fingerprint, inputs) as draft:
        found = for_sending(found, PREDICT, folder)
        write_tables(found, draft)
        if found.signal and not tables_only:
            from planner.prediction.report import write_pages

            write_rasters(found, draft)
            write_pages(found, draft, tiles)
        write_summary(found, draft, fingerprint)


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
    """Return a raster as a GeoTIFF. It is made in memory, so a full disk is an ordinary OSError."""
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


def write_summary(found: Coverage, folder: Path, fingerprint: str | None) -> None:
    """Write prediction.json. Call this last, because it lists the other files."""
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
        **identity(fingerprint),
    }
    write_index(summary, folder / SUMMARY)
