"""Minimum power cover: a radius for each site, and a site for each user.

After Zhang, Li, Su and Zhang, "A Primal-Dual Based Power Control Approach for Capacitated Edge
Servers".
"""

from collections.abc import Mapping
from typing import Any

from planner.core.declaration import (
    BACKUP,
    SEARCH_OPTIONS,
    SITE_STATUS,
    SPLIT,
    UNLIMITED,
    USER_BACKUP,
    Field,
    Model,
)
from planner.links.fields import (
    EQUIPMENT,
    HARDWARE,
    MAST,
    PRICE_SETTINGS,
    RADIO_SETTINGS,
    names_propagation,
)

RADIUS_SETTINGS = (
    Field("c", "A radius costs c * radius^alpha", default=1.0, at_least=0),
    Field("alpha", "Exponent of the radius", default=2.0, above=0),
)

EARTH_SETTINGS = (*RADIO_SETTINGS, *PRICE_SETTINGS)

_SITE_COLUMNS = (
    Field("capacity", "Most demand that the site can serve", default=UNLIMITED, at_least=0),
    Field("max_radius_m", "Largest radius [15,000 on the earth]", default=UNLIMITED, at_least=0),
    Field("fixed_cost", "Cost of being on at all", default=0.0, at_least=0),
    SITE_STATUS,
    Field(
        "type",
        "For `energy = earth`: `macro`, `micro` or `pico` [macro]",
        kind="text",
        optional=True,
    ),
)

_USER_COLUMNS = (
    Field(
        "demand",
        "What the user takes from its site's capacity",
        default=1.0,
        at_least=0,
    ),
    USER_BACKUP,
)

_SETTINGS = (
    *RADIUS_SETTINGS,
    Field("coverage", "Share of the demand to serve", default=1.0, above=0, at_most=1),
    Field("max_sites", "Most sites that may be on", kind="integer", optional=True, at_least=1),
    SPLIT,
    BACKUP,
    Field(
        "energy",
        "`radius` for c * radius^alpha, or `earth` for watts from a link budget; "
        "`terrain` or `propagation` implies `earth`",
        default="radius",
        kind="text",
        choices=("radius", "earth"),
    ),
    *EARTH_SETTINGS,
)

_GENERATOR = (
    Field(
        "layout",
        "`uniform` as in the paper, a `town` in degrees, or a `city` of demand cells",
        default="uniform",
        kind="text",
        choices=("uniform", "town", "city"),
    ),
    Field("sites", "Number of sites [10, 40 or 1,474]", kind="integer", optional=True, at_least=1),
    Field(
        "users",
        "Number of users [100, 600 or 182,807]",
        kind="integer",
        optional=True,
        at_least=1,
    ),
    Field("side_m", "Side of the area [100, 3,000, or to suit the city]", optional=True, above=0),
    Field(
        "mean_capacity",
        "Mean capacity of a site [50, to suit the town, or none]",
        optional=True,
        above=0,
    ),
    Field("total_capacity", "Capacity of all sites, in place of the mean", optional=True, above=0),
    Field(
        "site_spread",
        "Side of the sites' square, as a share of the area's",
        default=1.0,
        at_least=0,
        at_most=1,
    ),
)


def uses_radio(settings: Mapping[str, Any]) -> bool:
    """Whether cells have antennas and bands of their own. The settings may be just those given."""
    return names_propagation(settings) and _is_in_watts(settings)


def _is_in_watts(settings: Mapping[str, Any]) -> bool:
    implied = "earth" if names_propagation(settings) else "radius"
    return str(settings.get("energy") or implied).strip().lower() == "earth"


def _reach_m(sites: Any, settings: Mapping[str, Any]) -> Any:
    from planner.models.power.losses import furthest_reach_m  # The radio is slow to import.

    return furthest_reach_m(sites, settings) if _is_in_watts(settings) else UNLIMITED


MODEL = Model(
    name="power",
    summary="Set each site's radius, or switch it off, to serve the users for the least power.",
    objective="cost (units)",
    other_objective=lambda settings: "draw (W)" if settings["energy"] == "earth" else None,
    methods={
        "auto": "search, with a proved lower bound",
        "exact": "the MILP",
        "primal-dual": "the paper's Algorithm 1: raise the users' prices until a disk is paid for",
        "nearest": "the paper's NCS: the closest pair of a user and a site with room, in turn",
    },
    site_columns=(*_SITE_COLUMNS, MAST, *EQUIPMENT),
    other_site_columns=lambda given: None if _is_in_watts(given) else (*_SITE_COLUMNS, *HARDWARE),
    user_columns=_USER_COLUMNS,
    settings=_SETTINGS,
    generator=_GENERATOR,
    result_columns=(
        "user_count",
        "cost",
        "environment",
        "power_dbm",
        "draw_w",
        "loss_db",
        "baseline_on",
        "baseline_radius_m",
    ),
    demand_column="demand",
    lone_file="sites",
    takes_links=True,
    reach_m=_reach_m,
    implied_settings=lambda given: {"energy": "earth"} if names_propagation(given) else {},
    run_options=SEARCH_OPTIONS
    | {"warm_start": ("auto", "exact"), "threads": ("auto",), "scheduler": ("auto",)},
)
