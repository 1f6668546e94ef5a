"""Minimum power cover: a radius for each site, and a site for each user.

After Zhang, Li, Su and Zhang, "A Primal-Dual Based Power Control Approach for Capacitated Edge
Servers".
"""

from planner.core.declaration import SEARCH_OPTIONS, SITE_STATUS, UNLIMITED, Field, Model

HARDWARE = (
    Field("transceivers", "EARTH's N [by type]", optional=True, at_least=1),
    Field("max_power_w", "EARTH's Pmax, per transceiver [by type]", optional=True, above=0),
    Field("idle_w", "EARTH's P0, per transceiver [by type]", optional=True, at_least=0),
    Field("power_slope", "Watts drawn per watt radiated [by type]", optional=True, at_least=0),
    Field("sleep_w", "EARTH's Psleep, per transceiver [by type]", optional=True, at_least=0),
    Field("antenna_gain_dbi", "Gain of the site's antenna [by type]", optional=True),
    Field("antenna_height_m", "Height of its antenna [by environment]", optional=True, above=1),
)
"""What `energy = earth` knows of a site. Each is a site column, and an entry of `types`."""

RADIUS_SETTINGS = (
    Field("c", "A radius costs c * radius^alpha", default=1.0, at_least=0),
    Field("alpha", "Exponent of the radius", default=2.0, above=0),
)

EARTH_SETTINGS = (
    Field(
        "environment",
        "Path loss of 3GPP TR 38.901 [`uma` for macro sites, `umi` for the others]",
        kind="text",
        optional=True,
        choices=("uma", "umi", "rma"),
    ),
    Field("line_of_sight", "Use the line-of-sight path loss", default=False, kind="flag"),
    Field("frequency_ghz", "Carrier frequency", default=2.0, at_least=0.5, at_most=100),
    Field("user_height_m", "Height of a user's antenna", default=1.5, above=1, at_most=22.5),
    Field("threshold_dbm", "Least power that a user must receive", default=-90.0),
    Field("margin_db", "Allowance for shadowing, walls and cables", default=10.0),
    Field("price_per_kwh", "Price of electricity", default=0.2, at_least=0),
    Field("currency", "Currency of that price", default="EUR", kind="text"),
    Field("co2_kg_per_kwh", "Emissions of electricity", default=0.4, at_least=0),
    Field(
        "types",
        "Changes to a site type, or a new one",
        kind="table",
        optional=True,
        entries=HARDWARE,
    ),
)

_SITE_COLUMNS = (
    Field("capacity", "Most demand that the site can serve", default=UNLIMITED, at_least=0),
    Field("max_radius_m", "Largest radius", default=UNLIMITED, at_least=0),
    Field("fixed_cost", "Cost of being on at all", default=0.0, at_least=0),
    SITE_STATUS,
    Field(
        "type",
        "For `energy = earth`: `macro`, `micro` or `pico` [macro]",
        kind="text",
        optional=True,
    ),
    *HARDWARE,
)

_USER_COLUMNS = (
    Field(
        "demand",
        "What the user takes from its site's capacity",
        default=1.0,
        at_least=0,
    ),
)

_SETTINGS = (
    *RADIUS_SETTINGS,
    Field("coverage", "Share of the demand to serve", default=1.0, above=0, at_most=1),
    Field("max_sites", "Most sites that may be on", kind="integer", optional=True, at_least=1),
    Field(
        "energy",
        "`radius` for c * radius^alpha, or `earth` for watts from a link budget",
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

MODEL = Model(
    name="power",
    summary="Set each site's radius, or switch it off, to serve the users for the least power.",
    objective="cost",
    other_objective=lambda settings: "draw (W)" if settings["energy"] == "earth" else None,
    methods={
        "auto": "search, with a proved lower bound",
        "exact": "the MILP",
        "primal-dual": "the paper's Algorithm 1: raise the users' prices until a disk is paid for",
        "nearest": "the paper's NCS: the closest pair of a user and a site with room, in turn",
    },
    site_columns=_SITE_COLUMNS,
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
    run_options=SEARCH_OPTIONS | {"warm_start": ("auto", "exact"), "threads": ("auto",)},
)
