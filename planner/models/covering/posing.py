"""From input tables to the parts of a `CoverProblem` that every covering model has."""

import numpy as np
import pandas as pd

from planner.cover.problem import Flags, LinkTable
from planner.errors import InputError
from planner.gis.space import Floats, Positions, has_positions
from planner.inputs import Inputs
from planner.wording import count, name_some


def link_distance_m(inputs: Inputs) -> Floats:
    """Each given link's length: as stated, or else between its ends; NaN if neither is known."""
    links = inputs.links
    assert links is not None
    distance_m = np.full(len(links), np.nan)
    if "distance_m" in links:
        distance_m[:] = links["distance_m"]
    blank = np.flatnonzero(np.isnan(distance_m))
    if len(blank) and has_positions(inputs.sites) and has_positions(inputs.users):
        site, user = (links[end].to_numpy()[blank] for end in ("site_row", "user_row"))
        distance_m[blank] = Positions.of(inputs.sites, inputs.users).distance_m(site, user)
    return distance_m


def link_table(links: pd.DataFrame, reach: Floats, column: str = "distance_m") -> LinkTable:
    """The given links with a reach for each, which came from `column`."""
    if (blank := np.isnan(reach)).any():
        pairs = links["site"][blank] + " to " + links["user"][blank]
        raise InputError(
            f"The links table has no {column} for {count(blank.sum(), 'link')}: "
            f"{name_some(pairs)}. Fill it in, or remove those rows."
        )
    cost = links["cost"].fillna(0.0).to_numpy(float) if "cost" in links else None
    return LinkTable(links["site_row"].to_numpy(), links["user_row"].to_numpy(), reach, cost)


def distance_links(inputs: Inputs) -> Positions | LinkTable:
    """Links whose reach is their length: the given ones, or else every pair."""
    if inputs.links is None:
        return Positions.of(inputs.sites, inputs.users)
    return link_table(inputs.links, link_distance_m(inputs))


def reach_in_service(sites: pd.DataFrame, max_reach: Floats) -> Floats:
    """`max_reach`, but negative for the sites that are out of service."""
    return np.where(sites["status"] == "off", -1.0, max_reach)


def forced_on(sites: pd.DataFrame, max_sites: int | None) -> Flags:
    """The sites that must stay on, which `max_sites` has to leave room for."""
    forced = (sites["status"] == "on").to_numpy(bool)
    if max_sites is not None and forced.sum() > max_sites:
        raise InputError(
            f"max_sites is {max_sites}, but {count(forced.sum(), 'site')} have the status 'on': "
            f"{name_some(sites['id'][forced])}. Raise max_sites, or make some 'candidate'."
        )
    return forced
