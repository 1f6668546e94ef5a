"""These are the settings of the radio and of its traffic, for any model or command to declare.

Like every declaration, this imports nothing heavy.
"""

from typing import Any, Literal

from planner.core.errors import InputError
from planner.core.settings import Settings, setting
from planner.core.units import unit_named
from planner.core.wording import number
from planner.network.columns import TYPE_ENTRIES
from planner.reading.settings import PeriodSettings, TerrainSettings

AirEnvironment = Literal["los", "suburban", "urban", "dense-urban", "high-rise"]
Technology = Literal["lte", "nr", "lorawan", "meshtastic", "fixed-wireless"]
DEMAND_UNITS = ("mbps", "kbps", "gbps", "bytes", "kb", "mb", "gb", "tb", "kbit", "mbit", "gbit")
_DB: dict[str, Any] = {"at_least": -1_000, "at_most": 1_000}
_DBM: dict[str, Any] = {"at_least": -500, "at_most": 500}
_NOT_NEGATIVE: dict[str, Any] = _DB | {"at_least": 0}


class DeviceSettings(Settings):
    """These settings describe the users' devices. A column of the users wins over each number."""

    user_height_m: float = setting("Height of a user's antenna", 1.5, at_least=0.1, at_most=600)
    indoor: Literal["traditional", "efficient"] | None = setting(
        "Put the users in such buildings, with the median loss of ITU-R P.2109 [outdoors]"
    )
    indoor_loss_db: float | None = setting(
        "Loss into the users' buildings, in place of `indoor` [0]", at_least=0, at_most=100
    )
    device_gain_dbi: float = setting("Gain of a user's antenna", 0.0, at_least=-30, at_most=60)
    device_power_dbm: float = setting(
        "Most power that a user's device sends", 23.0, at_least=-50, at_most=90
    )


class LinkBudgetSettings(DeviceSettings):
    """These are the settings that every link budget needs, even on flat ground."""

    environment: Literal["uma", "umi", "rma"] | None = setting(
        "Path loss of 3GPP TR 38.901 [`uma` for macro sites, `umi` for the others]"
    )
    line_of_sight: bool = setting("Use the line-of-sight path loss", False)
    frequency_ghz: float = setting("Carrier frequency", 2.0, at_least=0.03, at_most=100)
    technology: Technology | None = setting(
        "Defaults for the thresholds, the devices and the cells [none]"
    )
    threshold_dbm: float | None = setting(
        "Least power that a user must receive, over the whole channel", -90.0, **_DBM
    )
    threshold_rsrp_dbm: float | None = setting(
        "Least RSRP that a user must receive, in place of `threshold_dbm`", **_DBM
    )
    uplink_threshold_dbm: float | None = setting(
        "Least power that a cell must receive from a user [the uplink is not checked]", **_DBM
    )
    margin_db: float = setting(
        "Allowance for shadowing, added to every threshold", 10.0, at_least=-100, at_most=200
    )
    noise_figure_db: float = setting("Noise figure of a phone", 7.0, at_least=0, at_most=100)
    types: dict[str, dict[str, Any]] | None = setting(
        "Changes to a site type, or a new one", entries=TYPE_ENTRIES
    )

    def __post_init__(self) -> None:
        if self.threshold_rsrp_dbm is not None:  # A result must not state a threshold it ignored.
            object.__setattr__(self, "threshold_dbm", None)

    @property
    def least_level_dbm(self) -> float:
        """A downlink needs this signal, or this RSRP if that has the threshold, with the margin."""
        by_rsrp = self.threshold_dbm is None
        return (self.threshold_rsrp_dbm if by_rsrp else self.threshold_dbm) + self.margin_db  # type: ignore[operator]

    @property
    def cover_in_words(self) -> str:
        """This says what a link needs, such as `an RSRP of -95 dBm`."""
        level = "a signal" if self.threshold_rsrp_dbm is None else "an RSRP"
        words = f"{level} of {number(self.least_level_dbm, 4)} dBm"
        if self.uplink_threshold_dbm is None:
            return words
        uplink_dbm = number(self.uplink_threshold_dbm + self.margin_db, 4)
        return f"{words} and an uplink of {uplink_dbm} dBm"


class FitSettings(Settings):
    """This is the path loss that `planner calibrate` fitted to measurements."""

    fit_offset_db: float | None = setting("`fitted`: the loss at 1 km and 1 GHz", **_DB)
    fit_slope_db: float | None = setting("`fitted`: loss per decade of distance", **_NOT_NEGATIVE)
    fit_frequency_db: float = setting("`fitted`: loss per decade of frequency", 20.0, **_DB)
    fit_site_height_db: float = setting(
        "`fitted`: loss per decade of the site's height", 0.0, **_DB
    )
    fit_user_height_db: float = setting(
        "`fitted`: loss per decade of the user's height", 0.0, **_DB
    )
    fit_diffraction: float = setting(
        "`fitted`: weight of the diffraction loss", 0.0, **_NOT_NEGATIVE
    )
    fit_antenna: float = setting("`fitted`: weight of the antenna's pattern", 1.0, **_NOT_NEGATIVE)
    fit_range_m: float | None = setting("`fitted`: the longest path measured", above=0)


class PropagationSettings(TerrainSettings, FitSettings):
    """These are the settings that choose a path loss, and name the files of the ground and the
    antennas.
    """

    propagation: Literal["tr38901", "terrain", "fitted"] | None = setting(
        "The path loss [`terrain` with that setting, else `tr38901`]"
    )
    patterns: str | None = setting("Folder of the files in the column `pattern`", kind="path")

    @property
    def names_propagation(self) -> bool:
        """Whether a model that can do without cells and antennas is asked to use them."""
        return self.terrain is not None or self.propagation is not None


class RadioSettings(LinkBudgetSettings, PropagationSettings):
    """These are the settings of the radio, for a model whose cells stand on masts."""


class LayerSettings(Settings):
    """This setting says how a user's demand is spread over the layers that cover it."""

    layers: Literal["shared", "priority", "strongest"] | None = setting(
        "Where a user's demand goes [`priority` with that column, `strongest` if `bias_db` differs "
        "between layers, else `shared`]"
    )


class NetworkSettings(RadioSettings, LayerSettings):
    """These are all the settings of a `Network`, whose cells may also be UAVs."""

    air_environment: AirEnvironment | None = setting(
        "Take the cells as UAVs, with the air-to-ground path loss of this environment"
    )
    los_loss_db: float = setting("Loss beyond free space in the `los` environment", 1.0, at_least=0)
    noise_dbm: float | None = setting(
        "Noise at each user [by bandwidth and `noise_figure_db`]", at_least=-200, at_most=100
    )


class HopSettings(Settings):
    """These settings say when a hop between two antennas is clear."""

    backhaul_ghz: float = setting("Frequency of a backhaul hop", 5.8, at_least=0.03, at_most=100)
    fresnel: float = setting(
        "Share of the first Fresnel zone's radius that a hop keeps free", 0.6, at_least=0, at_most=5
    )


class TrafficSettings(PeriodSettings):
    """These are the settings that say how much traffic a user's `demand` stands for."""

    mbps_per_person: float | None = setting(
        "The traffic of each unit of `demand`, in Mbit/s", above=0, at_most=1e6
    )
    demand_unit: str | None = setting(
        "The unit of a `demand` that is traffic: a rate, or a volume such as `gb` in each period",
        choices=DEMAND_UNITS,
    )

    @property
    def mbps_per_demand(self) -> float | None:
        """One unit of `demand` stands for so many Mbit/s. It is None if no setting says."""
        if not (unit := unit_named(self.demand_unit or "")):
            return self.mbps_per_person
        if self.mbps_per_person:
            raise InputError("Give either demand_unit or mbps_per_person, not both.")
        return unit.size / 1e6 / (3600 * self.period_hours if unit.dimension == "data" else 1)


class PriceSettings(Settings):
    """These settings say what electricity costs, in money and in CO2."""

    price_per_kwh: float = setting("Price of electricity", 0.2, at_least=0)
    currency: str = setting("Currency of that price", "EUR")
    co2_kg_per_kwh: float = setting("Emissions of electricity", 0.4, at_least=0)
