"""Where to build next: new sites that cover a share of the demand, or the most for a budget."""

from planner.core.declaration import SITE_STATUS, Field, Model

EXISTING = "existing"
"""The `type` of the sites that were there already."""
AZIMUTH_COLUMNS = ("azimuth_1_deg", "azimuth_2_deg", "azimuth_3_deg")

MODEL = Model(
    name="expand",
    summary="Build new sites: a share of the demand at least cost, or the most for a budget.",
    objective="cost (or, with a budget, demand uncovered)",
    other_objective=lambda given: "cost" if given["budget"] is None else "demand left uncovered",
    methods={
        "auto": "Annealing and exact re-solving of neighbourhoods, with a bound over all positions",
        "greedy": "Build the site that covers the most new demand for its cost, again and again",
        "exact": "One MILP over the given candidates, or over a small grid",
    },
    site_columns=(
        Field("radius_m", "How far it covers demand; blank for none", optional=True, at_least=0),
        SITE_STATUS,
    ),
    user_columns=(
        Field(
            "demand",
            "Traffic, people, or whatever coverage is counted in",
            default=1.0,
            at_least=0,
            aliases=("traffic", "population"),
        ),
    ),
    settings=(
        Field(
            "types",
            "The types of site that can be built, as `[types.NAME]`",
            kind="table",
            entries=(
                Field("radius_m", "How far a site of this type reaches", above=0),
                Field("cost", "What one costs to build", above=0),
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
