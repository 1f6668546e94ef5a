"""This module reads the level or the loss in each row of a drive test, and drops the rows that have
none.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from planner.core.arrays import Flags, Floats
from planner.core.fields import Field
from planner.core.wording import count
from planner.reading.attributes import read_fields
from planner.reading.headers import list_columns, plain
from planner.reading.layer import HEADER, Layer, SkippedRow
from planner.reading.matching import is_guessed, match_fields

LEVELS = ("loss_db", "rsrp_dbm", "level_dbm", "signal_dbm")
"""A measurement gives one of these, the best first. An RSSI also holds other cells and noise."""
_OF_PACKETS = ("snr_db", "power_dbm")
"""Beside an RSRP, these are the phone's SINR and its own power, and say nothing of the loss."""
_OLDER = "(?i)^[23]g|gsm|edge|umts|cdma|^hs"
_NARROWEST_LTE_MHZ = 1.4
_LORAWAN_POWER_STEPS = range(8)
_UNDER_NOISE_DB, _FEWEST_UNDER_NOISE = -3.0, 10
_FAR_FACTOR, _WILD_DEVIATIONS = 3.0, 3.0


def find_levels(rows: Layer, fields: Sequence[Field]) -> dict[str, str]:
    """Return the header of each of the `LEVELS` that the file has, without reading it."""
    trial = replace(rows, used=dict(rows.used))
    found = match_fields(trial, [field for field in fields if field.name in LEVELS])
    return {name: found[name] for name in LEVELS if name in found}


def read_levels(rows: Layer, fields: Sequence[Field], cells: Layer) -> None:
    """Read the `fields`, and keep the rows that have a reading of the direct path from a cell."""
    found = find_levels(rows, fields)
    kept = [name for name in found if name in rows.options.columns]
    passed_over = set(LEVELS) if kept else set(LEVELS) - {"rsrp_dbm"}
    kept = kept or [n for at, n in enumerate(found) if at == 0 or plain(found[n]) == n]
    if not {"level_dbm", "signal_dbm"} & set(kept):
        passed_over |= set(_OF_PACKETS)
    passed_over -= {*kept, *rows.options.columns}
    read_fields(rows, [field for field in fields if field.name not in passed_over])
    if not kept:
        raise rows.error(
            f"found no column for what was measured. {list_columns(rows)} The measurements come "
            "first, and then the sites.",
            rows.fix("For LTE", {"rsrp_dbm": HEADER}),
            rows.fix("For the power over the whole band", {"signal_dbm": HEADER}),
            rows.fix("For a path loss", {"loss_db": HEADER}),
        )
    headers = [found[name] for name in kept]
    if len(found) > 1:
        rows.note(f"of {', '.join(found.values())}, {' or else '.join(headers)} is fitted.")
    is_empty = np.all([rows.values(name).isna() for name in kept], axis=0)
    leave_out(rows, is_empty, f"no reading in {' or '.join(headers)}")
    _leave_out_relayed(rows)
    if kept[0] in ("level_dbm", "signal_dbm"):
        _settle_kind(rows, kept[0], cells)
    elif kept == ["rsrp_dbm"] and "technology" in rows.used:
        is_older = rows.values("technology").str.contains(_OLDER, na=False)
        leave_out(rows, is_older, f"a {rows.used['technology']} that has no RSRP")
    _take_off_noise(rows)
    _refuse_power_steps(rows)


def leave_out(rows: Layer, unwanted: ArrayLike, reason: str, fix: str = "") -> None:
    """Drop the rows that have this fault, with a warning, and list them among the skipped."""
    mask = np.asarray(unwanted, dtype=bool)
    if mask.all():
        raise rows.error(f"every row has {reason}.", fix)
    if mask.any():
        left_out = count(int(mask.sum()), "measurement")
        rows.warn(f"left out {left_out} with {reason} ({rows.name_rows(mask)}).", fix)
        rows.log.skipped += (SkippedRow(rows.name, at, reason) for at in rows.places["row"][mask])
        rows.keep(~mask)


def wild_fixes(rows: Layer, distance_m: Floats) -> Flags:
    """Return the rows that lie far beyond the others, and are much too strong for that distance.

    A true long path is as weak as the others suggest, and is the most useful of measurements.
    """
    loss_db = rows.numbers("loss_db")
    for name in LEVELS[1:]:
        loss_db = loss_db.fillna(rows.numbers("power_dbm").fillna(0) - rows.numbers(name))
    decades = np.log10(np.maximum(distance_m, 1))
    # One point for each distance, so that a long stop is not taken for the whole drive.
    points = loss_db.groupby(decades.round(2)).median()
    far_decades = np.quantile(points.index, 0.75) + np.log10(_FAR_FACTOR)
    usual = points[points.index <= far_decades]
    if len(usual) < 3:
        return np.zeros(len(rows), dtype=bool)
    slope_db = max(np.polyfit(usual.index, usual, 1)[0], 20.0)  # No path beats free space for long.
    excess_db = loss_db - slope_db * decades - np.median(usual - slope_db * usual.index)
    deviation_db = max(1.4826 * excess_db[decades <= far_decades].abs().median(), 2.0)
    return np.asarray((decades > far_decades) & (excess_db < -_WILD_DEVIATIONS * deviation_db))


def _leave_out_relayed(rows: Layer) -> None:
    """Drop the relayed packets of a mesh, whose level is that of the relay.

    A packet loses one from its hop limit at each relay.
    """
    limit = rows.numbers("hop_limit")
    # Not the very highest, since a stray packet of another node may have a higher limit.
    start = rows.numbers("hop_start").fillna(limit.quantile(0.98, "lower"))
    relays = {name: rows.numbers(name) > 0 for name in ("hops", "relayed")}
    signs = {
        key: each for key, each in {"hop_limit": limit < start, **relays}.items() if each.any()
    }
    if signs:
        reason = f"a relay on the way, by {' and '.join(rows.used[name] for name in signs)}"
        fix = rows.fix("If they came directly", dict.fromkeys(signs, ""))
        leave_out(rows, np.any(list(signs.values()), axis=0), reason, fix)


def _settle_kind(rows: Layer, name: str, cells: Layer) -> None:
    """Decide whether a level is an RSRP or the power over the band, which are 31 dB apart."""
    header = rows.used[name]
    said = rows.values("technology") if "technology" in rows.used else pd.Series("", dtype=str)
    said = said.fillna("").str.lower()
    is_lte = said.str.contains("4g|5g|lte|nr|utran")
    if name == "signal_dbm":
        if is_lte.any() and is_guessed(rows, name) and "rssi" in plain(header):
            raise rows.error(
                f"on 4G and 5G, {header} also holds other cells and noise. Export the RSRP.",
                rows.fix("If only one cell was on the air", {"signal_dbm": header}),
            )
        return
    is_narrow = (cells.numbers("bandwidth_mhz") < _NARROWEST_LTE_MHZ).all()
    is_unsaid = plain(header) != "rxlev" and not said.str.contains("2g|gsm|lora").any()
    if is_lte.any():
        leave_out(rows, ~is_lte, f"a {rows.used['technology']} other than 4G or 5G")
        rows.used = {key: each for key, each in rows.used.items() if key not in _OF_PACKETS}
    elif said.str.contains("3g|umts|cdma|hs").any() or (is_unsaid and not is_narrow):
        raise rows.error(
            f"nothing says what {header} measures.",
            rows.fix("For the RSRP that a phone shows on 4G and 5G", {"rsrp_dbm": header}),
            rows.fix("For the power over the whole band, as on 2G or LoRa", {"signal_dbm": header}),
        )
    kind = "rsrp_dbm" if is_lte.any() else "signal_dbm"
    rows.set_values(kind, rows.values(name).fillna(rows.numbers(kind)).array)
    rows.used[kind] = rows.used.pop(name)


def _take_off_noise(rows: Layer) -> None:
    """Subtract the noise from an RSSI, which is flat where a packet is weaker than the noise."""
    if not {"snr_db", "signal_dbm"} <= rows.used.keys():
        return
    header, rssi_dbm = rows.used["signal_dbm"], rows.values("signal_dbm")
    snr_db = rows.values("snr_db")
    under = (snr_db < _UNDER_NOISE_DB) & rssi_dbm.notna()
    # Some drivers add a negative SNR themselves, and their RSSI then goes on falling with it.
    is_falling = (
        under.sum() >= _FEWEST_UNDER_NOISE
        and rssi_dbm[under].cov(snr_db[under]) > 0.7 * snr_db[under].var()
    )
    if "snr_db" not in rows.options.columns and (is_falling or plain(header) == "signal_dbm"):
        rows.note(f"{header} is taken to be free of noise, so {rows.used.pop('snr_db')} is unused.")
        return
    noise_db = 10 * np.log10(1 + 10 ** (-snr_db / 10))
    rows.set_values("signal_dbm", (rssi_dbm - noise_db.fillna(0)).array)
    rows.note(f"the noise is taken off {header}, by {rows.used['snr_db']}.")


def _refuse_power_steps(rows: Layer) -> None:
    header, power_dbm = rows.used.get("power_dbm", ""), rows.numbers("power_dbm").dropna()
    is_steps = len(power_dbm) and power_dbm.isin(_LORAWAN_POWER_STEPS).all()
    if is_steps and is_guessed(rows, "power_dbm") and "dbm" not in plain(header):
        raise rows.error(
            f"{header} holds whole numbers from 0 to 7, like LoRaWAN's steps of 2 dB down from the "
            "highest power. Give the power itself in dBm.",
            rows.fix("If this is it", {"power_dbm": header}),
        )
