"""From input tables to the parts of a `CoverProblem` that every covering model has."""

from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import InputError
from planner.core.wording import count, name_some
from planner.geo.space import Positions, has_positions
from planner.links.cells import mast_numbers
from planner.links.fields import names_propagation
from planner.links.source import LinkSource, LinkTable
from planner.links.spatial import DistanceLinks
from planner.reading.inputs import Inputs


def link_distance_m(inputs: Inputs) -> Floats | None:
    """Each given link's length: as stated, or else between its ends; None if neither is known."""
    links = inputs.links
    assert links is not None
    if "distance_m" in links:
        return links["distance_m"].to_numpy(float, copy=True)
    if has_positions(inputs.sites) and has_positions(inputs.users):
        site, user = (links[end].to_numpy() for end in ("site_row", "user_row"))
        return Positions.of(inputs.sites, inputs.users).distance_m(site, user)
    return None


def link_table(links: pd.DataFrame, level: Floats) -> LinkTable:
    """The given links, with a level for each."""
    cost = links["cost"].to_numpy(float) if "cost" in links else None
    return LinkTable(links["site_row"].to_numpy(), links["user_row"].to_numpy(), level, cost)


def beyond_m(inputs: Inputs) -> float:
    """Return how far a disk must reach beyond a user's position: for a pixel, to its corners.

    The radio has no disks, and judges a pixel at its centre.
    """
    has_disks = not names_propagation(inputs.settings)
    return inputs.area.half_diagonal_m if inputs.area and has_disks else 0.0


def distance_links(inputs: Inputs) -> LinkSource:
    """Links whose level is their length: the given ones, or else every pair."""
    if inputs.links is None:
        return DistanceLinks(Positions.of(inputs.sites, inputs.users), beyond_m(inputs))
    distance_m = link_distance_m(inputs)
    if distance_m is None:
        raise InputError(
            "The length of each link is needed. Give the links table a distance_m column, "
            "or the sites and users positions."
        )
    return link_table(inputs.links, distance_m)


def in_service(sites: pd.DataFrame) -> Flags:
    return (sites["status"] != "off").to_numpy(bool)


def sharing(inputs: Inputs) -> dict[str, Any]:
    """`split`, `backup` and `mast` for a problem, from the settings and the users' `backup`."""
    backup = np.full(len(inputs.users), inputs.settings.get("backup", 1))
    if "backup" in inputs.settings:
        own = inputs.users["backup"].to_numpy(float, na_value=np.nan)
        backup = np.where(np.isnan(own), backup, own).astype(np.int64)
    if (backup <= 1).all():
        return {"split": inputs.settings["split"]}
    return {"split": inputs.settings["split"], "backup": backup, "mast": mast_numbers(inputs.sites)}


def pair_distance_m(inputs: Inputs, site: Rows, user: Rows) -> Floats:
    """Return the radius that each of these links needs; NaN if it is not known."""
    if inputs.links is None:
        return distance_links(inputs).levels(site, user)
    if (distance_m := link_distance_m(inputs)) is None:
        return np.full(len(site), np.nan)
    return link_table(inputs.links, distance_m).levels(site, user)


def forced_on(sites: pd.DataFrame, max_sites: int | None) -> Flags:
    """The sites that must stay on, which `max_sites` has to leave room for."""
    forced = (sites["status"] == "on").to_numpy(bool)
    if max_sites is not None and forced.sum() > max_sites:
        raise InputError(
            f"max_sites is {max_sites}, but {count(forced.sum(), 'site')} have the status 'on': "
            f"{name_some(sites['id'][forced])}. Raise max_sites, or make some 'candidate'."
        )
    return forced
