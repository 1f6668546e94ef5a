"""Cell sleeping: which cells are awake in each period, for the least energy.

Phones join the strongest awake cell, and loads and interference depend on each other as in Siomina
and Yuan, "Analysis of Cell Load Coupling for LTE Network Planning and Optimization".
"""

from planner.core.declaration import SITE_STATUS, Field, Model
from planner.links.fields import CELL_COLUMNS, PRICE_SETTINGS, RADIO_SETTINGS

SERVICE_FILE = "service.npz"
"""Each user's server, SINR and rate in each period, for the map."""

DEMAND_UNITS = ("mbps", "kbps", "gbps", "bytes", "kb", "mb", "gb", "tb", "kbit", "mbit", "gbit")

_USER_COLUMNS = (
    Field(
        "demand",
        "Traffic in Mbit/s; or a column `demand_LABEL` for each period. With `counters`, a weight",
        optional=True,
        at_least=0,
        labelled=True,
    ),
)

_LIMITS = (
    Field("max_load", "Highest load, unless a cell's is higher with all awake", 0.8, above=0),
    Field(
        "coverage",
        "Share of the covered demand that stays covered, in each period",
        default=1.0,
        above=0,
        at_most=1,
    ),
    Field("max_windows", "Most separate sleeps of a cell", default=2, kind="integer", at_least=0),
    Field("switch_wh", "Energy that each falling asleep or waking counts for", 0.0, at_least=0),
    Field("headroom", "Plan for this much more traffic: 0.2 is 20%", default=0.0, at_least=0),
)

_TRAFFIC = (
    Field(
        "period_hours",
        "Length of a period, of a minute or more",
        1.0,
        at_least=1 / 60,
        at_most=8_784,
    ),
    Field(
        "profile",
        "Factors on `demand`, one for each period from midnight: `earth`, a list or a file",
        kind="path",
        optional=True,
        choices=("earth",),
        takes_list=True,
    ),
    Field(
        "demand_unit",
        "A rate, or a volume such as `gb` in each period or interval [as counters say, or `mbps`]",
        kind="text",
        optional=True,
        choices=DEMAND_UNITS,
    ),
    Field("mbps_per_person", "For demand in people: the traffic of each", optional=True, above=0),
    Field("counters", "Traffic with a row for each cell and time", kind="path", optional=True),
    Field(
        "counter_columns",
        "Its headers, such as `cell=Name,time=Start,traffic=DL GB` [the usual ones]",
        kind="text",
        optional=True,
    ),
    Field(
        "percentile",
        "Of a cell's counters for one period, across the days",
        default=95.0,
        at_least=0,
        at_most=100,
    ),
)

_GENERATOR = (
    Field("sites", "Number of cells, three to a mast and band", 57, kind="integer", at_least=1),
    Field("users", "Number of users", default=600, kind="integer", at_least=1),
    Field("bands", "1, or 2 for a capacity layer too", 1, kind="integer", choices=("1", "2")),
    Field("mast_spacing_m", "Distance between masts", default=600.0, above=0),
    Field("peak_mbps", "Mean traffic of a cell in the busiest hour", default=8.0, at_least=0),
)

MODEL = Model(
    name="sleep",
    summary="Put cells to sleep in quiet hours, while phones keep their signal and their data.",
    objective="energy (kWh)",
    methods={
        "auto": "search, with a proved lower bound",
        "greedy": "switch off the least loaded cell first, wherever the limits allow",
    },
    site_columns=(SITE_STATUS, *CELL_COLUMNS),
    user_columns=_USER_COLUMNS,
    settings=(*_LIMITS, *_TRAFFIC, *RADIO_SETTINGS, *PRICE_SETTINGS),
    generator=_GENERATOR,
    result_columns=(
        "hours_asleep",
        "saved_kwh",
        "load_all_awake",
        "mean_mbps",
        "covered_all_awake",
        "signal_dbm",
        "sinr_db",
        "rate_mbps",
    ),
    demand_column="mean_mbps",
    lone_file="sites",
    run_options=dict.fromkeys(("warm_start", "iterations", "scheduler"), ("auto",))
    | {"threads": ("auto", "greedy")},
)
