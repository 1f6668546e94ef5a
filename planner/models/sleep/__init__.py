"""The `sleep` model chooses the cells that are awake in each period, for the least energy.

Phones join the strongest cell that is awake, and loads and interference depend on each other as in
Siomina and Yuan, "Analysis of Cell Load Coupling for LTE Network Planning and Optimization".
"""

from typing import Literal

from planner.core.declaration import OUTSIDE_AREA, SITE_STATUS, Model
from planner.core.fields import Field
from planner.core.settings import Options, setting
from planner.network.columns import CELL_COLUMNS, DEVICE_COLUMNS
from planner.network.settings import LayerSettings, PriceSettings, RadioSettings, TrafficSettings
from planner.reading.settings import CounterSettings

SERVICE_FILE = "service.npz"
"""This file holds each user's server, SINR and rate in each period, for the map."""
KWH_PLACES = 4
"""Savings are stated to 0.1 Wh. Loads settle only to a tolerance, so the last digits are noise."""


_USER_COLUMNS = (
    Field(
        "demand",
        "What the user counts for: Mbit/s, unless `mbps_per_person` or `demand_unit` is set. "
        "A column `demand_LABEL` gives it for one period. With `counters`, it is only a weight",
        optional=True,
        at_least=0,
        labelled=True,
    ),
)


class SleepSettings(TrafficSettings, CounterSettings, RadioSettings, LayerSettings, PriceSettings):
    """These are the settings of the `sleep` model."""

    max_load: float = setting(
        "Highest load, unless a cell's is higher with all awake", 0.8, above=0
    )
    coverage: float = setting(
        "Share of the covered demand that stays covered, in each period", 1.0, above=0, at_most=1
    )
    keep_layer: str = setting(
        "The layer that stays awake: the `lowest` on each mast with several, a name, or `none`",
        "lowest",
    )
    keep_weak: bool = setting("Users that reach the threshold without the margin still do", True)
    max_loss_db: float | None = setting(
        "Most that any user's best signal may fall [no limit]", at_least=0, at_most=1_000
    )
    sleep_hours: str = setting("When cells may sleep, such as `23-06`", "all")
    max_windows: int = setting("Most separate sleeps of a cell", 2, at_least=0)
    switch_wh: float = setting(
        "Energy that each falling asleep or waking counts for", 0.0, at_least=0
    )
    headroom: float = setting("Plan for this much more traffic: 0.2 is 20%", 0.0, at_least=0)
    profile: str | None = setting(
        "Factors on `demand`, one for each period from midnight: `earth`, a list or a file",
        kind="path",
        choices=("earth",),
        takes_list=True,
    )


class SleepGenerator(Options):
    """These are the options of `planner generate` for the `sleep` model."""

    sites: int = setting("Number of cells, three to a mast and band", 57, at_least=1)
    users: int = setting("Number of users", 600, at_least=1)
    bands: Literal[1, 2] = setting("1, or 2 for a capacity layer too", 1)
    mast_spacing_m: float = setting("Distance between masts", 600.0, above=0)
    peak_mbps: float = setting("Mean traffic of a cell in the busiest hour", 8.0, at_least=0)


MODEL = Model(
    name="sleep",
    summary="Put cells to sleep in quiet hours, while phones keep their signal and their data.",
    objective="energy (kWh)",
    methods={
        "auto": "search, with a proved lower bound",
        "greedy": "switch off the least loaded cell first, wherever the limits allow",
    },
    site_columns=(SITE_STATUS, *CELL_COLUMNS, OUTSIDE_AREA),
    user_columns=(*_USER_COLUMNS, *DEVICE_COLUMNS),
    settings_type=SleepSettings,
    generator_type=SleepGenerator,
    result_columns=(
        "hours_asleep",
        "saved_kwh",
        "stays_awake",
        "load_all_awake",
        "mean_mbps",
        "covered_all_awake",
        "signal_dbm",
        "rsrp_dbm",
        "sinr_db",
        "rate_mbps",
    ),
    demand_column="mean_mbps",
    lone_file="sites",
    run_options=dict.fromkeys(("warm_start", "iterations", "scheduler"), ("auto",))
    | {"threads": ("auto", "greedy")},
)
