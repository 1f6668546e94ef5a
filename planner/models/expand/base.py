"""Both variants of `expand` share these settings, columns and methods.

Like every declaration, this imports nothing heavy.
"""

from dataclasses import replace
from typing import Any, Literal

from planner.core.declaration import SITE_STATUS, Model, S
from planner.core.fields import Field
from planner.core.settings import Options, Settings, setting
from planner.models.covering.settings import USER_BACKUP
from planner.network.columns import DEMAND

EXISTING = "existing"
"""The sites that were there already have this `type`."""
SECTOR_COLUMNS = tuple(f"azimuth_{number}_deg" for number in range(1, 7))
AZIMUTH_COLUMNS = SECTOR_COLUMNS[:3]
"""A site with a radius has three sectors, if it has any."""

_RADIUS = Field("radius_m", "How far it covers demand; blank for none", optional=True, at_least=0)
_RESULTS = ("on", "type", "cost", "load", "build_order", "candidate", *AZIMUTH_COLUMNS)
_RESULTS += ("baseline_on", "baseline_radius_m", "site", "distance_m", "region")


def site_types(*entries: Field) -> Any:
    """Declare the setting `types`, whose entries are a cost and these."""
    cost = Field("cost", "What one costs to build", above=0)
    text = "The types of site that can be built, as `[types.NAME]`"
    return setting(text, entries=(cost, *entries))


class BuildSettings(Settings):
    """These settings say what may be built, where, and to what goal."""

    types: dict[str, dict[str, Any]] = site_types()
    coverage: float = setting("The share of the demand to cover", 0.9, at_least=0, at_most=1)
    budget: float | None = setting("The most to spend; replaces `coverage`", at_least=0)
    spacing_m: float = setting("A new site is further than this from every other", 0.0, at_least=0)
    candidates: str | None = setting(
        "A file of the points where new sites may stand; replaces the grid", kind="path"
    )
    keep_out: str | None = setting("A file of polygons closed to new sites", kind="path")
    sectors: Literal[1, 3] = setting("1 for round coverage, or 3 for three aimed sectors", 1)
    cluster_m: float = setting("Uncovered points this close form one region", 20.0, at_least=0)

    def by_type(self, entry: str) -> dict[str, Any]:
        """Return each type's value of one entry, such as `cost`, by the type's name."""
        return {name: entries.get(entry) for name, entries in self.types.items()}


class ExpandGenerator(Options):
    """These are the options of `planner generate` for the `expand` model."""

    sites: int = setting("Existing sites", 12, at_least=0)
    users: int = setting("Points of demand", 1500, at_least=1)
    towns: int = setting("Clusters that most of the demand lies in", 9, at_least=1)
    side_m: float = setting("The side of the square area", 8000.0, above=0)


def declare(
    folder: str,
    settings_type: type[S],
    columns: tuple[Field, ...] = (),
    results: tuple[str, ...] = (),
    user_columns: tuple[Field, ...] = (),
) -> Model[S]:
    """Declare the variant in `folder`, with the columns and the results that it adds."""
    return Model(
        name="expand",
        folder=folder,
        summary="Build new sites: a share of the demand at least cost, or the most for a budget.",
        objective="cost (or, with a budget, demand uncovered)",
        other_objective=lambda given: (
            "cost" if given["budget"] is None else "demand left uncovered"
        ),
        methods={
            "auto": "Search, with a bound over all positions or candidates",
            "greedy": "Build the site that adds the most demand for its cost, again and again",
            "exact": "One MILP over the given candidates, or over a small grid",
        },
        site_columns=(_RADIUS, SITE_STATUS, *columns),
        user_columns=(
            replace(DEMAND, aliases=("traffic", "population")),
            USER_BACKUP,
            *user_columns,
        ),
        settings_type=settings_type,
        generator_type=ExpandGenerator,
        result_columns=_RESULTS + results,
        demand_column="demand",
        lone_file="users",
    )
