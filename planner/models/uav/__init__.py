"""The `uav` model flies the fewest UAV base stations that serve every user."""

import math
from dataclasses import replace
from typing import Literal

from planner.core.declaration import SEARCH_OPTIONS, SITE_STATUS, Model
from planner.core.fields import Field
from planner.core.settings import Options, Settings, setting
from planner.models.backhaul import BackhaulSettings
from planner.models.covering.settings import SplitSettings
from planner.network.columns import DEMAND, DEVICE_COLUMNS, MAX_RADIUS
from planner.network.settings import AirEnvironment, FitSettings
from planner.reading.settings import TerrainSettings

_SITE_COLUMNS = (
    Field("power_dbm", "transmit power", 40.0, at_least=-50, at_most=100),
    Field("bandwidth_mhz", "bandwidth that its users share", 50.0, at_least=0),
    Field("height_m", "height above the ground", 100.0, above=0),
    SITE_STATUS,
)
_USER_COLUMNS = (
    Field("bandwidth_mhz", "bandwidth that the user needs, if not by its people", 3.0, at_least=0),
    replace(DEMAND, default=None, optional=True, also_given_by=("bandwidth_mhz",)),
)
_DRAFT = {"interference_dbm": -52.0}
SORTIE_COLUMNS = {"flight_min": "Flight (min)", "stay_min": "Stay (min)", "aircraft": "Aircraft"}


class BatterySettings(Settings):
    """These settings say how long an aircraft can stay at a place."""

    endurance_min: float | None = setting(
        "how long a full battery flies [batteries are not planned]", above=0, at_most=1e6
    )
    speed_m_s: float = setting("the speed between a hub and a place", 10.0, above=0, at_most=340)
    climb_m_s: float = setting("the speed of climb and descent", 2.5, above=0, at_most=340)
    reserve: float = setting("the share of a battery left at landing", 0.2, at_least=0, at_most=0.9)
    turnaround_min: float = setting("the time between two flights", 5.0, at_least=0, at_most=1e6)


class UavSettings(SplitSettings, TerrainSettings, FitSettings, BackhaulSettings, BatterySettings):
    """These are the settings of the `uav` model.

    It takes `propagation`, `margin_db` and a fit so that a calibrated scenario runs, with a warning
    that they do not apply.
    """

    frequency_ghz: float = setting("carrier frequency", 2.0, at_least=1e-15, at_most=300)
    environment: AirEnvironment = setting("what blocks the view", "los")
    los_loss_db: float = setting("loss beyond free space in the `los` environment", 1.0, at_least=0)
    noise_dbm: float = setting("noise at each user", -97.0, at_least=-200, at_most=100)
    interference_dbm: float | None = setting(
        "a preset interference that links must hold against [none; -52 with `preset`]", at_most=100
    )
    min_sinr_db: float = setting("the least SINR of a link", 0.0, at_least=-100, at_most=100)
    channels: int = setting("how many channels the UAVs share", 3, at_least=1)
    interference: Literal["preset", "actual"] = setting(
        "whether links hold against the other UAVs on their channel, or only the preset", "actual"
    )
    weigh_by: Literal["people", "demand", "bandwidth"] | None = setting(
        "whether the users' `demand` is people or another amount, or is not used [by its header]"
    )
    mbps_per_person: float | None = setting(
        "each person's traffic, for users with no `bandwidth_mhz` [0.01]", above=0, at_most=1e6
    )
    split: bool | None = setting(  # type: ignore[assignment]
        "let UAVs share a user [only if its people need more than one UAV has]"
    )
    max_sites: int | None = setting(
        "the size of the fleet; if it is too small, the most demand is served", at_least=0
    )
    anywhere: bool = setting("with given sites, let UAVs fly at preset positions too", False)
    keep_out: str | None = setting("a file of polygons that no UAV may hover over", kind="path")
    refine: bool | None = setting(
        "move UAVs to raise the worst SINR; if unset, preset positions move and given ones stay"
    )
    user_height_m: float = setting(
        "with `terrain`, a user's height above it", 1.5, above=1, at_most=22.5
    )
    alpha: float = setting(
        "`rounding`: the largest share of an inferior UAV", 0.5, above=0, at_most=0.5
    )
    epsilon: float = setting(
        "`rounding`: how far a merge may stretch a link", 0.5, above=0, at_most=1
    )
    relax: bool = setting("`rounding`: keep stretched links, and report their cost", False)
    propagation: Literal["tr38901", "terrain", "fitted"] | None = setting(
        "`terrain` is implied by that setting; the others are for masts, and are not used"
    )
    margin_db: float | None = setting("not used: raise `min_sinr_db` instead")

    @property
    def preset_floor_dbm(self) -> float:
        """This is the power of the noise and any preset interference together."""
        if self.interference_dbm is None:
            return self.noise_dbm
        return 10 * math.log10(10 ** (self.interference_dbm / 10) + 10 ** (self.noise_dbm / 10))

    @property
    def least_signal_dbm(self) -> float:
        """A signal of this power just reaches `min_sinr_db` if no other UAV is heard."""
        return self.preset_floor_dbm + self.min_sinr_db


class UavGenerator(Options):
    """These are the options of `planner generate` for the `uav` model."""

    users: int = setting("how many users", 200, at_least=1)
    sites: int = setting("how many candidates; with 0 they are preset", 70, at_least=0)
    side_m: float | None = setting("the square's side; if unset, 60 users a km2", above=0)
    clusters: int = setting("how many crowds; with 0, an even spread", 0, at_least=0)
    bandwidth_mhz: float = setting("a user's mean demand", 3.0, above=0)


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
    user_columns=_USER_COLUMNS,
    settings_type=UavSettings,
    generator_type=UavGenerator,
    result_columns=(
        "channel",
        "is_preset",
        "moved_m",
        *("relay", "unreached_place", *SORTIE_COLUMNS),
        "needed_power_dbm",
        "sinr_db",
        "actual_sinr_db",
        "rate_mbps",
        "actual_rate_mbps",
        # The plan did not use these, so its audit and its maps must not.
        *(each.name for each in (MAX_RADIUS, *DEVICE_COLUMNS)),
    ),
    demand_column="bandwidth_mhz",
    lone_file="users",
    implied_settings=lambda given: _DRAFT if given.get("interference") == "preset" else {},
    # Presetting and `interference = actual` are searches too, whatever the method.
    run_options=SEARCH_OPTIONS | {"iterations": ("auto", "exact", "rounding", "greedy")},
)
