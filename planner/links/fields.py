"""The columns of a cell and the settings of the radio, for any model or command to declare.

Like every declaration, this imports nothing heavy.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from planner.core.declaration import UNLIMITED, Field

TERRAIN_RADIUS_M = 15_000.0
"""The `max_radius_m` of a cell that has none, over terrain."""

HARDWARE = (
    Field("transceivers", "EARTH's N [by type]", optional=True, at_least=1),
    Field("max_power_w", "EARTH's Pmax, per transceiver [by type]", optional=True, above=0),
    Field("idle_w", "EARTH's P0, per transceiver [by type]", optional=True, at_least=0),
    Field("power_slope", "Watts drawn per watt radiated [by type]", optional=True, at_least=0),
    Field("sleep_w", "EARTH's Psleep, per transceiver [by type]", optional=True, at_least=0),
    Field("antenna_gain_dbi", "Gain of the site's antenna [by type]", optional=True),
    Field("antenna_height_m", "Height of its antenna [by environment]", optional=True, above=1),
)
"""A site's equipment, under its own names only. Each is a column, and an entry of `types`."""

_HEADERS = {
    "antenna_gain_dbi": "gain gain_dbi antenna_gain ant_gain ant_gain_dbi 天线增益 天线增益_dbi",
    "antenna_height_m": "height height_m antenna_height ant_height ant_height_m "
    "height_agl height_agl_m agl agl_m 挂高 挂高_m 挂高_米 天线挂高 天线挂高_m 天线挂高_米 站高 "
    "天线高度 antennenhohe altura altura_m hauteur hauteur_m",
    "mast": "mast_id mast_name tower 铁塔 站址",
    "power_dbm": "tx_power_dbm txpower_dbm max_power_dbm transmit_power_dbm 发射功率_dbm 功率_dbm",
    "azimuth_deg": "azimuth azimuth_degrees azimut azimute azymut az azi bearing bearing_deg "
    "antenna_azimuth 方位角 方位角_度 方向角 天线方位角 азимут",
    "beamwidth_deg": "beamwidth beam_width beam_width_deg hbw hbw_deg hpbw h_beamwidth "
    "horizontal_beamwidth horizontal_beamwidth_deg 水平波瓣角 水平波束宽度 水平半功率角",
    "tilt_deg": "tilt downtilt down_tilt downtilt_deg total_tilt total_tilt_deg total_downtilt "
    "下倾角 下倾角_度 总下倾角 俯仰角",
    "mechanical_tilt_deg": "mechanical_tilt mech_tilt mech_tilt_deg m_tilt "
    "m_tilt_deg mechanical_downtilt mechanical_downtilt_deg mdt 机械下倾 机械下倾角 机械下倾角_度",
    "electrical_tilt_deg": "electrical_tilt elec_tilt elec_tilt_deg e_tilt "
    "e_tilt_deg electrical_downtilt electrical_downtilt_deg edt 电下倾 电下倾角 电子下倾 "
    "电子下倾角 电子下倾角_度 电调下倾角",
    "frequency_ghz": "freq_ghz ghz band_ghz 频率_ghz",
    "frequency_mhz": "frequency freq freq_mhz mhz band_mhz dl_frequency_mhz carrier_mhz 频率 "
    "频率_mhz 频段_mhz 中心频率 中心频率_mhz",
    "bandwidth_mhz": "bandwidth bw bw_mhz channel_bandwidth_mhz 带宽 带宽_mhz",
    "bias_db": "cio cio_db",
    "pattern": "pattern_file antenna_pattern antenna_file msi msi_file 方向图",
}


def _with_headers(*fields: Field) -> tuple[Field, ...]:
    def headers(name: str) -> tuple[str, ...]:
        usual = _HEADERS.get(name, "").split()
        return tuple(dict.fromkeys([*usual, *(each.replace("_", "") for each in usual)]))

    return tuple(replace(field, optional=True, aliases=headers(field.name)) for field in fields)


CELL_TYPE = Field("type", "`macro`, `micro` or `pico` [macro]", kind="text", optional=True)
MAX_RADIUS = Field(
    "max_radius_m", "Furthest user [15,000 with `terrain`]", default=UNLIMITED, at_least=0
)
MAST, POWER = _with_headers(
    Field("mast", "Name of the mast that the cell is on [by position]", kind="text"),
    Field("power_dbm", "Power into the antenna [from max_power_w]", at_least=-50, at_most=90),
)

EQUIPMENT = _with_headers(
    *HARDWARE,
    Field("azimuth_deg", "Clockwise from true north [all round]", at_least=-360, at_most=360),
    Field("beamwidth_deg", "Horizontal half-power beamwidth [65]", above=0, at_most=360),
    Field("tilt_deg", "Downwards, in all [no vertical pattern]", at_least=-90, at_most=90),
    Field("mechanical_tilt_deg", "One part of `tilt_deg`", at_least=-90, at_most=90),
    Field("electrical_tilt_deg", "The other part", at_least=-90, at_most=90),
    Field("frequency_ghz", "Carrier frequency [the setting]", at_least=0.03, at_most=100),
    Field("frequency_mhz", "The same in MHz", at_least=100, at_most=100_000),
    Field("bandwidth_mhz", "Width of the band [20]", above=0, at_most=2_000),
    Field("bias_db", "Added to the signal when a phone chooses its cell [0]"),
    Field("pattern", "The antenna's MSI/Planet file [3GPP's sector]", kind="path"),
)
"""All that a row or a type may say of a cell but its power, with the headers of real sheets."""

CELL_COLUMNS = (CELL_TYPE, MAST, MAX_RADIUS, POWER, *EQUIPMENT)

LINK_BUDGET_SETTINGS = (
    Field(
        "environment",
        "Path loss of 3GPP TR 38.901 [`uma` for macro sites, `umi` for the others]",
        kind="text",
        optional=True,
        choices=("uma", "umi", "rma"),
    ),
    Field("line_of_sight", "Use the line-of-sight path loss", default=False, kind="flag"),
    Field("frequency_ghz", "Carrier frequency", default=2.0, at_least=0.03, at_most=100),
    Field("user_height_m", "Height of a user's antenna", default=1.5, above=1, at_most=22.5),
    Field("threshold_dbm", "Least power that a user must receive", default=-90.0),
    Field("margin_db", "Allowance for shadowing, walls and cables", default=10.0),
)

TERRAIN_SETTINGS = (
    Field(
        "terrain",
        "Heights: a GeoTIFF or .hgt file, or a folder or zip of tiles",
        kind="path",
        optional=True,
    ),
    Field(
        "clutter_height_m",
        "Height of trees and buildings on the terrain: a number or a raster",
        default=10.0,
        kind="path",
        at_least=0,
        at_most=1_000,
    ),
    Field(
        "terrain_unit",
        "Unit of the terrain's heights [as the file says, or `m`]",
        kind="text",
        optional=True,
        choices=("m", "ft"),
    ),
    Field(
        "missing_terrain",
        "Where a path has no heights: `refuse`, or take it as `sea`",
        default="refuse",
        kind="text",
        choices=("refuse", "sea"),
    ),
)

FITTED_SETTINGS = (
    Field("fit_offset_db", "`fitted`: the loss at 1 km and 1 GHz", optional=True),
    Field("fit_slope_db", "`fitted`: loss per decade of distance", optional=True, at_least=0),
    Field("fit_frequency_db", "`fitted`: loss per decade of frequency", default=20.0),
    Field("fit_site_height_db", "`fitted`: loss per decade of the site's height", default=0.0),
    Field("fit_user_height_db", "`fitted`: loss per decade of the user's height", default=0.0),
    Field("fit_diffraction", "`fitted`: weight of the diffraction loss", default=0.0, at_least=0),
    Field("fit_antenna", "`fitted`: weight of the antenna's pattern", default=1.0, at_least=0),
    Field("fit_range_m", "`fitted`: the longest path measured", optional=True, above=0),
)

PROPAGATION_SETTINGS = (
    Field(
        "propagation",
        "The path loss [`terrain` with that setting, else `tr38901`]",
        kind="text",
        optional=True,
        choices=("tr38901", "terrain", "fitted"),
    ),
    *TERRAIN_SETTINGS,
    *FITTED_SETTINGS,
    Field("patterns", "Folder of the files in the column `pattern`", kind="path", optional=True),
)

NOISE_FIGURE = Field("noise_figure_db", "Noise figure of a phone", default=7.0, at_least=0)

PRICE_SETTINGS = (
    Field("price_per_kwh", "Price of electricity", default=0.2, at_least=0),
    Field("currency", "Currency of that price", default="EUR", kind="text"),
    Field("co2_kg_per_kwh", "Emissions of electricity", default=0.4, at_least=0),
)

TYPES = Field(
    "types",
    "Changes to a site type, or a new one",
    kind="table",
    optional=True,
    entries=(POWER, *EQUIPMENT),
)

RADIO_SETTINGS = (*LINK_BUDGET_SETTINGS, *PROPAGATION_SETTINGS, NOISE_FIGURE, TYPES)


def least_signal_dbm(settings: Mapping[str, Any]) -> float:
    return float(settings["threshold_dbm"] + settings["margin_db"])


def names_propagation(settings: Mapping[str, Any]) -> bool:
    """Whether a model that can do without cells and antennas is asked to use them."""
    return any(settings.get(name) is not None for name in ("terrain", "propagation"))


def radio_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every one of `RADIO_SETTINGS`, with defaults for those not given, and `propagation` named."""
    given = {name: value for name, value in settings.items() if value is not None}
    full = {field.name: given.get(field.name, field.default) for field in RADIO_SETTINGS}
    full["propagation"] = full["propagation"] or ("terrain" if full["terrain"] else "tr38901")
    return full
