"""Emergency coverage: the fewest UAV base stations that serve every user."""

from planner.core.declaration import SEARCH_OPTIONS, SITE_STATUS, SPLIT, Field, Model
from planner.links.fields import FITTED_SETTINGS, TERRAIN_SETTINGS

_ENVIRONMENTS = ("los", "suburban", "urban", "dense-urban", "high-rise")

_SITE_COLUMNS = (
    Field("power_dbm", "transmit power", 40.0, at_least=-50, at_most=100),
    Field("bandwidth_mhz", "bandwidth that its users share", 50.0, at_least=0),
    Field("height_m", "height above the ground", 100.0, above=0),
    SITE_STATUS,
)

GROUND_SETTINGS = (
    Field(
        "propagation",
        "`terrain` is implied by that setting; the others are for masts, and are not used",
        kind="text",
        optional=True,
        choices=("tr38901", "terrain", "fitted"),
    ),
    Field("margin_db", "not used: raise `min_sinr_db` instead", optional=True),
    *FITTED_SETTINGS,
)
"""Taken so that a calibrated scenario runs, with a warning that its fit does not apply."""

_SETTINGS = (
    Field("frequency_ghz", "carrier frequency", 2.0, at_least=1e-15, at_most=300),
    Field("environment", "what blocks the view", "los", kind="text", choices=_ENVIRONMENTS),
    Field("los_loss_db", "loss beyond free space in the `los` environment", 1.0, at_least=0),
    Field("noise_dbm", "noise at each user", -97.0, at_least=-200, at_most=100),
    Field("interference_dbm", "the preset interference at each user", -52.0, at_most=100),
    Field("min_sinr_db", "the least SINR of a link", 0.0, at_least=-100, at_most=100),
    Field("channels", "how many channels the UAVs share", 3, kind="integer", at_least=1),
    Field(
        "interference",
        "with `actual`, links must also hold against the other UAVs on their channel",
        "preset",
        kind="text",
        choices=("preset", "actual"),
    ),
    Field(
        "max_sites",
        "the size of the fleet; if it is too small, the most demand is served",
        kind="integer",
        optional=True,
        at_least=0,
    ),
    SPLIT,
    Field("keep_out", "a file of polygons that no UAV may hover over", kind="path", optional=True),
    Field(
        "refine",
        "move UAVs to raise the worst SINR; if unset, preset positions move and given ones stay",
        kind="flag",
        optional=True,
    ),
    *TERRAIN_SETTINGS,
    Field("user_height_m", "with `terrain`, a user's height above it", 1.5, above=1, at_most=22.5),
    Field("alpha", "`rounding`: the largest share of an inferior UAV", 0.5, above=0, at_most=0.5),
    Field("epsilon", "`rounding`: how far a merge may stretch a link", 0.5, above=0, at_most=1),
    Field("relax", "`rounding`: keep stretched links, and report their cost", False, kind="flag"),
    *GROUND_SETTINGS,
)

_GENERATOR = (
    Field("users", "how many users", 200, kind="integer", at_least=1),
    Field("sites", "how many candidates; with 0 they are preset", 70, kind="integer", at_least=0),
    Field("side_m", "the square's side; if unset, 60 users a km2", optional=True, above=0),
    Field("clusters", "how many crowds; with 0, an even spread", 0, kind="integer", at_least=0),
    Field("bandwidth_mhz", "a user's mean demand", 3.0, above=0),
)

MODEL = Model(
    name="uav",
    summary="Fly the fewest UAV base stations that give every user a good enough link.",
    objective="UAVs",
    methods={
        "auto": "search, with a lower bound rounded up to a whole UAV",
        "exact": "the integer program, on a MILP solver",
        "rounding": "hierarchical rounding of the linear program (Zhang, Li, Su and Zhang)",
        "greedy": "again and again, fly the UAV that serves the most of the remaining demand",
    },
    site_columns=_SITE_COLUMNS,
    user_columns=(Field("bandwidth_mhz", "bandwidth that the user needs", 3.0, at_least=0),),
    settings=_SETTINGS,
    generator=_GENERATOR,
    result_columns=(
        "channel",
        "moved_m",
        "needed_power_dbm",
        "sinr_db",
        "actual_sinr_db",
        "rate_mbps",
        "actual_rate_mbps",
    ),
    demand_column="bandwidth_mhz",
    lone_file="users",
    # Presetting and `interference = actual` are searches too, whatever the method.
    run_options=SEARCH_OPTIONS | {"iterations": ("auto", "exact", "rounding", "greedy")},
)
