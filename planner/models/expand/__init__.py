"""Where to build next: new sites that cover a share of the demand, or the most for a budget."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from planner.core.declaration import SITE_STATUS, Model
from planner.core.fields import UNLIMITED, Field
from planner.core.settings import Options, Settings, setting
from planner.models.covering.settings import USER_BACKUP, BackupSettings, SplitSettings
from planner.network.columns import CELL_COLUMNS, MAX_RADIUS, TYPE_ENTRIES
from planner.network.settings import RadioSettings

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
    *TYPE_ENTRIES,
)
"""What only a type with no `radius_m` may have."""


class SectorSettings(Settings):
    """The settings that say how far a sector of a disk covers."""

    sector_edge_deg: float = setting(
        "With radii: how far a sector covers to either side of its azimuth",
        60.0,
        above=0,
        at_most=180,
    )
    sector_edge_reach: float = setting(
        "With radii: the share of the radius that a sector reaches there",
        0.5,
        at_least=0,
        at_most=1,
    )
    azimuth_separation_deg: int = setting(
        "With radii: the least angle between a site's azimuths", 45, at_least=0, at_most=120
    )


class RadioOnlySettings(SplitSettings, BackupSettings, RadioSettings):
    """The settings that only a plan by link budget uses."""

    proposals: int | None = setting(
        "With radios and no `candidates`: how many to propose [50 to 2,000, by their work]",
        at_least=0,
        at_most=50_000,
    )
    azimuth_step_deg: float = setting(
        "With radios: the turns to try, for sectors with no `azimuth_deg`",
        30.0,
        at_least=1,
        at_most=360,
    )


class ExpandSettings(SectorSettings, RadioOnlySettings):
    """The settings of the `expand` model."""

    types: dict[str, dict[str, Any]] = setting(
        "The types of site that can be built, as `[types.NAME]`",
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
    )
    coverage: float = setting("The share of the demand to cover", 0.9, at_least=0, at_most=1)
    budget: float | None = setting("The most to spend; replaces `coverage`", at_least=0)
    spacing_m: float = setting("A new site is further than this from every other", 0.0, at_least=0)
    grid_m: float | None = setting(
        "New sites stand on multiples of this; by default about a tenth of the least radius",
        above=0,
    )
    candidates: str | None = setting(
        "A file of the points where new sites may stand; replaces the grid", kind="path"
    )
    keep_out: str | None = setting("A file of polygons closed to new sites", kind="path")
    sectors: int = setting(
        "1 for round coverage, or 3 for three aimed sectors", 1, at_least=1, at_most=3
    )
    cluster_m: float = setting("Uncovered points this close form one region", 20.0, at_least=0)


class ExpandGenerator(Options):
    """The options of `planner generate` for the `expand` model."""

    sites: int = setting("Existing sites", 12, at_least=0)
    users: int = setting("Points of demand", 1500, at_least=1)
    towns: int = setting("Clusters that most of the demand lies in", 9, at_least=1)
    side_m: float = setting("The side of the square area", 8000.0, above=0)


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
    settings_type=ExpandSettings,
    generator_type=ExpandGenerator,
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
