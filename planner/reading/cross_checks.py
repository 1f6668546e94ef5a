"""This module checks that the sites and the users are what they are given as, and agree with each
other.
"""

import re

from planner.core.declaration import Model
from planner.core.messages import Fix
from planner.core.units import convert
from planner.geo.space import Space
from planner.reading import oddities
from planner.reading.headers import words_of
from planner.reading.layer import HEADER, Layer
from planner.reading.quantities import stated_unit

_OF_SITES = r"^(site|station|tower|mast|[eg]nb) ?(id|name)$|radius|azimuth|antenna|\bpci\b"


def refuse_sites_as_users(layer: Layer, model: Model) -> None:
    """Stop if a lone file, which is taken for the users, looks like a list of sites."""
    if "demand" in layer.used or any(f.is_set for f in model.user_columns if f.name == "demand"):
        return
    headers = [h for h in layer.table if re.search(_OF_SITES, words_of(h))]
    if headers:
        raise layer.error(
            f"one file alone is taken for the users, but its {headers[0]} suggests sites. "
            "Give a file of users after it.",
            Fix("If these are the users", settings={"users.demand": 1}),
        )


def check_together(sites: Layer, users: Layer, space: Space) -> None:
    """Check the users' positions and sites against the sites, and align the units of demand."""
    oddities.check_overlap(sites, users, space)
    _reject_unknown_sites(users, sites)
    _bring_capacity_to_demand(sites, users)


def _bring_capacity_to_demand(sites: Layer, users: Layer) -> None:
    """Convert the capacity to the demand's unit, if both state one."""
    if "capacity" not in sites.used or "demand" not in users.used:
        return
    capacity, demand = sites.used["capacity"], users.used["demand"]
    unit, to = stated_unit(sites, capacity), stated_unit(users, demand)
    if unit is None or to is None or unit == to:
        return
    if unit.dimension != to.dimension:
        raise sites.error(
            f"{capacity} is in {unit.name}, which cannot be set against the {to.name} of {demand} "
            f"in {users.name}. Give both as rates, or both as volumes."
        )
    converted = convert(sites.values("capacity").to_numpy(), unit, to)
    sites.set_values("capacity", converted)
    sites.note(f"{capacity} is converted to {to.name}, the unit of the demand.", about="capacity")


def _reject_unknown_sites(users: Layer, sites: Layer) -> None:
    if "site" in users.used:
        named = users.values("site")
        if named.notna().any() and sites.has_made_up_ids:
            raise users.error(
                f"{users.used['site']} names each user's site, but no column of {sites.name} "
                "tells the sites apart.",
                sites.fix("To name one", {"id": HEADER}),
                users.fix("To give each user its nearest site", {"site": ""}),
            )
        users.reject(
            named.notna() & ~named.isin(sites.places["id"]),
            lambda at: f"there is no site '{named.iloc[at]}' among those read from {sites.name}",
            users.fix("To ignore that column", {"site": ""}),
        )
