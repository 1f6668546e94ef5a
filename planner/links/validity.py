"""Where each path loss model holds, and what is said about the rest."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.wording import count, name_some, number
from planner.geo.space import Positions
from planner.network.columns import EQUIPMENT, TERRAIN_RADIUS_M
from planner.radio import tr38901

_TERRAIN_GHZ = (0.03, 6.0)
_TERRAIN_MOST_M = 50_000.0
_HIGHEST_MAST_M = 400.0


def check_settings(settings: Mapping[str, Any], positions: Positions) -> None:
    if np.isnan(positions.site_xy).any() or np.isnan(positions.user_xy).any():
        raise InputError("A path loss needs a position for every site and user. Add positions.")
    model, has_terrain = settings["propagation"], bool(settings["terrain"])
    if model == "terrain" and not has_terrain:
        raise InputError("propagation = terrain needs heights. Add --set terrain=FILE.")
    if model == "fitted" and None in (settings["fit_offset_db"], settings["fit_slope_db"]):
        raise InputError(
            "propagation = fitted needs fit_offset_db and fit_slope_db. "
            "Give the --scenario that `planner calibrate` wrote."
        )
    if model == "fitted" and settings["fit_diffraction"] and not has_terrain:
        raise InputError("This model was fitted over terrain. Add --set terrain=FILE.")


def terrain_in_words(settings: Mapping[str, Any]) -> str:
    clutter = settings["clutter_height_m"]
    what = f"{number(clutter)} m of clutter" if isinstance(clutter, int | float) else "its clutter"
    return f"free space plus diffraction over the terrain, with {what}"


def assumptions(sites: pd.DataFrame, settings: Mapping[str, Any]) -> Iterator[str]:
    if settings["propagation"] == "terrain":
        yield f"The path loss is {terrain_in_words(settings)}."
    yield from default_radius(sites, settings)


def default_radius(sites: pd.DataFrame, settings: Mapping[str, Any]) -> Iterator[str]:
    if not settings["terrain"]:
        return
    if "max_radius_m" not in sites or not np.isfinite(sites["max_radius_m"].astype(float)).all():
        yield f"With terrain, max_radius_m is {number(TERRAIN_RADIUS_M)} m where none is given."


def sheet_warnings(sites: pd.DataFrame, cells: pd.DataFrame) -> Iterator[str]:
    """What a sheet of cells may have meant otherwise than it was read."""
    given = pd.DataFrame(sites).reindex(columns=[each.name for each in EQUIPMENT])
    given = given.reset_index(drop=True)
    parts_deg = given[["mechanical_tilt_deg", "electrical_tilt_deg"]].astype(float)
    for name, other, values in (
        ("tilt_deg", "mechanical plus electrical tilt", parts_deg.sum(axis=1, min_count=1)),
        ("frequency_ghz", "frequency_mhz", given["frequency_mhz"].astype(float) / 1000),
    ):
        if len(ids := cells["id"][(cells[name] - values).abs() > 1e-6]):
            yield f"{name} is used, though it is not {other}, at {_some(ids)}."
    if len(ids := cells["id"][cells["antenna_height_m"] > _HIGHEST_MAST_M]):
        yield (
            f"antenna_height_m is over {_HIGHEST_MAST_M:g} at {_some(ids)}. "
            "It counts from the ground, not from the sea."
        )


def cell_warnings(cells: pd.DataFrame, settings: Mapping[str, Any]) -> Iterator[str]:
    if settings["propagation"] != "fitted" and settings["fit_offset_db"] is not None:
        yield "The fit_ settings count only with --set propagation=fitted."
    if settings["propagation"] == "tr38901":
        yield from beyond_the_standard(cells, settings)
        if settings["terrain"]:
            yield "With propagation = tr38901, hills block nothing. Leave that setting out."
    elif settings["propagation"] == "terrain":
        low, high = _TERRAIN_GHZ
        if len(ids := cells["id"][~cells["frequency_ghz"].between(low, high)]):
            yield (
                f"The terrain model holds from {low:g} to {high:g} GHz, not at the frequency of "
                f"{_some(ids)}. It leaves out the loss in air and rain."
            )


def beyond_the_standard(cells: pd.DataFrame, settings: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each figure that TR 38.901 does not cover: a column, or else a setting."""
    for environment, group in cells.groupby("environment"):
        for name, (low, high) in tr38901.RANGES[environment].items():
            name = "antenna_height_m" if name == "site_height_m" else name
            if name in group:
                ids = group["id"][~group[name].between(low, high)]
                found = f"that of {_some(ids)}" if len(ids) else ""
            else:
                found = "" if low <= settings[name] <= high else number(settings[name])
            if not found:
                continue
            span, effect = f"{low:g} to {high:g}", "The path loss is extrapolated."
            if low == high:
                span = f"{low:g} only"
                effect += " Another height does almost nothing, but for a distant line of sight."
            model = tr38901.NAMES[environment]
            yield f"TR 38.901 defines {model} for {name} of {span}, not {found}. {effect}"


def distance_warnings(
    cells: pd.DataFrame, settings: Mapping[str, Any], site: Rows, distance_m: Floats
) -> Iterator[str]:
    most_m, text = {
        "tr38901": (tr38901.MOST_DISTANCE_M, "is extrapolated beyond the standard's {} km"),
        "terrain": (_TERRAIN_MOST_M, "leaves out troposcatter, so it may be too high beyond {} km"),
        "fitted": (settings["fit_range_m"] or np.inf, "is extrapolated beyond the {} km measured"),
    }[settings["propagation"]]
    if len(ids := cells["id"].iloc[np.unique(site[distance_m > most_m])]):
        text = text.format(number(most_m / 1000, 3))
        yield f"The path loss {text} at {count(len(ids), 'site')}: {name_some(ids)}."


def _some(ids: pd.Series) -> str:
    return f"{count(len(ids), 'site')} ({name_some(ids)})"
