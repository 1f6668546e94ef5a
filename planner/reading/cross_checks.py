"""Whether the sites and the users are what they are given as, and agree with each other."""

import re

from planner.core.declaration import Model
from planner.core.units import convert
from planner.geo.space import Space
from planner.reading import attributes, oddities
from planner.reading.headers import column_hint, words_of
from planner.reading.layer import Layer
from planner.reading.quantities import stated_unit

_OF_SITES = r"^(site|station|tower|mast|[eg]nb) ?(id|name)$|radius|azimuth|antenna|\bpci\b"


def refuse_sites_as_users(layer: Layer, model: Model) -> None:
    """A model that adds sites takes a lone file for users, though it may list the present sites."""
    if "demand" in layer.used or any(f.is_set for f in model.user_columns if f.name == "demand"):
        return
    headers = [h for h in layer.table if re.search(_OF_SITES, words_of(h))]
    if headers:
        raise layer.error(
            f"one file alone is taken for the users, but its {headers[0]} suggests sites. "
            "Give a file of users after it. If these are the users, add --set users.demand=1."
        )


def check_together(sites: Layer, users: Layer, space: Space) -> None:
    oddities.check_overlap(sites, users, space)
    _reject_unknown_sites(users, sites)
    _bring_capacity_to_demand(sites, users)


def _bring_capacity_to_demand(sites: Layer, users: Layer) -> None:
    """Capacity and demand have no unit of their own, but must be in the same one."""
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
    converted = convert(attributes.values_of(sites, "capacity").to_numpy(), unit, to)
    attributes.set_values(sites, "capacity", converted)
    sites.note(f"{capacity} is converted to {to.name}, the unit of the demand.")


def _reject_unknown_sites(users: Layer, sites: Layer) -> None:
    if "site" in users.used:
        named = attributes.values_of(users, "site")
        if named.notna().any() and sites.has_made_up_ids:
            raise users.error(
                f"{users.used['site']} names each user's site, but no column of {sites.name} "
                f"tells the sites apart. Name one with {column_hint(sites, 'id')}, or add "
                f"{column_hint(users, 'site', '')} to give each user its nearest site."
            )
        users.reject(
            named.notna() & ~named.isin(sites.places["id"]),
            lambda at: f"there is no site '{named.iloc[at]}' among those read from {sites.name}",
            f"To ignore that column, add {column_hint(users, 'site', '')}.",
        )
