"""A prediction's folder holds tables, GIS files and pages, and prediction.json lists them."""

import re
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.core.workers import thread_map
from planner.geo.raster import Raster
from planner.plan.folder import as_json, write_index
from planner.plan.tables import with_position_columns, write_table
from planner.plan.writer import identity
from planner.prediction.compute import Coverage, Quantity
from planner.prediction.statistics import summarise_layers

SUMMARY = "prediction.json"
NO_DATA = -9999.0
_RASTERS: dict[Quantity, tuple[str, str]] = {
    "signal": ("Signal of the best server", "dBm"),
    "rsrp": ("RSRP of the best server", "dBm"),
    "sinr": ("SINR on the best server", "dB"),
    "rate": ("Rate on the best server", "Mbit/s"),
    "server": ("Best server: the column `server` of sites.csv", ""),
}


def write_gis_files(found: Coverage, folder: Path) -> None:
    """Write prediction.gpkg and the rasters."""
    from planner.render.gis_files import write_geopackage

    layers: dict[str, Any] = {
        "holes": (found.holes, "MultiPolygon"),
        "users": (found.users, "Point"),
        "cells": (found.sites.dropna(axis=1, how="all"), "Point"),
    }
    filled = {name: layer for name, layer in layers.items() if len(layer[0])}
    write_geopackage(filled, folder / "prediction.gpkg")
    write_rasters(found, folder)


def write_tables(found: Coverage, folder: Path) -> None:
    sites = found.sites.dropna(axis=1, how="all")
    tables = {"sites": with_position_columns(sites[["server", *sites.columns.drop("server")]])}
    if len(found.users):
        tables |= {"users": with_position_columns(found.users), "layers": found.layers}
    if found.holes is not None:
        tables["holes"] = pd.DataFrame(found.holes.drop(columns="geometry"))
    for name, table in (tables | found.tables).items():
        write_table(table, folder / f"{name}.csv")


def write_rasters(found: Coverage, folder: Path) -> None:
    """Write each quantity that the cells have, for the best server and for each layer."""
    names = found.network.carriers.layer_names
    stems = [re.sub(r"[^\w.]+", "-", name).strip("-.")[:40] for name in names]
    if len({stem.casefold() for stem in stems if stem}) < len(stems):
        stems = [f"{place}-{stem}" for place, stem in enumerate(stems, 1)]
    suffixes = {name: f"-{stem}" for name, stem in zip(names, stems, strict=True) if len(names) > 1}

    def write(job: tuple[str | None, Quantity]) -> None:
        layer, quantity = job
        raster, (description, unit) = found.raster(quantity, layer), _RASTERS[quantity]
        if raster and not (quantity in ("rsrp", "rate") and np.isnan(raster.values).all()):
            description += f", on layer {layer}" if layer else ""
            content = _geotiff(raster, description, unit, whole=quantity == "server")
            (folder / f"{quantity}{suffixes.get(layer or '', '')}.tif").write_bytes(content)

    list(thread_map(write, list(product([None, *suffixes], _RASTERS)), found.network.threads))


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
        "format_version": 2,
        "cells": len(found.sites),
        "users": len(found.users),
        "covered_share": found.covered_share,
        "area_share": found.area_share,
        "area_km2": found.area_km2,
        "pixel_m": found.pixels and found.pixels.grid.transform[0],
        "layers": as_json(summarise_layers(found).replace(np.nan, None).to_dict("records")),
        **({"outage": found.outage.summary()} if found.outage else {}),
        "settings": as_json(found.settings, spell_infinity=True),
        "notes": found.notes,
        "warnings": found.warnings,
        **identity(fingerprint),
    }
    write_index(summary, folder / SUMMARY)
