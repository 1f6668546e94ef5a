"""Where to build next: new sites that cover a share of the demand, or the most for a budget."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from planner.core.declaration import (
    BACKUP,
    SITE_STATUS,
    SPLIT,
    UNLIMITED,
    USER_BACKUP,
    Field,
    Model,
)
from planner.links.fields import (
    CELL_COLUMNS,
    LINK_BUDGET_SETTINGS,
    MAX_RADIUS,
    NOISE_FIGURE,
    PROPAGATION_SETTINGS,
    TYPES,
)

EXISTING = "existing"
"""The `type` of the sites that were there already."""
SECTOR_COLUMNS = tuple(f"azimuth_{number}_deg" for number in range(1, 7))
AZIMUTH_COLUMNS = SECTOR_COLUMNS[:3]
"""Those of a site with a radius."""

_DISK_COLUMNS = (
    Field("radius_m", "How far it covers demand; blank for none", optional=True, at_least=0),
    SITE_STATUS,
)
_CAPACITY = Field("capacity", "The most demand that it serves", default=UNLIMITED, at_least=0)

RADIO_ENTRIES = (
    Field("upgrade_cost", "What it costs on an existing mast", optional=True, at_least=0),
    replace(_CAPACITY, default=None, optional=True),
    Field(
        "sectors",
        "Evenly spaced sectors [the setting]",
        kind="integer",
        optional=True,
        at_least=1,
        at_most=len(SECTOR_COLUMNS),
    ),
    replace(MAX_RADIUS, default=None, optional=True),
    *TYPES.entries,
)
"""What only a type with no `radius_m` may have."""

SECTOR_LAW = (
    Field(
        "sector_edge_deg",
        "With radii: how far a sector covers to either side of its azimuth",
        60.0,
        above=0,
        at_most=180,
    ),
    Field(
        "sector_edge_reach",
        "With radii: the share of the radius that a sector reaches there",
        0.5,
        at_least=0,
        at_most=1,
    ),
    Field(
        "azimuth_separation_deg",
        "With radii: the least angle between a site's azimuths",
        default=45,
        kind="integer",
        at_least=0,
        at_most=120,
    ),
)

RADIO_ONLY_SETTINGS = (
    SPLIT,
    BACKUP,
    Field(
        "proposals",
        "With radios and no `candidates`: how many to propose [50 to 2,000, by their work]",
        kind="integer",
        optional=True,
        at_least=0,
        at_most=50_000,
    ),
    Field(
        "azimuth_step_deg",
        "With radios: the turns to try, for sectors with no `azimuth_deg`",
        30.0,
        at_least=1,
        at_most=360,
    ),
    *LINK_BUDGET_SETTINGS,
    *PROPAGATION_SETTINGS,
    NOISE_FIGURE,
)


def has_radii(settings: Mapping[str, Any]) -> bool:
    """Whether the types are disks, and not radios. The settings may be dotted or nested."""
    nested = (entry.get("radius_m") for entry in (settings.get("types") or {}).values())
    return any(nested) or any(k.startswith("types.") and k.endswith(".radius_m") for k in settings)


MODEL = Model(
    name="expand",
    summary="Build new sites: a share of the demand at least cost, or the most for a budget.",
    objective="cost (or, with a budget, demand uncovered)",
    other_objective=lambda given: "cost" if given["budget"] is None else "demand left uncovered",
    methods={
        "auto": "Search, with a bound over all positions or candidates",
        "greedy": "Build the site that covers the most new demand for its cost, again and again",
        "exact": "One MILP over the given candidates, or over a small grid",
    },
    site_columns=(*_DISK_COLUMNS, _CAPACITY, *CELL_COLUMNS),
    other_site_columns=lambda given: _DISK_COLUMNS if has_radii(given) else None,
    user_columns=(
        Field(
            "demand",
            "Traffic, people, or whatever coverage is counted in",
            default=1.0,
            at_least=0,
            aliases=("traffic", "population"),
        ),
        USER_BACKUP,
    ),
    settings=(
        Field(
            "types",
            "The types of site that can be built, as `[types.NAME]`",
            kind="table",
            entries=(
                Field(
                    "radius_m",
                    "How far it reaches [by link budget]",
                    optional=True,
                    above=0,
                    at_most=1e15,
                ),
                Field("cost", "What one costs to build", above=0),
                *RADIO_ENTRIES,
            ),
        ),
        Field("coverage", "The share of the demand to cover", 0.9, at_least=0, at_most=1),
        Field("budget", "The most to spend; replaces `coverage`", optional=True, at_least=0),
        Field("spacing_m", "A new site is further than this from every other", 0.0, at_least=0),
        Field(
            "grid_m",
            "New sites stand on multiples of this; by default about a tenth of the least radius",
            optional=True,
            above=0,
        ),
        Field(
            "candidates",
            "A file of the points where new sites may stand; replaces the grid",
            kind="path",
            optional=True,
        ),
        Field("keep_out", "A file of polygons closed to new sites", kind="path", optional=True),
        Field(
            "sectors",
            "1 for round coverage, or 3 for three aimed sectors",
            default=1,
            kind="integer",
            at_least=1,
            at_most=3,
        ),
        Field("cluster_m", "Uncovered points this close form one region", 20.0, at_least=0),
        *SECTOR_LAW,
        *RADIO_ONLY_SETTINGS,
    ),
    generator=(
        Field("sites", "Existing sites", 12, kind="integer", at_least=0),
        Field("users", "Points of demand", 1500, kind="integer", at_least=1),
        Field("towns", "Clusters that most of the demand lies in", 9, kind="integer", at_least=1),
        Field("side_m", "The side of the square area", 8000.0, above=0),
    ),
    result_columns=(
        "on",
        "type",
        "cost",
        "load",
        "build_order",
        "candidate",
        *AZIMUTH_COLUMNS,
        "baseline_on",
        "baseline_radius_m",
        "site",
        "distance_m",
        "region",
    ),
    demand_column="demand",
    lone_file="users",
)
