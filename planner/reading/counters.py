"""This module reads an operator's traffic counters, which have a row for each cell and time."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Floats
from planner.core.errors import unknown_name
from planner.core.fields import Field
from planner.core.messages import Fix, Message
from planner.core.units import Unit, unit_named
from planner.core.wording import count, name_some, number, time_of_day
from planner.reading import fills
from planner.reading.attributes import account_for_columns, read_fields
from planner.reading.cells import as_text, loose_numbers
from planner.reading.formats import open_layer
from planner.reading.headers import (
    free_headers,
    given_columns,
    list_columns,
    only_one,
    plain,
    words_of,
)
from planner.reading.inputs import Inputs
from planner.reading.joins import join_cells, name_the_column
from planner.reading.layer import HEADER, Layer, Log
from planner.reading.options import COUNTERS, ReadOptions
from planner.reading.quantities import read_quantity, stated_unit
from planner.reading.selection import apply_where
from planner.reading.settings import CounterSettings
from planner.reading.times import DAY_S, intervals_s, on_the_tick, read_times

# A report may have scaled an overflow from bytes to its own unit.
_OVERFLOWS = [each / 1000**power for each in fills.OVERFLOWS for power in range(4)]
_FILLS = (*fills.NEGATIVE, 65_535, *fills.NINES, *_OVERFLOWS)
_RATE = Field("traffic_mbps", "The cell's mean downlink traffic", at_least=0, no_reading=_FILLS)
_VOLUME = replace(_RATE, name="traffic_mb", help="Its downlink volume in one interval")
_INTERVAL = Field(
    "interval_s",
    "How long the row was counted for [until the cell's next]",
    optional=True,
    above=0,
    at_most=DAY_S,
    aliases=("period_s", "granularity_s", "granularity_period_s", "duration_s"),
    resembles=r"^(period|granularity|duration|interval|rop|gp)\b",
    other_units=("min",),
)
_HEADERS = {
    "time": r"((period|interval)_)?(start_?|begin_?|result_?|date_?)?time(_?stamp)?(_utc|_local)?"
    r"|(period_|interval_)?start|hour(_id)?|ts|zeit(stempel)?|uhrzeit|hora|heure|(开始)?时间",
    "end": r"((period|interval)_)?(end|stop)(_?(date_?)?time(_?stamp)?)?(_utc|_local)?|结束时间",
    "date": r"date(_id)?|day|datum|fecha|jour|日期",
    "availability": r"(?!.*(un|not?)_?avail).*(avail|(?<!不)可用).*",
    "part": r"(qci|5qi|plmn|mnc|operator|slice|s_?nssai|bearer|service)(_?(id|name|type|class))?",
}
_KEYS = ("cell", "traffic", *_HEADERS, _INTERVAL.name)
_VOLUMES = r"\bvol|payload|\bdata\b|bytes|流量"
_SPEEDS = r"throughput|\bt(hr?p|put|hput)\b|吞吐|速率"
_DOWNLINK = r"\bdl|dl\b|\bdown|下行|descend|bajada|abwarts"
_UPLINK = r"\bul(?!t)|ul\b|\bup(link|load|stream)?\b|上行|montant|\bascend|subida|aufwarts"
_NOT_A_CELLS_TRAFFIC = (
    r"\b(users?|ue|subscriber|ip|max\w*|peak)\b.*(throughput|t(hr?p|put)|speed|rate|bps|bit s)"
    r"|(throughput|t(hr?p|put)|speed|rate)\b.*\b(user|ue|max\w*|peak)\b|用户.*(速率|吞吐)|感知"
    r"|\b(speed|capacity|time|prb|ratio|share)\b|(ue|ip)thp|usuario|utilisateur|utente|nutzer"
    r"|vo ?(lte|nr|ip)|voice|video|signall?ing|retrans|\b(srb|ims|gbr|qci|5qi)\b"
)
"""The speed of one download, or the highest of an interval, is far above what the cell carries.

One service's volume is far below it.
"""
_WHOLE = r"(?i)all|totals?|sum|dl|down.*|合计|下行"
_MOST_MBPS = 20_000
"""This is the peak rate that IMT-2020 asks of one cell."""
_TIME = ["cell", "day", "second"]

UnitRule = Callable[[str, Unit | None], Unit]
"""A `UnitRule` returns the traffic's unit, from its header and any stated unit, or raises."""


class Counters(NamedTuple):
    """`Counters` holds each cell's typical traffic in each period of a day."""

    start_minutes: list[float]
    """Each period starts this long after the midnight before the first."""
    traffic_mbps: Floats
    """Its shape is (periods, cells)."""
    is_counted: Flags


def read_counters(inputs: Inputs, unit_rule: UnitRule, log: Log) -> Counters:
    """Average each cell's traffic in each period of each day, and take a percentile of days."""
    settings, cell_ids = CounterSettings.of(inputs.settings), inputs.sites["id"]
    layer = _open(settings, inputs.reading, log)
    rows = _read_rows(layer, inputs.sites, unit_rule)
    period_s = max(1, round(3600 * settings.period_hours))
    rows = _in_mbps(layer, _each_time_once(layer, rows), period_s)
    rows["slot"] = (rows["second"] // period_s).astype(int)
    known = rows.dropna(subset="mbps").eval("mbit = mbps * interval_s")
    sums = known.groupby(["slot", "cell", "day"])[["mbit", "interval_s"]].sum()
    daily = (sums["mbit"] / sums["interval_s"]).groupby(["slot", "cell"])
    typical = daily.quantile(settings.percentile / 100).unstack()

    slots = _slots_in_order(typical.index.to_numpy(), round(DAY_S / period_s))
    typical = typical.reindex(slots % round(DAY_S / period_s), columns=range(len(cell_ids)))
    is_counted = typical.notna().any().to_numpy()
    _report_missing_rows(layer, known, cell_ids, period_s)
    minutes = " or ".join(number(each / 60) for each in np.unique(known["interval_s"]))
    moment = "start" if "time" in layer.used else "end"
    summary = (
        f"Read the counters of {count(int(is_counted.sum()), 'cell')} on "
        f"{count(known['day'].nunique(), 'day')} from {layer.name}. {account_for_columns(layer)} "
        f"Each time is taken as the {moment} of {minutes} minutes, and a period gets percentile "
        f"{number(settings.percentile)} of its days."
    )
    log.notes.append(Message(summary, subject=COUNTERS))
    traffic_mbps = _fill_periods(layer, typical, rows, cell_ids, period_s)
    return Counters((slots * period_s / 60).tolist(), traffic_mbps, is_counted)


def _open(settings: CounterSettings, reading: ReadOptions, log: Log) -> Layer:
    """Open the file, with the headers that `counter_columns` and the option `columns` name."""
    options = reading.for_file(COUNTERS)
    # A header may hold a comma, so only one that comes before a key parts two entries.
    entries = re.split(r",(?=\s*\w+\s*=)", settings.counter_columns or "")
    parts = (entry.partition("=") for entry in entries if entry)
    columns = {key.strip(): header for key, _, header in parts} | dict(options.columns)
    for key in columns.keys() - _KEYS:
        raise unknown_name("column of the counters", key, _KEYS)
    sheet = options.layer if options.layer_is_own else None
    options = replace(options, columns=columns, layer=sheet)
    layer = open_layer(str(settings.counters), options, log)
    apply_where([layer], reading)
    return layer


def _read_rows(layer: Layer, sites: pd.DataFrame, unit_rule: UnitRule) -> pd.DataFrame:
    """Return `cell` (a row of the sites), `day`, `second`, `traffic` and what else rows state."""
    names = join_cells(layer, "cell", sites["id"], sites)
    if names is None or not names.isin(sites["id"]).any():
        seen = "" if names is None else f" ({name_some(names.dropna().unique(), 3)})"
        raise layer.error(
            f"none of its cells{seen} is among the sites. ",
            name_the_column(layer, "cell", sites["id"]),
            Fix("If another column of the sites holds those names", columns={"sites.id": HEADER}),
        )
    layer.places = layer.places.assign(name=names.array)
    layer.reject(names.isna(), f"its {layer.used['cell']} is empty")
    find_time_headers(layer)
    read_fields(layer, [replace(_INTERVAL, is_set="end" in layer.used)])
    field = _read_traffic(layer, unit_rule)
    days, seconds = read_times(layer, "time" if "time" in layer.used else "end")
    interval_s = layer.numbers("interval_s")
    if {"time", "end"} <= layer.used.keys() and "interval_s" not in layer.used:
        interval_s[:] = (read_times(layer, "end")[1] - seconds) % DAY_S
    names, traffic = layer.places["name"], layer.values(field.name).to_numpy(float, copy=True)
    stated = layer.table.reindex(columns=[layer.used.get("availability")]).iloc[:, 0]
    available = loose_numbers(as_text(stated).str.strip("% "))
    traffic[np.isnan(traffic) & (available == 0)] = 0
    cell = pd.Index(sites["id"]).get_indexer(names)
    if (unknown := cell < 0).any():
        strangers = names[unknown].unique()
        share = np.nansum(traffic[unknown]) / (np.nansum(traffic) or 1)
        layer.warn(
            f"left out {count(len(strangers), 'cell')} not among the sites, with {share:.1%} of "
            f"the traffic: {name_some(strangers)}."
        )
    if np.isnan(traffic[~unknown]).all():
        raise layer.error(f"{layer.used['traffic']} has no value for any of the sites.")
    if (blank := np.isnan(traffic) & ~unknown).any():
        layer.warn(f"{layer.used['traffic']} has no value in {layer.name_rows(blank)}.")
    rows = pd.DataFrame({"cell": cell, "day": days, "second": seconds, "traffic": traffic})
    rows = rows.assign(interval_s=interval_s.where(interval_s > 0).to_numpy(), is_up=available > 0)
    rows = rows[~unknown]
    return rows.assign(second=on_the_tick(rows), is_volume=field is _VOLUME)


def find_time_headers(layer: Layer) -> None:
    """Record the columns of the time and of what divides a count. Stop if there is no time."""
    for key, pattern in _HEADERS.items():
        found = [header for header in free_headers(layer) if re.fullmatch(pattern, plain(header))]
        if found := given_columns(layer, key) if key in layer.options.columns else found:
            layer.used[key] = only_one(layer, key, found) if key in ("time", "date") else found[0]
    # Beside a time, `Period` is the interval's length.
    periods = [header for header in free_headers(layer) if plain(header) == "period"]
    if "end" in layer.used and "time" not in layer.used:
        return
    if "time" not in layer.used and (periods or "date" in layer.used):
        layer.used["time"] = periods[0] if periods else layer.used.pop("date")
    if "time" not in layer.used:
        fix = layer.fix("To name it", {"time": HEADER})
        raise layer.error(f"found no column for the time. {list_columns(layer)}", fix)
    hours = loose_numbers(as_text(layer.table[layer.used["time"]]).drop_duplicates())
    if (hours.min(), hours.max()) == (1, 24):  # Hour 1 ends at 01:00.
        layer.used["end"] = layer.used.pop("time")


def traffic_unit(header: str, stated: Unit | None) -> Unit | None:
    """Return the rate or volume that is `stated`, or else that any word of a header names."""
    if re.search("(?i)[ _]b$", header):  # In `demand_b` and `Node B`, the letter is no unit.
        stated = None
    units = (stated, *map(unit_named, re.findall(r"[^\s_.,()]{2,}", header)))
    return next((unit for unit in units if unit and unit.dimension in ("rate", "data")), None)


def _read_traffic(layer: Layer, unit_rule: UnitRule) -> Field:
    """Read the cells' downlink traffic, and return whether that is the `_RATE` or the `_VOLUME`."""
    units = {each: traffic_unit(each, stated_unit(layer, each)) for each in layer.table}
    header = next(iter(given_columns(layer, "traffic")), None) or _find_traffic(layer, units)
    unit = units[header]
    # Of two speeds that differ only in their direction, one often states the unit for both.
    for twin in free_headers(layer) if unit is None and _says(header, _SPEEDS) else ():
        if _says(twin, _UPLINK) and _says(twin, _SPEEDS) and (unit := units[twin]):
            layer.note(f"{header} is taken to be in {unit.name}, like {twin}.")
            break
    unit = unit_rule(header, unit)
    field = _VOLUME if unit.dimension == "data" else _RATE
    columns = {**layer.options.columns, field.name: f"{header} [{unit.name}]"}
    options, layer.options = layer.options, replace(layer.options, columns=columns)
    read_quantity(layer, field, header)
    layer.options, layer.used["traffic"], layer.converted["traffic"] = options, header, unit.name
    return field


def _says(header: str, pattern: str) -> bool:
    return bool(re.search(pattern, words_of(header)))


def _find_traffic(layer: Layer, units: Mapping[str, Unit | None]) -> str:
    spare = free_headers(layer)
    found = [h for h in spare if units[h] or _says(h, f"traf+ic|demand|{_VOLUMES}|{_SPEEDS}")]
    found = found or (spare if len(spare) == 1 else [])
    others = [
        header
        for header in found
        if _says(header, _NOT_A_CELLS_TRAFFIC)
        or (_says(header, _UPLINK) and not _says(header, _DOWNLINK))
    ]
    if not (found := [header for header in found if header not in others]):
        why = "The uplink, a peak, one service or one user's speed is not that"
        why = f"{why}: {name_some(others)}. " if others else ""
        raise layer.error(
            f"found no column for each cell's downlink traffic. {why}"
            f"{list_columns(layer)} Export the downlink's volume.",
            layer.fix("If it is there", {"traffic": HEADER}),
        )
    # A throughput is often taken over the busy time only, so a volume is the surer figure.
    preferences: tuple[Callable[[str], Any], ...] = (
        lambda h: unit.dimension == "data" if (unit := units[h]) else _says(h, _VOLUMES),
        lambda h: _says(h, _DOWNLINK) and not _says(h, _UPLINK),
    )
    for is_better in preferences:
        found = list(filter(is_better, found)) or found
    return only_one(layer, "traffic", found)


def _each_time_once(layer: Layer, rows: pd.DataFrame) -> pd.DataFrame:
    """Add up the rows that divide a cell's traffic, and count those that repeat it once."""
    if not rows.duplicated(_TIME).any():
        layer.used.pop("part", None)
        return rows.sort_values(_TIME)
    text = pd.DataFrame({h: as_text(layer.table[h]).array for h in layer.table}).loc[rows.index]
    if (copies := text.duplicated()).any():
        layer.note(f"{count(int(copies.sum()), 'row')} listed again; each counts once.")
        rows, text = rows[~copies], text[~copies]
    part = layer.used.get("part", "")
    is_added = part and (
        "part" in layer.options.columns or not text[part].str.fullmatch(_WHOLE).any()
    )
    rows = rows.assign(part=text[part].fillna("") if is_added else "")
    again = rows.duplicated([*_TIME, "part"], keep=False)
    if again.groupby(rows["cell"]).mean().max() > 0.5:
        raise layer.error(_why_repeated(layer, rows[again], text[again]))
    if again.any():
        where = layer.name_rows(rows.index[rows.duplicated([*_TIME, "part"])])
        layer.warn(f"a cell and time come again, unalike, in {where}. The higher counts.")
    parts = rows.groupby([*_TIME, "part"]).max().groupby(_TIME)
    most, total, size = (parts["traffic"].agg(how) for how in ("max", "sum", "count"))
    is_judged = (size > 2) & (total > 0)
    if is_judged.any() and np.isclose(2 * most, total, rtol=0.01)[is_judged].mean() > 0.9:
        layer.note(f"one value of {part} holds the sum of the others, so it counts alone.")
        return parts.max().reset_index()
    if is_added:
        layer.note(f"the rows of one cell and time are added up over {part}.")
    return parts.max().assign(traffic=parts["traffic"].sum(min_count=1)).reset_index()


def _why_repeated(layer: Layer, rows: pd.DataFrame, text: pd.DataFrame) -> str:
    """Name the column of fewest values that tells such rows apart, and what to do with it."""
    cause = "most times have several rows for one cell"
    spare = {*free_headers(layer), layer.used.get("part")}
    for header in (each for each in text.nunique().sort_values().index if each in spare):
        if rows.assign(other=text[header]).duplicated([*_TIME, "part", "other"]).any():
            continue
        values = text[header].dropna().drop_duplicates()
        whole = values[values.str.fullmatch(_WHOLE)]
        where = f"{COUNTERS}.{header}={[*whole, *values][0]}"
        return Message(
            f"{cause}, by {header} ({name_some(values)}).",
            "" if len(whole) else layer.fix("If they divide the cell's traffic", {"part": header}),
            Fix("If one holds all of the downlink's, to keep it alone", where=where),
        )
    return f"{cause}, and no column tells them apart. Export one row for each cell and time."


def _in_mbps(layer: Layer, rows: pd.DataFrame, period_s: int) -> pd.DataFrame:
    """Give each row its `interval_s` and its `mbps`."""
    interval_s = rows["interval_s"].fillna(intervals_s(rows, period_s))
    if DAY_S % period_s or (period_s % interval_s).any():
        least_s = np.lcm.reduce(interval_s.unique().round().astype(int))
        raise layer.error(
            f"its times are {number(interval_s.max() / 60)} minutes apart, and a period must be a "
            "multiple of that which divides a day.",
            Fix("For the shortest", settings={"period_hours": float(f"{least_s / 3600:g}")}),
        )
    mbps = rows["traffic"].mask(rows["is_volume"], 8 * rows["traffic"] / interval_s)
    if mbps.max() > _MOST_MBPS and "traffic" not in layer.options.columns:
        header = layer.used["traffic"]
        raise layer.error(
            f"{header} comes to {number(mbps.max(), 3)} Mbit/s in one cell, which is more than any "
            "carries. Empty the cells that stand for no value, or check the unit.",
            layer.fix("If it is right", {"traffic": header}),
        )
    if "time" not in layer.used:
        days_back, second = divmod(rows["second"] - interval_s, DAY_S)
        rows = rows.assign(day=rows["day"] + days_back, second=second)
    return rows.assign(interval_s=interval_s, mbps=mbps)


def _slots_in_order(seen: Floats, per_day: int) -> Floats:
    """Return the periods, starting after the longest gap, so that a night stays in one piece."""
    gaps = np.diff(seen, prepend=seen[-1] - per_day)
    first = int(gaps.argmax())
    # A lone period with no rows is a gap in a whole day.
    if gaps[first] <= 2 and len(seen) >= 0.9 * per_day:
        return np.arange(float(per_day))
    return seen[first] + np.arange(per_day - gaps[first] + 1)


def _fill_periods(
    layer: Layer, typical: pd.DataFrame, rows: pd.DataFrame, cell_ids: pd.Series, period_s: int
) -> Floats:
    """Give a value to each of a counted cell's periods that has none on any day."""
    empty = typical.isna() & typical.notna().any()
    days = rows.groupby("cell")["day"].nunique().reindex(typical.columns)
    is_up = rows.groupby(["slot", "cell"])["is_up"].any().unstack().reindex_like(typical).eq(True)
    # A cell that is silent at the same time of every day, while others count, is already asleep.
    slot_days = rows.dropna(subset="mbps").groupby("slot")["day"].nunique()
    has_days = slot_days.reindex(typical.index) > 1
    asleep = empty & (days > 1) & ~is_up & has_days.to_numpy()[:, None]
    for flags, outcome in (
        (asleep, "Those cells are taken to be off then, with no traffic."),
        (empty & ~asleep, "Each is given its cell's busiest period."),
    ):
        names = [
            f"{cell_ids.iloc[cell]} at {time_of_day(typical.index[period] * period_s / 60)}"
            for cell, period in np.argwhere(flags.T)
        ]
        if names:
            layer.warn(f"no day has a value for {name_some(names)}. {outcome}")
    return typical.mask(asleep, 0.0).fillna(typical.max()).fillna(0.0).to_numpy()


def _report_missing_rows(
    layer: Layer, rows: pd.DataFrame, cell_ids: pd.Series, period_s: int
) -> None:
    hours = rows.groupby("cell")["interval_s"].sum() / 3600
    if len(missing := (hours.max() - hours)[hours < hours.max()].sort_values(ascending=False)):
        names = (f"{cell_ids.iloc[cell]} ({number(gap, 3)} h)" for cell, gap in missing.items())
        layer.warn(f"values are missing for {name_some(names)}. Each is a gap, and not a zero.")
    days_seen = rows.groupby("slot")["day"].nunique()
    if len(thin := days_seen[days_seen < days_seen.max() - 1]):
        names = (time_of_day(slot * period_s / 60) for slot in thin.index)
        layer.warn(f"on several days, no cell has a value at {name_some(names)}.")
