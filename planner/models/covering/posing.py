"""Turn input tables into the parts of a `CoverProblem` that every covering model has."""

import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Floats, Rows
from planner.core.declaration import S
from planner.core.errors import InputError
from planner.core.wording import count, name_some
from planner.geo.space import Positions, has_positions
from planner.links.source import LinkSource, LinkTable
from planner.links.spatial import DistanceLinks
from planner.network.settings import PropagationSettings
from planner.reading.inputs import Inputs


def link_distance_m(inputs: Inputs) -> Floats | None:
    """Return each given link's length, as stated or else between its ends, or None if unknown."""
    links = inputs.links
    assert links is not None
    if "distance_m" in links:
        return links["distance_m"].to_numpy(float, copy=True)
    if has_positions(inputs.sites) and has_positions(inputs.users):
        site, user = (links[end].to_numpy() for end in ("site_row", "user_row"))
        return Positions.of(inputs.sites, inputs.users).distance_m(site, user)
    return None


def link_table(links: pd.DataFrame, level: Floats) -> LinkTable:
    """Return the given links as a source for the engine, with a `level` for each row."""
    cost = links["cost"].to_numpy(float) if "cost" in links else None
    return LinkTable(links["site_row"].to_numpy(), links["user_row"].to_numpy(), level, cost)


def beyond_m(inputs: Inputs[S]) -> float:
    """Return how far a disk must reach beyond a user's position: for a pixel, to its corners.

    The radio has no disks, and judges a pixel at its centre.
    """
    has_disks = not PropagationSettings.of(inputs.settings).names_propagation
    return inputs.area.half_diagonal_m if inputs.area and has_disks else 0.0


def distance_links(inputs: Inputs) -> LinkSource:
    """Return links whose level is their length: the given ones, or else every pair."""
    if inputs.links is None:
        return DistanceLinks(Positions.of(inputs.sites, inputs.users), beyond_m(inputs))
    distance_m = link_distance_m(inputs)
    if distance_m is None:
        raise InputError(
            "The length of each link is needed. Give the links table a distance_m column, "
            "or the sites and users positions.",
            subject="links",
        )
    return link_table(inputs.links, distance_m)


def in_service(sites: pd.DataFrame) -> Flags:
    """Return whether each site may be used, which it may unless its status is `off`."""
    return (sites["status"] != "off").to_numpy(bool)


def pair_distance_m(inputs: Inputs, site: Rows, user: Rows) -> Floats:
    """Return the radius that each of these links needs; NaN if it is not known."""
    if inputs.links is None:
        return distance_links(inputs).levels(site, user)
    if (distance_m := link_distance_m(inputs)) is None:
        return np.full(len(site), np.nan)
    return link_table(inputs.links, distance_m).levels(site, user)


def forced_on(sites: pd.DataFrame, max_sites: int | None) -> Flags:
    """Return whether each site must stay on, and refuse a `max_sites` too small for those."""
    forced = (sites["status"] == "on").to_numpy(bool)
    if max_sites is not None and forced.sum() > max_sites:
        raise InputError(
            f"max_sites is {max_sites}, but {count(forced.sum(), 'site')} have the status 'on': "
            f"{name_some(sites['id'][forced])}. Raise max_sites, or make some 'candidate'.",
            subject="max_sites",
        )
    return forced
