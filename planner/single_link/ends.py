"""This module finds the cells, the user or the position that a link's end is named by."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from planner.core.errors import InputError
from planner.core.messages import Blank, Fix
from planner.core.wording import name_some
from planner.geo.space import Space
from planner.network.cells import mast_numbers
from planner.reading.angles import parse_angle
from planner.reading.crs import ANY_CRS, in_degree_range, parse_crs, project
from planner.reading.sources import Sources

Named = str | int | Sequence[float]
"""An end is an id, or a position as text or as two numbers."""


class End(NamedTuple):
    """An `End` has the row of a user, a cell or a position, or the rows of a mast's cells."""

    name: str
    rows: gpd.GeoDataFrame
    is_user: bool
    is_position: bool = False
    swapped: str = ""
    """If a position could have been meant with its latitude first, this is how to write that."""


def find_end(named: Named, sources: Sources, crs: str | None) -> End:
    """Return what an id or a position stands for. Two numbers are in `crs`, if one is given."""
    text = ",".join(f"{x:.9f}" for x in np.ravel(named)) if np.ndim(named) else str(named)
    role, name = re.findall(r"(?s)^(?:(site|mast|user):)?(.*)", text.strip())[0]
    sites, users = sources.sites[: 0 if role == "user" else None], sources.users
    users = users[: None if role in ("", "user") else 0]
    cells, user = (sites["id"] == name).to_numpy(), users[users["id"] == name]
    if not cells.any():
        # A row with several azimuths was read as the cells `ID#1`, `ID#2` and so on.
        rows = sites["id"].str.replace(r"#\d+$", "", regex=True)
        cells = ((rows == name) | (sites.get("mast", rows) == name)).to_numpy()
    if role == "mast":
        cells = np.isin(masts := mast_numbers(sites), masts[cells])
    if cells.any() and len(user):
        raise InputError(f"Both a site and a user are '{name}'. Write site:{name} or user:{name}.")
    if cells.any() or len(user):
        return End(
            name, (user if len(user) else sites[cells]).reset_index(drop=True), len(user) > 0
        )
    halves = [parse_angle(half) for half in re.split(r"[,;]|(?<=\S[NSEW])\s+", name)]
    if len(halves) == 2 and halves[0] and halves[1]:
        position = _position(name, [halves[0], halves[1]], Space.of(sites), crs)
        return position._replace(is_user=role == "user")
    cause = f"'{name}' is neither an id nor a position, such as 9.41,47.33 or 47.33N,9.41E."
    if known := [*sites["id"], *users["id"]]:
        raise InputError(f"{cause} The ids are {name_some(known)}.")
    raise InputError(cause, Fix("For a site's id", sites=Blank("FILE")))


def _position(
    name: str, halves: list[tuple[float, str | None]], space: Space, crs: str | None
) -> End:
    """Hemispheres give the order, and are always degrees. Otherwise x or the longitude is first."""
    first, second = (letter and letter in "NS" for _, letter in halves)
    has_letters, swapped = first is not None or second is not None, ""
    xy = np.array([[value for value, _ in halves[:: -1 if first or second is False else 1]]])
    if has_letters and (first == second or not space.geographic):
        raise InputError(f"'{name}' is not {' and '.join(space.axes)}. Check its letters.")
    if crs and not has_letters:
        xy = project(xy, parse_crs(crs) if space.geographic else None)
    if space.geographic and not in_degree_range(xy)[0]:
        raise InputError(
            f"'{name}' is not a longitude and a latitude. If the latitude comes first, add the "
            "hemispheres, as in 33.9S,151.2E.",
            Fix("For another CRS, or local for metres on a plane", crs=ANY_CRS),
        )
    if space.geographic and not (has_letters or crs) and abs(xy[0, 0]) <= 90:
        swapped = _in_words(*xy[0, ::-1])
    name = _in_words(*xy[0]) if space.geographic else "{:.10g},{:.10g}".format(*xy[0])
    return End(
        name, gpd.GeoDataFrame({"id": [name]}, geometry=space.points(xy)), False, True, swapped
    )


def _in_words(lon: float, lat: float) -> str:
    return f"{abs(lat):.8g}{'NS'[int(lat < 0)]},{abs(lon):.8g}{'EW'[int(lon < 0)]}"
