"""These are the columns of a cell, for any model or command to declare.

Like every declaration, this imports nothing heavy.
"""

from dataclasses import replace
from typing import Any

from planner.core.declaration import FREQUENCY_FORMS, POWER_FORMS, TILT_PARTS
from planner.core.fields import UNLIMITED, Field, Mistake, Relative

TERRAIN_RADIUS_M = 15_000.0
"""Over terrain, a cell with no `max_radius_m` of its own gets this one."""

_NOT_OF_THE_ANTENNA = r"(?!.*\b(building|clutter|ground|terrain|roof|user|ue|rx|receiver)\b)"
_FROM_THE_SEA = (
    rf"^{_NOT_OF_THE_ANTENNA}(?=.*(height|hoe?he|hauteur|altura|ant|\bh(g?t)?\b|\brc|天线))"
    r".*(a?msl|asl\b|\b(sea|aod|nh?n|u m|m?snm|ngf)\b|meer|altitud|海拔)"
)

HARDWARE = (
    Field(
        "transceivers",
        "EARTH's N [by type; 2 for a macro cell with an azimuth]",
        optional=True,
        at_least=1,
    ),
    Field(
        "max_power_w",
        "EARTH's Pmax, per transceiver [by type]",
        optional=True,
        above=0,
        at_most=1e6,
    ),
    Field("idle_w", "EARTH's P0, per transceiver [by type]", optional=True, at_least=0),
    Field("power_slope", "Watts drawn per watt radiated [by type]", optional=True, at_least=0),
    Field("sleep_w", "EARTH's Psleep, per transceiver [by type]", optional=True, at_least=0),
    Field(
        "antenna_gain_dbi",
        "Gain of the site's antenna [by type]",
        optional=True,
        at_least=-30,
        at_most=60,
        other_units=("dBd",),
        mistakes=(Mistake(100, 6_000, "It may be in tenths or hundredths of a dB: divide it."),),
    ),
    Field(
        "antenna_height_m",
        "Height of its antenna above the ground [by environment]",
        optional=True,
        at_least=1,
        below=600,
        other_units=("ft",),
        no_reading=(0,),
        mistakes=(Mistake(600, 9_000, "No mast is so high: it may be a height above the sea."),),
        also_given_by=("antenna_altitude_m",),
        relatives=(Relative(_FROM_THE_SEA, "counts from the sea, and not from the ground"),),
    ),
)
"""These give a site's equipment, under these names only. Each is also an entry of `types`."""

_HEADERS = {
    "antenna_gain_dbi": "gain antenna_gain ant_gain txg ganho ganancia gewinn 天线增益 增益",
    "antenna_height_m": "height antenna_height ant_height height_agl height_above_ground agl hagl "
    "transmitter_alt 挂高 天线挂高 站高 天线高度 antennenhohe altura hauteur высота_подвеса",
    "antenna_altitude_m": "antenna_altitude ant_altitude antenna_amsl antenna_asl height_amsl "
    "height_asl height_msl height_masl height_above_sea height_above_sea_level height_above_msl "
    "height_above_mean_sea_level rcamsl hamsl antennenhohe_u_m 天线海拔 天线海拔高度",
    "mast": "mast_id mast_name tower 铁塔 站址",
    "power_dbm": "tx_power_dbm max_power_dbm max_tx_power_dbm output_power_dbm transmitter_tx_w "
    "pwr_dbm potencia_dbm puissance_dbm sendeleistung_dbm 发射功率_dbm 功率_dbm",
    "rs_power_dbm": "rs_power rs_pwr crs_power crs_gain reference_signal_power ref_signal_power "
    "rs_epre epre ssb_power ss_pbch_block_power 参考信号功率 rs功率",
    "eirp_dbm": "max_eirp_dbm pire_dbm",
    "erp_dbm": "max_erp_dbm",
    "feeder_loss_db": "feeder_loss cable_loss line_loss feedline_loss txl 馈线损耗",
    "azimuth_deg": "azimuth azimuths azimut azimute azymut az azi azm bearing "
    "方位角 方向角 天线方位角 азимут",
    "beamwidth_deg": "beamwidth hbw hpbw h_beamwidth horizontal_beamwidth beamwidth_h "
    "angulo_meia_potencia 水平波瓣角 水平波束宽度 水平半功率角",
    "vertical_beamwidth_deg": "vertical_beamwidth v_beamwidth beamwidth_v vbw "
    "垂直波瓣角 垂直半功率角",
    "tilt_deg": "tilt downtilt total_tilt total_downtilt 下倾角 总下倾角 俯仰角",
    "mechanical_tilt_deg": "mechanical_tilt mech_tilt m_tilt mechanical_downtilt mech_downtilt "
    "tilt_mech tilt_mechanical tilt_mecanico mdt 机械下倾 机械下倾角",
    "electrical_tilt_deg": "electrical_tilt elec_tilt e_tilt electrical_downtilt elec_downtilt "
    "tilt_elec tilt_electrical tilt_eletrico tilt_electrico edt 电下倾 电下倾角 电子下倾 "
    "电子下倾角 电调下倾角",
    "frequency_ghz": "freq_ghz ghz band_ghz 频率_ghz",
    "frequency_mhz": "frequency freq frq mhz carrier_mhz centre_frequency "
    "center_frequency center_freq frequenz frequence frecuencia frequencia 频率 中心频率",
    "nr_arfcn": "arfcn_nr",
    "earfcn": "arfcn earfcn_nrarfcn earfcn_arfcn 频点 下行频点 频点号",
    "band": "band_mhz frequency_band freq_band band_name band_number band_indicator operating_band "
    "freq_band_indicator lte_band nr_band bande banda frequenzband 频段 频段_mhz 频带",
    "technology": "tech rat radio radio_type network_type tecnologia technologie 制式 网络制式",
    "scs_khz": "scs subcarrier_spacing 子载波间隔",
    "layer": "layer_name carrier_name frequency_layer",
    "priority": "layer_priority reselection_priority cell_resel_priority 优先级 重选优先级",
    "bandwidth_mhz": "bandwidth bw max_channel_bandwidth_mhz bandbreite 带宽",
    "bias_db": "cio",
    "pattern": "pattern_file antenna_pattern antenna_file msi msi_file 方向图",
}
_OF_A_SUBCARRIER = r"\b(c?rs|ref\w*( signal)?|ssb?) ?(power|pwr)|epre|参考信号"
_RESEMBLES = {
    "antenna_altitude_m": _FROM_THE_SEA,
    "antenna_gain_dbi": r"gain|ganho|ganancia|gewinn|\bdb[id]\b|增益",
    "antenna_height_m": rf"^{_NOT_OF_THE_ANTENNA}.*(height|hoe?he\b|hauteur|altura|altezza|wysoko"
    r"|\b(agl|hgt|ht|alt bas|rad(iation)? cent\w+)\b|высот|[挂塔]高)",
    "power_dbm": rf"^(?!.*({_OF_A_SUBCARRIER}|\bei?rp\b)).*(power(?! (source|supply|consum|draw"
    r"|slope))|\b(pwr|p ?tx|tx ?p|p ?max|watts?|moc)\b|potencia|puissance|leistung|мощност|功率)",
    "rs_power_dbm": _OF_A_SUBCARRIER,
    "eirp_dbm": r"\be ?i ?r ?p\b|\bpire\b",
    "erp_dbm": r"\be ?r ?p\b",
    "feeder_loss_db": r"^(?!.*length).*(feeder|kabel|馈线)|^(total )?loss(es)?( db)?$"
    r"|(cable|jumper|connector|combiner|duplexer|line|system|misc|tx) loss",
    "azimuth_deg": r"az[iy]m|bearing|orientat|heading|richtung|\b(az|dir|direction)\b|方位|方向角",
    "beamwidth_deg": r"^(?!.*(vert|\bv\b|elev|垂直)).*(beam ?w|hpbw|half power|波[瓣束])",
    "vertical_beamwidth_deg": r"^(?=.*(vert|\bv\b|elev)).*(beam|hpbw|\bbw\b)",
    "tilt_deg": r"tilt|neigung|inclina|倾角|elev\w* angle|angulo (de )?elev",
    "mechanical_tilt_deg": r"^(?!.*(ele[ck]|\be\b|ret)).*(tilt|倾角)|^mt$",
    "electrical_tilt_deg": r"^(?!.*(mec|\bm\b)).*(tilt|倾角|\bret\b)|^et$",
    "frequency_mhz": r"^(?!.*\b(ul|uplink|rx)\b).*(fre[qc]|\bfrq|частот|频率)",
    "earfcn": r"(?<!u)arfcn|\bchannel( no| number)?$|频点",
    "band": r"\b(bands?|bande|banda)$|频段",
    "bandwidth_mhz": r"^(?!.*(backhaul|\b[hv]\b|vert|horiz)).*(band ?width|\bbw\b|带宽)",
}


def _with_headers(*fields: Field) -> tuple[Field, ...]:
    return tuple(
        replace(
            field,
            optional=True,
            aliases=tuple(_HEADERS.get(field.name, "").split()),
            resembles=_RESEMBLES.get(field.name, ""),
            forms=next((each for each in (FREQUENCY_FORMS, POWER_FORMS) if field.name in each), ()),
        )
        for field in fields
    )


def _tilt(name: str, text: str, *also_given_by: str) -> Field:
    tenths = Mistake(91, 250, "It may be in tenths of a degree: put (0.1 deg) in its header.")
    return Field(
        name, text, at_least=-90, at_most=90, also_given_by=also_given_by, mistakes=(tenths,)
    )


def _power(name: str, text: str, at_most: float, *other_units: str, **rules: Any) -> Field:
    rules |= {"other_units": other_units, "also_given_by": ("max_power_w",)}
    return Field(name, text, at_least=-50, at_most=at_most, **rules)


CELL_TYPE = Field("type", "`macro`, `micro` or `pico` [macro]", kind="text", optional=True)
MAX_RADIUS = Field(
    "max_radius_m",
    "Furthest user [15,000 on the earth or with `terrain`]",
    default=UNLIMITED,
    at_least=0,
    other_units=("km",),
)
MAST, *POWERS = _with_headers(
    Field("mast", "Name of the mast that the cell is on [by position]", kind="text"),
    _power(
        "power_dbm",
        "Power that the transmitter sends [from max_power_w]",
        *(90, "W", "mW"),
        mistakes=(Mistake(100, 600, "It may be in tenths of a dBm: divide it."),),
        relatives=(Relative(r"\b(pilot|cpich) ?(power|pwr)", "is the power of a UMTS pilot"),),
    ),
    Field("power_w", "The same in watts", above=0, at_most=1e6),
    _power("rs_power_dbm", "Power of one subcarrier, in place of the power", 50, "0.1 dBm"),
    _power("eirp_dbm", "Power plus gain, less feeder loss, in its place", 100, "W", "dBW"),
    _power("erp_dbm", "The same over a dipole: 2.15 dB less", 100, "W", "dBW"),
)
POWER = POWERS[0]

EQUIPMENT = _with_headers(
    Field(
        "antenna_altitude_m",
        "Height of the antenna above the sea, from which `terrain` is taken off",
        at_least=-450,
        at_most=9_000,
        other_units=("ft",),
        also_given_by=("antenna_height_m",),
    ),
    *HARDWARE,
    Field(
        "feeder_loss_db",
        "Loss between transmitter and antenna [0]",
        at_least=0,
        at_most=50,
        relatives=(
            Relative(r"loss.*db.*\b(per|100 ?(m|ft)|m)\b", "is a loss for each length of cable"),
        ),
    ),
    Field("azimuth_deg", "Clockwise from true north [all round]", at_least=-360, at_most=360),
    Field(
        "beamwidth_deg",
        "Horizontal half-power beamwidth [65]",
        above=0,
        at_most=360,
        no_reading=(0,),
    ),
    Field(
        "vertical_beamwidth_deg",
        "Vertical half-power beamwidth [10]",
        above=0,
        at_most=180,
        no_reading=(0,),
    ),
    _tilt("tilt_deg", "Downwards, in all [no vertical pattern]", *TILT_PARTS),
    _tilt("mechanical_tilt_deg", "The part of `tilt_deg` that turns the antenna [0]", "tilt_deg"),
    _tilt("electrical_tilt_deg", "The rest of `tilt_deg`"),
    Field("frequency_ghz", "Carrier frequency [the setting]", at_least=0.03, at_most=100),
    Field(
        "frequency_mhz",
        "The same in MHz",
        at_least=30,
        at_most=100_000,
        other_units=("GHz", "kHz", "Hz"),
        mistakes=(Mistake(100_001, 2_300_000, "It may be a channel number: call it nr_arfcn."),),
        relatives=(Relative(r"uarfcn|\bbcch\b", "is a channel of UMTS or GSM, which is not read"),),
    ),
    Field(
        "nr_arfcn", "NR's channel number, in place of the frequency", at_least=0, no_reading=(0,)
    ),
    Field("earfcn", "LTE's channel number, in place of the frequency", at_least=0),
    Field("band", "Such as `L800`, `B20` or `n78`, for the centre of its downlink", kind="text"),
    Field(
        "technology",
        "The cell's own [by its channel number or band, else the setting, else `lte`]",
        kind="text",
        choices=("lte", "nr", "lorawan", "meshtastic", "fixed-wireless", "other"),
        synonyms=(
            ("meshtastic", r".*meshtastic.*"),
            ("lorawan", r"lora.*"),
            ("lte", r".*(lte|4 ?g|e ?utra).*|[ft]dd|l"),
            ("nr", r".*(\bnr|5 ?g(?!hz)).*|n?sa|n"),
            ("fixed-wireless", r"fixed wireless.*|fwa|wisp|wi ?fi.*|wlan"),
            ("other", r".*"),
        ),
    ),
    Field("scs_khz", "Spacing of NR's subcarriers [by band]", at_least=15, at_most=960),
    Field("layer", "A name for the cells of one carrier [by frequency and bandwidth]", kind="text"),
    Field("priority", "Demand goes first to the layer with the highest"),
    Field(
        "bandwidth_mhz",
        "Width of the channel [20, or by `technology`]",
        at_least=1e-4,
        at_most=2_000,
        other_units=("kHz", "Hz"),
        relatives=(Relative(r"^(?=.*(band ?width|\bbw\b)).*\bp?rbs?\b", "counts resource blocks"),),
    ),
    Field(
        "bias_db",
        "Added to the signal when a phone chooses its cell [0]",
        at_least=-200,
        at_most=200,
    ),
    Field("pattern", "The antenna's MSI/Planet file [3GPP's sector]", kind="path"),
)
"""This is all that a row or a type may say of a cell but its power, with the headers of real
sheets.
"""

CELL_COLUMNS = (CELL_TYPE, MAST, MAX_RADIUS, *POWERS, *EQUIPMENT)

TYPE_ENTRIES = (*POWERS, *(each for each in EQUIPMENT if each.name != "antenna_altitude_m"))
"""These are the figures that the setting `types` may give a type of cell."""
SUBCHANNEL = Field(
    "subchannel",
    "Cells of one band interfere only if they have the same one, as UAVs on a channel do",
    optional=True,
    at_least=0,
)
DEVICE_COLUMNS = (
    Field(
        "user_height_m",
        "Height of the user's antenna above the ground [the setting]",
        optional=True,
        at_least=0.1,
        at_most=600,
        aliases=("antenna_height", "ue_height", "rx_height", "receiver_height", "cpe_height"),
        other_units=("ft",),
        no_reading=(0,),
        mistakes=(Mistake(600, 9_000, "It may be a height above the sea."),),
    ),
    Field(
        "indoor_loss_db",
        "Loss into the user's building, or 0 outdoors [the settings]",
        optional=True,
        at_least=0,
        at_most=100,
        aliases=("penetration_loss", "building_loss", "building_entry_loss", "wall_loss"),
    ),
    Field(
        "device_gain_dbi",
        "Gain of the user's antenna [the setting]",
        optional=True,
        at_least=-30,
        at_most=60,
        aliases=("antenna_gain", "ue_gain", "rx_gain", "receiver_gain", "cpe_gain"),
        other_units=("dBd",),
    ),
    Field(
        "device_power_dbm",
        "Most power that the user's device sends [the setting]",
        optional=True,
        at_least=-50,
        at_most=90,
        aliases=("ue_power_dbm", "ue_tx_power_dbm", "cpe_power_dbm"),
        other_units=("W", "mW"),
    ),
)
"""These are the columns in which a user's device differs from that of the settings."""
DEMAND = Field(
    "demand",
    "What the user counts for in shares and capacities: people, or any other amount",
    default=1.0,
    at_least=0,
)
DEMAND_MBPS = Field(
    "demand_mbps",
    "The user's traffic, which loads its cell [from `demand` and `mbps_per_person`]",
    optional=True,
    at_least=0,
)
