"""Traffic over time: an operator's counters, with a row for each cell and time; and a profile."""

import re
import unicodedata
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.declaration import Field
from planner.core.errors import InputError, unknown_name
from planner.core.wording import count, name_some, number, time_of_day
from planner.reading.attributes import read_fields, values_of
from planner.reading.cells import as_text, loose_numbers, sample
from planner.reading.formats import open_layer
from planner.reading.headers import list_columns, match_header, plain
from planner.reading.layer import Layer, Log
from planner.reading.options import FileOptions
from planner.reading.selection import side_file

_DAY_S = 86_400
_HEADERS = {
    "cell": r"(lte_|nr_|eutran_?)?cell_?(id|name)?|site(_?id)?|id|sector(_?id)?|eci|e?cgi|object"
    r"|zelle|celda|cellule|小区(名称|名|id)?",
    "time": r"((period|interval)_)?(start_?|begin_?|result_?|date_?)?time(_?stamp)?(_utc|_local)?"
    r"|(period_|interval_)?start|hour(_id)?|period|ts|zeit(stempel)?|uhrzeit|hora|heure|(开始)?时间",
    "date": r"date(_id)?|day|datum|fecha|jour|日期",
    "traffic": r"(.*_)?(traffic|demand|volume?|throughput|payload|[kmg]bps|mbit_?s|[kmgt]b|bytes)"
    r"(_.*)?|.*流量.*",
}
_CLOCK = re.compile(
    r"(?<![\d:+-])(?P<h>\d\d?)(?:[:h时](?P<m>\d\d?)?分?(?::(?P<s>\d\d)(?:[.,]\d+)?)?"
    r"|(?= ?[ap]\.?m)) ?(?:(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,3}[sd]t|cet|uhr)? ?(?:[+-] ?\d\d?(?::?\d\d)?)?)(?![\d:])"
)
_SPELLED_OUT = re.compile(r"(\w+\.?,? )?\d\d?\.?[ -](de )?[^\W\d]{3,}\.?[ -](de )?\d{2,4}")


class Counters(NamedTuple):
    start_minutes: list[float]
    """When each period starts, after the midnight before the first."""
    traffic: Floats
    """Periods by cells, in the file's unit. A volume is for a whole period."""
    is_counted: Flags
    header: str


@side_file()
def read_counters(
    path: str,
    cell_ids: pd.Series,
    *,
    columns: str | None,
    period_hours: float,
    percentile: float,
    is_volume: bool,
    log: Log,
) -> Counters:
    """Each cell's mean in each period of each day, and then a percentile of those across days."""
    layer = open_layer(path, FileOptions(role="counters"), log)
    headers = _find_headers(layer, columns)
    layer.options = FileOptions(role="counters", columns={"traffic": headers["traffic"]})
    read_fields(layer, [Field("traffic", "", optional=True, at_least=0)])
    rows = _known_rows(layer, headers, cell_ids)

    times_s = np.unique(rows["second"])
    period_s = max(1, round(3600 * period_hours))
    steps_s = np.diff(times_s, append=times_s[0] + _DAY_S)
    step_s = float(pd.Series(steps_s).mode().min()) if len(times_s) > 1 else period_s
    if not (_DAY_S / period_s).is_integer() or not (period_s / step_s).is_integer():
        raise layer.error(
            f"its times are {number(step_s / 60)} minutes apart, and a period must be a multiple"
            f" of that which divides a day. Set period_hours to {step_s / 3600:g} or a multiple."
        )
    rows["slot"] = (rows["second"] // period_s).astype(int)
    daily = rows.groupby(["slot", "cell", "day"])["traffic"].mean()
    typical = daily.groupby(["slot", "cell"]).quantile(percentile / 100).unstack()

    slots = _slots_in_order(typical.index.to_numpy(), round(_DAY_S / period_s))
    typical = typical.reindex(slots % round(_DAY_S / period_s), columns=range(len(cell_ids)))
    is_counted = typical.notna().any().to_numpy()
    _report_gaps(layer, rows, typical.isna().to_numpy() & is_counted, cell_ids, slots * period_s)
    traffic = typical.fillna(typical.max()).fillna(0.0).to_numpy()
    layer.note(
        f"{headers['traffic']} of {count(int(is_counted.sum()), 'cell')} on "
        f"{count(rows['day'].nunique(), 'day')}, each time taken as the start of "
        f"{number(step_s / 60)} minutes. A period gets percentile {number(percentile)} of its days."
    )
    factor = period_s / step_s if is_volume else 1.0
    return Counters(
        (slots * period_s / 60).tolist(), traffic * factor, is_counted, headers["traffic"]
    )


def _find_headers(layer: Layer, columns: str | None) -> dict[str, str]:
    headers = {}
    for key, _, wanted in (part.partition("=") for part in (columns or "").split(",") if part):
        if (key := key.strip()) not in _HEADERS:
            raise unknown_name("key in counter_columns", key, _HEADERS)
        if not (header := match_header(layer, wanted.strip())):
            raise layer.error(f"there is no column '{wanted}'. {list_columns(layer)}")
        headers[key] = header
    for key in (key for key in _HEADERS if key not in headers):
        spare = [header for header in layer.table if header not in headers.values()]
        found = [header for header in spare if re.fullmatch(_HEADERS[key], plain(header))]
        if key == "cell":
            found = [header for header in found if "cell" in plain(header)] or found
        if key == "traffic" and not found and len(spare) == 1:
            found = spare
        if len(found) > 1:
            raise layer.error(
                f"'{found[0]}' and '{found[1]}' could each be the {key}. Choose one, such as with "
                f"the setting counter_columns = '{key}={found[0]}'."
            )
        if found:
            headers[key] = found[0]
    if "time" not in headers and "date" in headers:
        headers["time"] = headers.pop("date")
    for key in (key for key in ("cell", "time", "traffic") if key not in headers):
        raise layer.error(
            f"found no column for the {key}. {list_columns(layer)} Name it with the setting "
            f"counter_columns = '{key}=HEADER'."
        )
    return headers


def _known_rows(layer: Layer, headers: dict[str, str], cell_ids: pd.Series) -> pd.DataFrame:
    """`cell` (a row of the sites), `day`, `second` of the day and `traffic`, each time once."""
    names = as_text(layer.table[headers["cell"]])
    layer.reject(names.isna(), f"its {headers['cell']} is empty")
    days, seconds = _read_times(layer, headers)
    cell = _rows_of(names, cell_ids)
    traffic = values_of(layer, "traffic").to_numpy(float)
    rows = pd.DataFrame({"cell": cell, "day": days, "second": seconds, "traffic": traffic})
    if (unknown := cell < 0).any():
        strangers = names[unknown].unique()
        if unknown.all():
            raise layer.error(
                f"none of its cells ({name_some(strangers, 3)}) is among the sites, whose ids are "
                f"like '{cell_ids.iloc[0]}'."
            )
        share = np.nansum(traffic[unknown]) / (np.nansum(traffic) or 1)
        layer.warn(
            f"left out {count(len(strangers), 'cell')} not among the sites, with {share:.1%} of "
            f"the traffic: {name_some(strangers)}."
        )
    if (blank := np.isnan(traffic) & ~unknown).any():
        layer.warn(f"{headers['traffic']} is empty in {layer.name_rows(blank)}: a gap, not a zero.")
    rows = rows[~unknown & ~blank].drop_duplicates()
    if rows.empty:
        raise layer.error(f"{headers['traffic']} has no value for any of the sites.")
    keys = ["cell", "day", "second"]
    if (again := rows.duplicated(keys)).any():
        where = layer.name_rows(np.isin(np.arange(len(layer)), rows.index[again]))
        layer.warn(f"a cell and time come again, unalike, in {where}. The higher counts.")
        rows = rows.groupby(keys, as_index=False).max()
    return rows


def _rows_of(names: pd.Series, ids: pd.Series) -> Rows:
    """Another system may spell an id in another case or width. That counts if only one id fits."""
    codes, spellings = pd.factorize(names)
    rows = pd.Index(ids).get_indexer(spellings)
    loose = pd.Series(range(len(ids)), ids.str.normalize("NFKC").str.casefold())
    loose = loose[~loose.index.duplicated(keep=False)]
    alike = loose.reindex(spellings.str.normalize("NFKC").str.casefold(), fill_value=NONE)
    return np.where(rows == NONE, alike, rows)[codes]


def _read_times(layer: Layer, headers: dict[str, str]) -> tuple[Floats, Floats]:
    """Days only tell rows apart, so it does not matter whether 01/02 is in January or February."""
    text = as_text(layer.table[headers["time"]]).fillna("")
    if "date" in headers:
        dates = as_text(layer.table[headers["date"]]).fillna("")
        clocks = text.map({each: _as_clock(each) for each in text.unique()})
        text = dates.str.replace(r"[ T]00:00(:00)?$", "", regex=True) + " " + clocks
    codes, spellings = pd.factorize(text)
    known: dict[str, object] = {}
    parsed = [_day_and_second(spelling, known) for spelling in spellings]
    layer.reject(
        np.array([each is None for each in parsed])[codes],
        lambda at: f"'{text.iloc[at]}' is not a date and time, such as 2026-03-01 14:00",
    )
    days, seconds = zip(*filter(None, parsed), strict=True)
    if len(set(days)) > 1 and not any(seconds):
        raise layer.error(f"{headers['time']} holds days but no hours, so no hour can be planned.")
    if spellings.str.contains(r"(?i)(?:z|utc|gmt)$|^1\d{9}(?:\d{3})?$").any():
        layer.note("its times are in UTC, and so are the schedule's.")
    return pd.factorize(pd.Series(days, dtype=str))[0][codes], np.array(seconds, float)[codes]


def _as_clock(text: str) -> str:
    """A time of day that stands alone may be an hour, `1430`, or a spreadsheet's share of a day."""
    if re.fullmatch(r"\d\d?", text):
        return f"{text}:00"
    if re.fullmatch(r"\d{3,4}", text):
        return f"{text[:-2]}:{text[-2:]}"
    if re.fullmatch(r"0[.,]\d{3,}", text):
        return time_of_day(1440 * float(text.replace(",", ".")))
    return re.sub(r"^(\d\d?)\.(\d\d)$", r"\1:\2", re.sub(r"^.*\d[ T](?=\d\d?:)", "", text))


def _day_and_second(spelling: str, known: dict[str, object]) -> tuple[object, float] | None:
    """By the clock as written, whatever its offset. None if it is no time."""
    text = unicodedata.normalize("NFKC", spelling).lower().strip()
    if (moment := _as_number(text)) is not None:
        return moment.date(), (moment - moment.normalize()).total_seconds()
    text = re.sub(r"(?<=\d)[t_](?=\d)", " ", _as_clock(text) if len(text) <= 5 else text)
    text = re.sub(
        r"^(\d{8}) (\d\d)(\d\d)?(?:\d\d)?(?=z?$)", lambda m: f"{m[1]} {m[2]}:{m[3] or 0:0>2}", text
    )
    text = re.sub(r"(?<=\d{4} )(\d\d?)\.(\d\d)(\.\d\d)?$", r"\1:\2", text)
    text = re.sub(r"^(\d+[-./]\d+[-./]\d+ \d\d?)$", r"\1:00", text)
    second, date = 0.0, text
    if clock := _CLOCK.search(text):
        hour, minute = int(clock["h"]), int(clock["m"] or 0)
        if hour > (12 if clock["half"] else 24) or minute > 59:
            return None
        hour = hour % 12 + 12 * (clock["half"] == "p") if clock["half"] else hour
        second = 3600 * hour + 60 * minute + int(clock["s"] or 0)
        date = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,")
    if date not in known:
        known[date] = _as_day(date) if date or not clock else "one day"
    day = known[date]
    # Exports stamp their rows a few seconds late, and may call the next midnight 24:00.
    later, second = divmod(60 * round(second / 60), _DAY_S)
    if later:
        day = day + pd.Timedelta(days=1) if hasattr(day, "year") else f"after {day}"  # type: ignore[operator]
    return None if known[date] is None else (day, second)


def _as_number(text: str) -> pd.Timestamp | None:
    """202603011400, seconds or milliseconds since 1970, or a spreadsheet's days since 1900."""
    if re.fullmatch(r"20\d{8}(\d\d){0,2}", text):
        moment = pd.to_datetime(text.ljust(14, "0"), format="%Y%m%d%H%M%S", errors="coerce")
    elif re.fullmatch(r"1\d{9}(\d{3})?", text):
        moment = pd.Timestamp(int(text[:10]), unit="s")
    elif re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        moment = pd.Timestamp("1899-12-30") + pd.Timedelta(days=float(text.replace(",", ".")))
    else:
        return None
    return None if pd.isna(moment) else moment.round("min")


def _as_day(text: str) -> object:
    text = re.sub(r"[年月]", "-", text).removesuffix("日")
    if re.fullmatch(r"[3-6]\d{4}", text):
        return (pd.Timestamp("1899-12-30") + pd.Timedelta(days=int(text))).date()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_day_first = not re.match(r"\d{4}", text)
        day = pd.to_datetime(
            text if re.search(r"\d", text) else "", dayfirst=is_day_first, errors="coerce"
        )
    if pd.isna(day):  # A month's name in another language still tells the days apart.
        return text if _SPELLED_OUT.fullmatch(text) else None
    return day.date()


def _slots_in_order(seen: Floats, per_day: int) -> Floats:
    """From the end of the longest stretch with no rows, so that a night stays in one piece."""
    gaps = np.diff(seen, prepend=seen[-1] - per_day)
    first = int(gaps.argmax())
    # A lone period with no rows is a gap in a whole day.
    if gaps[first] <= 2 and len(seen) >= 0.9 * per_day:
        return np.arange(float(per_day))
    return seen[first] + np.arange(per_day - gaps[first] + 1)


def _report_gaps(
    layer: Layer, rows: pd.DataFrame, empty: Flags, cell_ids: pd.Series, start_s: Floats
) -> None:
    ids = cell_ids.to_numpy()
    if empty.any():
        names = (
            f"{ids[cell]} at {time_of_day(start_s[period] / 60)}"
            for cell, period in np.argwhere(empty.T)
        )
        layer.warn(
            f"no day has a value for {name_some(names)}. Each is given its cell's busiest period."
        )
    time_count = len(rows[["day", "second"]].drop_duplicates())
    missing = (time_count - rows["cell"].value_counts()).sort_values(ascending=False, kind="stable")
    if len(missing := missing[missing > 0]):
        names = (f"{ids[cell]} ({gaps:,})" for cell, gaps in missing.items())
        layer.warn(f"of its {time_count:,} times, some are missing for {name_some(names)}.")
    days_seen = rows.groupby("second")["day"].nunique()
    if len(thin := days_seen[days_seen < days_seen.max() - 1]):
        names = (time_of_day(second / 60) for second in thin.index)
        layer.warn(f"on several days, no cell has a row at {name_some(names)}.")


@side_file()
def read_profile(given: str, log: Log) -> tuple[list[str] | None, Floats]:
    """Factors from a list, or from a file's last column; and any labels in its first."""
    words = pd.Series(re.split(r"[,;\s]+", given.strip(" []")))
    if not Path(given).is_file() and not np.isnan(factors := loose_numbers(words)).all():
        if not (np.isfinite(factors) & (factors >= 0)).all():
            raise InputError(f"profile must be `earth`, a file, or numbers from 0 up, not {given}.")
        return None, factors
    if not Path(given).suffix and not Path(given).exists():
        raise unknown_name("profile", Path(given).name, ["earth"])
    layer = open_layer(given, FileOptions(role="profile"), log)
    first, last = layer.table.columns[[0, -1]]
    if (
        layer.table.shape[1] > 2
        or not np.isnan(loose_numbers(pd.Series([last]))[0])
        or sample(layer, last).empty
    ):
        raise layer.error("a profile needs a header, and one column of factors after any labels.")
    layer.options = FileOptions(role="profile", columns={"factor": last})
    read_fields(layer, [Field("factor", "", at_least=0)])
    layer.reject(values_of(layer, "factor").isna(), f"its {last} is empty")
    labels = as_text(layer.table[first])
    if first != last:
        layer.reject(labels.isna() | labels.duplicated(), f"its {first} is empty or repeated")
    return None if first == last else list(labels), values_of(layer, "factor").to_numpy(float)
