"""This module finds the cells that a user's list of names, file or polygon stands for."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.api.keywords import Source
from planner.core.arrays import Flags
from planner.core.errors import InputError
from planner.core.messages import Option
from planner.core.wording import name_some
from planner.geo.area import Area, describe_area
from planner.geo.space import Space, coordinates
from planner.network.cells import mast_numbers
from planner.reading.cells import as_text
from planner.reading.formats import SUFFIXES, local_path, open_layer
from planner.reading.formats.encoding import detect_encoding
from planner.reading.headers import words_of
from planner.reading.inputs import Inputs
from planner.reading.layer import Layer, Log
from planner.reading.locate import read_wkt
from planner.reading.options import FileOptions
from planner.reading.selection import read_polygons

Lose: TypeAlias = Source | shapely.Geometry | Iterable[object]
_STATE = re.compile(r"(\w+ )?(status|state|condition|down|up|on|working|lost|failed)")
_HEADING = re.compile(r"(lost )?(mast|site|station|tower|cell|id|name)s?( ?(id|name|code)s?)?")


def lost_cells(lose: Lose, cells: gpd.GeoDataFrame, inputs: Inputs) -> Flags:
    """Return which cells are lost. They have an `id`, a `mast` and their plan's `site` or id."""
    log = Log(notes=inputs.notes, warnings=inputs.warnings)
    known = {*cells["id"], *cells["mast"], *cells["site"]}
    if isinstance(lose, str) and (lose in known or not _names_file(lose)):
        lose = [lose] if lose in known else lose.split(",")
    if isinstance(lose, str | os.PathLike | pd.DataFrame | gpd.GeoSeries):
        lose = _listed(lose, known, log) or read_polygons(
            lose, Space.of(cells), inputs.source_crs, log
        )
    if isinstance(lose, list | tuple) and len(lose) and shapely.is_geometry(lose).all():
        lose = shapely.union_all(lose)
    if isinstance(lose, shapely.Geometry):
        return _in_polygon(lose, cells)
    names = as_text(pd.Series(list(lose), dtype=object)).dropna()
    if len(unknown := names[~names.isin(known)]) or not len(names):
        fault = f"no cell or mast in service is called {name_some(unknown)}"
        raise InputError(
            *(Option("lose"), f": {fault if len(names) else 'it names nothing'}. Give masts such "),
            f"as {name_some(cells['mast'].unique(), 3)}, cells such as {cells['id'].iloc[0]}, or "
            "a file with a list or polygons.",
        )
    of_masts = cells["mast"].isin(names)
    if len(both := cells["id"][~of_masts & cells["id"].isin(cells["mast"][of_masts])]):
        log.warnings.append(
            f"Taken for a mast, although a cell has that id too: {name_some(both)}."
        )
    rest = names[~names.isin(cells["mast"])]
    return np.asarray(of_masts | cells["id"].isin(rest) | cells["site"].isin(rest))


def on_masts_within(area: Area, cells: gpd.GeoDataFrame) -> Flags:
    """Return which cells are on a mast that has a cell in an area."""
    mast = mast_numbers(cells)
    return np.isin(mast, mast[area.holds(coordinates(cells))])


def _in_polygon(polygon: shapely.Geometry, cells: gpd.GeoDataFrame) -> Flags:
    if not (inside := on_masts_within(Area(polygon, space := Space.of(cells)), cells)).any():
        raise InputError(
            f"The polygon holds no mast in service. It lies "
            f"{describe_area(shapely.get_coordinates(polygon), space)}, and the masts lie "
            f"{describe_area(coordinates(cells), space)}. Draw it around some of them.",
            subject="lose",
        )
    return inside


def _names_file(text: str) -> bool:
    return local_path(text).is_file() or text.lower().endswith(sum(SUFFIXES.values(), ()))


def _listed(source: Any, known: set[str], log: Log) -> list[str] | None:
    """Return the names in a plain list or in a table's column, or None if there are polygons."""
    path = local_path(source) if isinstance(source, str | os.PathLike) else Path()
    if path.is_file() and path.suffix.lower() in ("", *SUFFIXES["text"]):
        data = path.read_bytes()
        text = data.decode(detect_encoding(Layer(path.name, FileOptions(), log), data)).strip()
        # Unlike a table, a plain list may have no header, and spaces within its names.
        if not re.search(r"(?i)\A[^\r\n]*[,;\t][^\r\n]*[\r\n]|polygon", text):
            names = [name.strip(' "') for name in re.split(r"[,;\t\r\n]+", text)]
            return names[names[0] not in known and _is_heading(names[0]) :] or [""]
    layer = open_layer(source, FileOptions(role="area"), log)
    if ("shape" in layer.places or read_wkt(layer)) and shapely.area(layer.places["shape"]).any():
        return None
    columns = [[*as_text(layer.table[h])] for h in layer.table if _is_heading(h)]
    columns += [[h, *as_text(layer.table[h])] for h in layer.table if h in known]
    for header in layer.table:
        if _STATE.fullmatch(words_of(header)) and layer.table[header].nunique() > 1:
            raise layer.error(
                f"every row would be lost, but the rows differ in '{header}'. Keep only the rows "
                "that are down, or remove that column."
            )
    if not columns:
        raise layer.error("it has no polygons, and no column `mast` or `id`. Add that header.")
    # A table of some cells names their masts too, but by fewer names.
    return max(columns, key=lambda names: len(known.intersection(names)))


def _is_heading(header: str) -> bool:
    return bool(_HEADING.fullmatch(words_of(header)))
