"""This module turns antenna heights that count from the sea into heights above the ground."""

from dataclasses import replace

import numpy as np

from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message
from planner.core.wording import count, name_some, number
from planner.geo.area import bounding_corners
from planner.geo.space import Space, coordinates
from planner.reading.ground import GroundHeights
from planner.reading.inputs import Inputs
from planner.reading.settings import TerrainSettings

_LOWEST_MAST_M, _HIGHEST_MAST_M = 1.0, 600.0
_KEY = "sites.antenna_altitude_m"


def take_the_ground_off(inputs: Inputs, name: str) -> None:
    """Give each site that has only an `antenna_altitude_m` its `antenna_height_m`."""
    sites, settings = inputs.sites, TerrainSettings.of(inputs.settings)
    given = sites.reindex(columns=["antenna_height_m", "antenna_altitude_m"]).astype(float)
    for_all_m = settings.sites.get("antenna_altitude_m", np.nan)
    altitude_m = given["antenna_altitude_m"].fillna(for_all_m)
    if not (rows := given["antenna_height_m"].isna() & altitude_m.notna()).any():
        return
    ignore = Fix("To go on without those heights", columns={_KEY: ""})
    if not settings.terrain:
        raise InputError(
            f"{name}: its antenna heights count from the sea. Add a column antenna_height_m "
            "above the ground.",
            Fix("To take the ground off instead", settings={"terrain": Blank("FILE")}),
            ignore,
            subject=_KEY,
        )
    xy, space = coordinates(sites), Space.of(sites)
    if not settings.terrain_is_surface:  # Then the clutter has no bearing, and is not read.
        settings = replace(settings, clutter_height_m=0.0, land_cover=None)
    # The users widen the window, so that the error's study area keeps those that have terrain.
    ends = bounding_corners(np.vstack([xy, coordinates(inputs.users)]), space)
    ground_m = (ground := GroundHeights.read(settings, ends, space, [], xy)).height_m(xy)
    if (gaps := rows & np.isnan(ground_m)).any():
        raise ground.missing_error(xy[gaps], f"under {name_some(sites['id'][gaps])}")
    height_m = altitude_m - ground_m
    if (odd := rows & ~height_m.between(_LOWEST_MAST_M, _HIGHEST_MAST_M, "neither")).any():
        raise InputError(
            f"{name}: by its height above the sea, the antenna of {name_some(sites['id'][odd])} "
            f"would be {number(height_m[odd].iloc[0], 3)} m above the terrain. Check its position, "
            f"and that the column is the antenna's height and not the ground's.",
            ignore,
            subject=_KEY,
        )
    sites["antenna_height_m"] = given["antenna_height_m"].fillna(height_m)
    note = (
        f"The terrain is taken off the heights above the sea of {count(rows.sum(), 'antenna')}. "
        f"Their median height above the ground is {number(height_m[rows].median(), 3)} m."
    )
    inputs.notes.append(Message(note, subject=_KEY))
