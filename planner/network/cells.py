"""This module fills in each cell's equipment from its own row, its type or the defaults."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from planner.core.arrays import Floats, Rows
from planner.core.bands import stated_carriers
from planner.core.declaration import FREQUENCY_FORMS, POWER_FORMS, STATED_BY, TILT_PARTS
from planner.core.errors import InputError, unknown_name
from planner.core.messages import Blank, Fix
from planner.core.wording import name_some
from planner.geo.space import coordinates
from planner.network import technologies
from planner.network.columns import HARDWARE, SUBCHANNEL, TERRAIN_RADIUS_M, TYPE_ENTRIES
from planner.network.settings import RadioSettings
from planner.radio.antenna import Pattern
from planner.radio.earth import STATIONS
from planner.radio.link_budget import LinkBudget
from planner.radio.resource_blocks import FR2_MHZ, nr_spacing_khz, subcarriers
from planner.radio.tr38901 import SITE_HEIGHT_M
from planner.radio.units import ratio_to_db, watts_to_dbm

_BUILT_IN = pd.DataFrame(STATIONS.values(), list(STATIONS)).assign(
    antenna_gain_dbi=pd.Series({"macro": 15.0, "micro": 5.0, "pico": 5.0})
)
_SECTOR_TRANSCEIVERS = 2
"""EARTH's macro station is a whole mast, with so many transceivers in each of three sectors."""
_DIPOLE_DBI = 2.15
_USUAL = {
    "beamwidth_deg": 65.0,
    "vertical_beamwidth_deg": 10.0,
    "feeder_loss_db": 0.0,
    "bias_db": 0.0,
}
_NUMBERS = [each.name for each in TYPE_ENTRIES if each.kind == "number"]
_TEXTS = [each.name for each in TYPE_ENTRIES if each.kind != "number"]
_NO_SUBCARRIERS = "LoRa and other channels under 0.2 MHz have no subcarriers"
_POWERS = list(STATED_BY["power_dbm"])


def equip(sites: pd.DataFrame, settings: RadioSettings) -> pd.DataFrame:
    """Return every site's type, environment and `HARDWARE`, and refuse any that is missing."""
    names = [*(each.name for each in HARDWARE), "type", "environment"]
    table = describe_cells(sites, settings, {})[names]
    _refuse_gaps(table, sites["id"], settings)
    if (wasteful := table["sleep_w"] > table["idle_w"]).any():
        raise InputError(
            f"Sites that would draw more asleep than on: {name_some(sites['id'][wasteful])}. "
            "Set sleep_w to at most idle_w."
        )
    return table


def pattern_names(sites: pd.DataFrame, settings: RadioSettings) -> pd.Series:
    """Return the name of each cell's pattern file, which is missing where it has none."""
    own = _text(sites, "pattern")
    if not settings.types:
        return own
    return own.where(own.notna(), _text(_by_type(sites, settings), "pattern"))


def describe_cells(
    sites: pd.DataFrame, settings: RadioSettings, patterns: Mapping[str, Pattern]
) -> pd.DataFrame:
    """Return every cell's `id` and radio figures. The sites may lack any of the columns.

    Every form of the frequency is in `frequency_ghz`, and of the power in `power_dbm`. `tilt_deg`
    is the sum of its parts. `azimuth_deg`, `tilt_deg`, `pattern`, `priority` and `subcarriers` are
    missing where a cell has none, as are EARTH's figures for a type without them.
    """
    table = stated_figures(sites, settings, patterns).fillna(_USUAL).reset_index(drop=True)
    _add_carriers(table, settings)
    usual = pd.DataFrame(technologies.CELLS).T.reindex(table["technology"]).set_axis(table.index)
    usual["power_dbm"] = usual["power_dbm"].mask(table[_POWERS].notna().any(axis=1))
    table = _filled(table, usual.where(table["type"].isin(_type_list(settings)), axis=0))
    table = _filled(table, _built_in(table, settings))
    _add_channels(table)
    _add_power(table, sites["id"])
    _add_tilts(table, patterns)
    _add_environment(table, settings)
    table["layer"] = _layers(table)
    table = table.drop(columns=[*FREQUENCY_FORMS[1:], *POWER_FORMS[1:], "duplex"])
    table = table.set_axis(sites.index)
    _refuse_gaps(table[["type", "power_dbm", "antenna_gain_dbi"]], sites["id"], settings)
    radius_m = _numbers(sites, ["max_radius_m"])["max_radius_m"].fillna(np.inf)
    if settings.terrain:
        radius_m = radius_m.replace(np.inf, TERRAIN_RADIUS_M)
    if SUBCHANNEL.name in sites:
        table[SUBCHANNEL.name] = _numbers(sites, [SUBCHANNEL.name])
    if settings.threshold_rsrp_dbm is not None and (bare := table["subcarriers"].isna()).any():
        raise InputError(
            f"{_NO_SUBCARRIERS}, so no RSRP can be held to a threshold at "
            f"{name_some(sites['id'][bare])}.",
            Fix(
                "For a threshold on the whole signal",
                settings={"threshold_dbm": Blank("DBM"), "threshold_rsrp_dbm": None},
            ),
            subject="threshold_rsrp_dbm",
        )
    eirp_dbm = link_budget(table, settings).eirp_dbm
    return table.assign(id=sites["id"], max_radius_m=radius_m, eirp_dbm=eirp_dbm)


def at_full_power(sites: pd.DataFrame) -> pd.DataFrame:
    """Return the sites for a model that chooses the power, where `max_power_w` wins over it."""
    own = _numbers(sites, ["max_power_w", "power_dbm"])
    return sites.assign(power_dbm=_in_dbm(own["max_power_w"]).fillna(own["power_dbm"]))


def as_sheet(cells: pd.DataFrame) -> pd.DataFrame:
    """Return described cells so that they read back the same: a tilt of 0 is not no tilt."""
    is_tilted = cells["tilt_deg"].notna()
    return cells.assign(mechanical_tilt_deg=cells["mechanical_tilt_deg"].where(is_tilted))


def link_budget(
    cells: pd.DataFrame, settings: RadioSettings, device_power_dbm: Floats | None = None
) -> LinkBudget:
    """Return the link budget of cells as `describe_cells` gives them, with each user's power."""
    power_dbm, feeder_db, gain_dbi = cells[list(LinkBudget._fields[:3])].to_numpy(float).T
    least_dbm = np.full(len(cells), settings.least_level_dbm)
    if settings.threshold_rsrp_dbm is not None:
        least_dbm += ratio_to_db(cells["subcarriers"])
    uplink_dbm = settings.uplink_threshold_dbm
    least_uplink_dbm = -np.inf if uplink_dbm is None else uplink_dbm + settings.margin_db
    if device_power_dbm is None or not len(device_power_dbm):
        device_power_dbm = np.array([settings.device_power_dbm])
    return LinkBudget(power_dbm, feeder_db, gain_dbi, least_dbm, least_uplink_dbm, device_power_dbm)


def mast_numbers(sites: pd.DataFrame) -> Rows:
    """Return a number from 0 for each row's mast. Rows of one `mast` or one position share it."""
    rows = np.arange(len(sites))
    by_name = pd.factorize(_text(sites, "mast"))[0]
    by_position = pd.factorize(coordinates(sites) @ [1, 1j])[0]
    labels = np.concatenate([by_name, by_position])
    label_node = labels + np.repeat([len(rows), 2 * len(rows)], len(rows))
    edges = np.tile(rows, 2)[labels >= 0], label_node[labels >= 0]
    graph = coo_array((np.ones(len(edges[0])), edges), shape=(3 * len(rows),) * 2)
    return pd.factorize(connected_components(graph, directed=False)[1][rows])[0]


def stated_figures(
    sites: pd.DataFrame, settings: RadioSettings, patterns: Mapping[str, Pattern]
) -> pd.DataFrame:
    """Return what each cell's row, its pattern and the setting `types` say, in that order."""
    own = _type_entries(sites).assign(type=_type_names(sites))
    gains_dbi = {name: each.gain_dbi for name, each in patterns.items()}
    gain_dbi = pattern_names(sites, settings).map(gains_dbi).astype(float)
    own["antenna_gain_dbi"] = own["antenna_gain_dbi"].fillna(gain_dbi)
    if not settings.types:
        return own
    typed = _type_entries(_by_type(sites, settings))
    # A figure of the row's, in whatever form, wins over every form of the type's.
    rivals = (FREQUENCY_FORMS, FREQUENCY_FORMS), (_POWERS, POWER_FORMS), (TILT_PARTS, ["tilt_deg"])
    for stated, beaten in rivals:
        typed.loc[own[list(stated)].notna().any(axis=1).to_numpy(), list(beaten)] = np.nan
    return _filled(own, typed)


def _type_entries(table: pd.DataFrame) -> pd.DataFrame:
    texts = {name: _text(table, name) for name in _TEXTS}
    return _numbers(table, _NUMBERS).assign(**texts)


def _built_in(table: pd.DataFrame, settings: RadioSettings) -> pd.DataFrame:
    """Return each type's own figures. A type to build, under a new name, has a macro's."""
    to_build = {name.lower() for name, each in (settings.types or {}).items() if "cost" in each}
    kind = table["type"].mask(table["type"].isin(to_build - {*STATIONS}), "macro")
    figures = _BUILT_IN.reindex(kind).set_axis(table.index).astype(float)
    is_sector = (kind == "macro") & table["azimuth_deg"].notna()
    return figures.assign(
        transceivers=figures["transceivers"].mask(is_sector, _SECTOR_TRANSCEIVERS)
    )


def _add_carriers(table: pd.DataFrame, settings: RadioSettings) -> None:
    """Settle each cell's technology and frequency, and what its band says of the duplex mode."""
    stated = stated_carriers(table)
    for name in FREQUENCY_FORMS:
        if len(unknown := table[name][stated["mhz"].isna()].dropna()):
            text = f"The {name} {unknown.iloc[0]} is none of LTE or NR. Give frequency_mhz."
            raise InputError(text, subject=f"sites.{name}")
    own = table["technology"].mask(table["technology"] == "other")
    own = own.mask(stated["technology"] == "nr").fillna(stated["technology"])
    table["technology"] = own.fillna(settings.technology or "lte")
    table["duplex"] = stated["duplex"]
    ghz = table["frequency_ghz"].fillna(stated["mhz"] / 1000)
    if settings.technology is None and settings.frequency_ghz == RadioSettings.frequency_ghz:
        ghz = ghz.fillna(table["technology"].map(technologies.FREQUENCY_GHZ).astype(float))
    table["frequency_ghz"] = ghz.fillna(settings.frequency_ghz)


def _add_channels(table: pd.DataFrame) -> None:
    mhz, is_nr = 1000 * table["frequency_ghz"].to_numpy(), (table["technology"] == "nr").to_numpy()
    usual_mhz = pd.Series(np.where(is_nr & (mhz >= FR2_MHZ), 100.0, 20.0))
    table["bandwidth_mhz"] = width_mhz = table["bandwidth_mhz"].fillna(usual_mhz).to_numpy()
    spacing_khz = np.where(table["technology"].isin(technologies.LORA), np.nan, 15.0)
    usual_khz = nr_spacing_khz(mhz[is_nr], width_mhz[is_nr], table["duplex"].to_numpy()[is_nr])
    own_khz = table["scs_khz"].to_numpy()[is_nr]
    spacing_khz[is_nr] = np.where(np.isnan(own_khz), usual_khz, own_khz)
    table["scs_khz"] = np.where(is_nr, spacing_khz, np.nan)
    table["subcarriers"] = subcarriers(mhz, width_mhz, spacing_khz, is_nr)


def _add_power(table: pd.DataFrame, ids: pd.Series) -> None:
    power_dbm = table["power_dbm"].fillna(_in_dbm(table["power_w"]))
    is_by_rs = power_dbm.isna() & table["rs_power_dbm"].notna()
    if (bare := (is_by_rs & table["subcarriers"].isna()).to_numpy()).any():
        text = f"{_NO_SUBCARRIERS}, so rs_power_dbm gives no power at {name_some(ids[bare])}."
        raise InputError(f"{text} Give power_dbm.", subject="sites.rs_power_dbm")
    power_dbm = power_dbm.fillna(table["rs_power_dbm"] + ratio_to_db(table["subcarriers"]))
    eirp_dbm = table["eirp_dbm"].fillna(table["erp_dbm"] + _DIPOLE_DBI)
    power_dbm = power_dbm.fillna(eirp_dbm - table["antenna_gain_dbi"] + table["feeder_loss_db"])
    table["power_dbm"] = power_dbm.fillna(_in_dbm(table["max_power_w"]))


def _add_tilts(table: pd.DataFrame, patterns: Mapping[str, Pattern]) -> None:
    """Settle the tilt and its parts. With no electrical tilt or total, a pattern has its own."""
    built_in_deg = table["pattern"].map({name: each.tilt_deg for name, each in patterns.items()})
    built_in_deg = built_in_deg.astype(float).where(table["tilt_deg"].isna())
    table["electrical_tilt_deg"] = table["electrical_tilt_deg"].fillna(built_in_deg)
    table["tilt_deg"] = table["tilt_deg"].fillna(table[TILT_PARTS].sum(axis=1, min_count=1))
    rest_deg = table["tilt_deg"] - table["electrical_tilt_deg"]
    table["mechanical_tilt_deg"] = table["mechanical_tilt_deg"].fillna(rest_deg).fillna(0.0)
    table["electrical_tilt_deg"] = table["tilt_deg"] - table["mechanical_tilt_deg"]


def _layers(table: pd.DataFrame) -> pd.Series:
    """Return each cell's layer: its own, its carrier's, its band's name, or its frequency."""
    keys = [(1000 * table["frequency_ghz"]).round(4).rename("mhz"), table["bandwidth_mhz"].round(6)]
    groups = table.groupby(keys)
    carriers = groups[["layer", "band"]].first().reset_index()
    band = carriers["band"].astype("str")
    is_its_own = (groups["band"].nunique() == 1).to_numpy() & ~band.duplicated(keep=False)
    name = carriers["mhz"].map("{:.9g} MHz".format).astype("str")
    width = carriers["bandwidth_mhz"].map(" ({:g} MHz wide)".format).astype("str")
    name = name.mask(name.duplicated(keep=False), name + width)
    name = name.mask(is_its_own & band.str.contains("[A-Za-z]", na=False), band)
    names = carriers["layer"].fillna(name).to_numpy()
    return table["layer"].fillna(pd.Series(names[groups.ngroup()])).astype("str")


def _filled(table: pd.DataFrame, usual: pd.DataFrame) -> pd.DataFrame:
    """Fill a table's blanks from the same rows of another, several times as fast as `fillna`."""
    table, known = table.copy(), usual.notna().to_numpy().any(axis=0)
    for name in usual.columns[known].intersection(table.columns):
        own = table[name].to_numpy()
        values = np.where(pd.isna(own), usual[name].to_numpy(), own)
        table[name] = pd.Series(values, table.index, own.dtype)
    return table


def _in_dbm(power_w: pd.Series) -> pd.Series:
    return pd.Series(watts_to_dbm(power_w), power_w.index)


def _numbers(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    blank = np.full(len(table), np.nan)
    columns = [table[n].to_numpy(float, na_value=np.nan) if n in table else blank for n in names]
    return pd.DataFrame(np.column_stack(columns), table.index, names)


def _text(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        return pd.Series(np.nan, table.index, object)
    return table[name].astype(object)


def _type_names(sites: pd.DataFrame) -> pd.Series:
    return _text(sites, "type").fillna("macro").astype(str).str.strip().str.lower()


def _type_list(settings: RadioSettings) -> list[str]:
    return list(dict.fromkeys([*STATIONS, *map(str.lower, settings.types or {})]))


def _by_type(sites: pd.DataFrame, settings: RadioSettings) -> pd.DataFrame:
    types = pd.DataFrame({name.lower(): each for name, each in (settings.types or {}).items()})
    return types.T.reindex(_type_names(sites)).set_axis(sites.index)


def _add_environment(table: pd.DataFrame, settings: RadioSettings) -> None:
    small = table["type"].isin(["micro", "pico"])
    table["environment"] = settings.environment or np.where(small, "umi", "uma")
    usual_height_m = table["environment"].map(SITE_HEIGHT_M)
    table["antenna_height_m"] = table["antenna_height_m"].fillna(usual_height_m)


def _refuse_gaps(table: pd.DataFrame, ids: pd.Series, settings: RadioSettings) -> None:
    if (incomplete := table.isna().any(axis=1)).any():
        first = table[incomplete].iloc[0]
        kind, missing = first["type"], first.index[first.isna()]
        cause = f"The site type '{kind}' has no {', '.join(missing)}."
        if kind not in _type_list(settings):
            cause = str(unknown_name("site type", kind, _type_list(settings)))
        raise InputError(
            f"{cause} Sites of that type: {name_some(ids[table['type'] == kind])}. "
            "Correct the `type` column.",
            Fix("To describe the type", settings={f"types.{kind}.{missing[0]}": Blank("VALUE")}),
            Fix("If that column means something else", columns={"sites.type": ""}),
            subject="sites.type",
        )
