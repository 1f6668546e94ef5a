"""This module finds the columns that hold the position, by their headers and by their values."""

import re
from itertools import combinations, product

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.core.messages import Message
from planner.reading.angles import LETTERS, degree_columns, parse_angle, stem
from planner.reading.cells import MINUS_SIGNS, as_text, loose_numbers, sample
from planner.reading.crs import calls_northing_x, parse_crs
from planner.reading.formats.shapes import WKT_START
from planner.reading.headers import (
    PAIR_KEYS,
    find_column,
    free_headers,
    heading,
    list_columns,
    only_one,
    plain,
    split_header,
    usual_names,
)
from planner.reading.layer import HEADER, Layer

_DECIMAL = r"[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"
_ANGLE = r"[+-]?\d[\d.,\s°º˚'′’\"″”:dms-]*?"
_SIDE = "(?:North|South|East|West|[NSEW])"
# After its name, a value runs to the next name or to the end.
_VALUE = r"""['"]?\s*[:=]\s*['"]?(.+?)['"]?\s*(?:[;})]|$|[,&\s]\s*['"]?[^\W\d]\w*['"]?\s*[:=])"""
_KEYED = {
    "lon": rf"(?i)\b_?(?:lon|lng|long|longitude|x){_VALUE}",
    "lat": rf"(?i)\b_?(?:lat|latitude|y){_VALUE}",
}
# Two numbers: with letters, with points (perhaps after an address, or before a height), with
# decimal commas, or in degrees and minutes.
_PAIRS = (
    rf"^[(\[]?({_ANGLE}{_SIDE})[\s,;/]*({_ANGLE}{_SIDE})[)\]]?$",
    rf"^[(\[]?([NSEW]\s*{_ANGLE})[\s,;/]*([NSEW]\s*{_ANGLE})[)\]]?$",
    r"^[(\[]?([+-]?\d+,\d+)(?:\s*[;/|]\s*|,?\s+)([+-]?\d+,\d+)[)\]]?$",
    rf"(?:^(?:geo:)?|[(\[]\s*)['\"]?({_DECIMAL})['\"°]?(?:\s*[,;/|]\s*|\s+)['\"]?({_DECIMAL})['\"°]?"
    rf"(?:[,\s]+{_DECIMAL})?\s*[)\]]?$",
    r"^([+-]?\d+°[^,;]*)[,;]\s*([+-]?\d+°[^,;]*)$",
)
_SHAPE = (
    rf"(?is)(SRID=\d+;)?{WKT_START}"
    r"|(\\x|0x)?(010[1-7ac]0000|01e[9b-f]03|00[2468ace0]000000[1-7])[0-9a-f]{32}"
    r"|\{.*['\"]coordinates['\"]\s*:"
)
SQUARE_ID = r"(?i)^(?:CRS(?P<epsg>\d+)RES)?(?P<side>\d+)(?P<unit>k?m)(?:N\d+E|E\d+N)\d+$"
"""This matches a statistical square, such as `CRS3035RES1000mN2900000E4300000`."""
_CORNER = re.compile(r"ll|llc|corner|min|[xy]min|min[xy]|left|bottom|sw|[xy]ll\w*")
_GRID_WORDS = {
    "x": re.compile(
        r"[xew]|(ea|we)st\w*|ost\w*|rechts\w*|este?|x(coord|koord|utm|pos)\w*|\w*(ord|utm)x"
    ),
    "y": re.compile(r"[yns]|south\w*|nor[dt]\w*|hoch\w*|y(coord|koord|utm|pos)\w*|\w*(ord|utm)y"),
}


def _values(layer: Layer, header: str) -> Floats:
    """Return the first cells as numbers or angles, with NaN where they are neither."""
    text = sample(layer, header)
    angles = [(parse_angle(cell[:40]) or [np.nan])[0] for cell in text]
    return np.where(np.isnan(numbers := loose_numbers(text)), angles, numbers)


def holds_degrees(layer: Layer, pair: dict[str, str]) -> bool:
    """Return whether most values in a pair of columns are small enough to be degrees."""
    columns = [np.abs(_values(layer, header)) for header in pair.values()]
    is_grid = "x" in pair and _is_length(pair["x"])
    return not is_grid and all(2 * (values <= 360).sum() > len(values) for values in columns)


def find_pair(layer: Layer, given: set[str], *, keep_grid: bool = False) -> dict[str, str] | None:
    """Return the headers of `lon` and `lat`, or of `x` and `y`, or None if there are none.

    Degrees under any name come before a grid of no known CRS, unless that is to be kept.
    """
    pairs = [("lon", "lat"), ("x", "y")]
    crs = layer.options.crs
    if given & {"x", "y"} or (layer.options.on_local_plane and not given):
        pairs.reverse()
    found = ({key: h for key in keys if (h := _axis_column(layer, key))} for keys in pairs)
    pair = next((each for each in found if len(each) == 2), None)
    if given or (pair and ("lon" in pair or crs or keep_grid or holds_degrees(layer, pair))):
        return pair
    named = _named_pairs(layer)
    is_clear = len(named) == 1 and all(split_header(h).is_clear for h in named[0].values())
    if is_clear and not pair:
        return named[0]
    if len(named) == 1 and holds_degrees(layer, named[0]) and (pair or not shape_column(layer)):
        return named[0]
    return pair


def _axis_column(layer: Layer, key: str) -> str | None:
    """Return a coordinate's header, which for x and y may state any unit of length."""
    if (header := find_column(layer, key)) or key in LETTERS or key in layer.options.columns:
        return header
    names = (key, *usual_names(key, layer.role))
    fits = [h for h in free_headers(layer) if plain(heading(h).name) in names and _is_length(h)]
    return only_one(layer, key, fits) if fits else None


def _is_length(header: str) -> bool:
    unit = heading(header).unit
    return unit is not None and unit.dimension == "length"


def _named_pairs(layer: Layer) -> list[dict[str, str]]:
    """Return pairs of headers such as `GPS Lon` and `Site Latitude`, or `Sitelng` and `Sitelat`."""
    lons, lats = (degree_columns(layer, key) for key in LETTERS)
    pairs = [pair for pair in product(lons, lats) if stem(pair[0]) == stem(pair[1])]
    clear = ([h for h in each if split_header(h).is_clear] for each in (lons, lats))
    return [{"lon": lon, "lat": lat} for lon, lat in pairs or product(*clear)]


def shape_column(layer: Layer) -> str | None:
    """Return the column of WKT, hexadecimal WKB or GeoJSON, if there is one."""
    holders = (h for h in layer.table if sample(layer, h)[:5].str.match(_SHAPE).any())
    return find_column(layer, "wkt") or next(holders, None)


def square_column(layer: Layer) -> str | None:
    """Return the column of ids of the smallest grid squares, unless the rows lie elsewhere.

    A file of masts or of addresses may name the square that each one is in.
    """
    holders = [h for h in layer.table if sample(layer, h)[:5].str.match(SQUARE_ID).any()]
    if not holders or shape_column(layer):
        return None
    header = max(holders, key=lambda header: as_text(layer.table[header]).nunique())
    pair, square = find_pair(layer, set()), sample(layer, header).iloc[0]
    numbers = (sample(layer, h).iloc[:1] for h in (pair or {}).values())
    corner = {digits.strip("0") for digits in re.findall(r"(?i)[NE](\d+)", square)}
    is_corner = all(cell.str.strip("0.").isin(corner).all() for cell in numbers)
    return header if is_corner else None


def _halves(text: pd.Series) -> pd.DataFrame:
    """Split each cell into its two coordinates. If they are named, the longitude comes first."""
    text = text.str.replace(MINUS_SIGNS, "-", regex=True)
    halves = pd.DataFrame({at: text.str.extract(_KEYED[k])[0] for at, k in enumerate(LETTERS)})
    halves["is_named"] = halves.notna().all(axis=1)
    for form in _PAIRS:
        if (left := halves[[0, 1]].isna().any(axis=1) & text.notna()).any():
            halves.loc[left, [0, 1]] = text[left].str.extract(form)
    return halves


def _holds_pairs(layer: Layer, header: str) -> bool:
    text = sample(layer, header)
    # `1,5` is one number, and `3/4` no position.
    text = text[text.str.contains(r"(?s)\d[.,°].*\d[.°]|\d,\d.*\d,\d|[:=NS]|\d\.\d+\D+\d")]
    text = text[~text.str.match(_SHAPE)]
    return bool(2 * _halves(text)[1].notna().sum() > len(sample(layer, header)))


def split_one_column(layer: Layer, *, required: bool) -> dict[str, str] | None:
    """Make two columns of one that holds both coordinates, and name them."""
    order = next((key for key in PAIR_KEYS if layer.options.columns.get(key)), None)
    header = find_column(layer, order) if order else shape_column(layer)
    if not order:
        among = [header] if header and len(sample(layer, header)) else layer.table
        holders = [h for h in among if _holds_pairs(layer, h)]
        if len(holders) != 1 or not required:
            return None
        header = holders[0]
    assert header is not None
    text = as_text(layer.table[header])
    halves = _halves(text)
    order = order or ("lonlat" if halves["is_named"].any() else _order(layer, header, halves))
    turned = ~halves["is_named"] & (order == "latlon")
    turned = (turned | halves[0].str.contains("[NS]")) & ~halves[1].str.contains("[NS]")
    pair = {key: f"{header} ({key})" for key in LETTERS}
    lon, lat = halves[0].mask(turned, halves[1]), halves[1].mask(turned, halves[0])
    layer.table = layer.table.assign(**{pair["lon"]: lon, pair["lat"]: lat})
    layer.note(f"positions are from '{header}'.")
    layer.reject(
        text.notna() & (lon.isna() | lat.isna()),
        lambda at: f"{header} is '{text.iloc[at][:60]}', not a position",
    )
    return pair


def _order(layer: Layer, header: str, halves: pd.DataFrame) -> str:
    """Return `lonlat` or `latlon`, by the letters, the header, or the size of the values."""
    name = plain(header)
    if halves[0].str.contains("[NSEW]").any() or re.search("(lon|lng).*lat|经.*纬|^x_?y$", name):
        return "lonlat"
    if re.search("lat.*(lon|lng)|纬.*经", name) or sample(layer, header).str.match("geo:").all():
        return "latlon"
    first, second = (np.abs(loose_numbers(halves[at].dropna())) for at in (0, 1))
    beyond = [((each > 90) & (each <= 360)).mean() > 0.5 for each in (first, second)]
    if sum(beyond) == 1:
        return "lonlat" if beyond[0] else "latlon"
    raise layer.error(
        f"{header} holds positions such as '{sample(layer, header).iloc[0]}', in an unknown order.",
        layer.fix("If the latitude comes first", {"latlon": header}),
        layer.fix("If the longitude (or x) does", {"lonlat": header}),
    )


def no_positions(layer: Layer) -> InputError:
    """Return the error for a file with no positions, with fixes for the likeliest columns."""
    likely, aside = _other_positions(layer) or likely_pairs(layer), ""
    crs = parse_crs(layer.options.crs) if layer.options.crs else None
    if crs and calls_northing_x(crs) and likely and "x" in likely[0].get("x", "").lower():
        likely = [{"x": likely[0]["y"], "y": likely[0]["x"]}, likely[0]]
        aside = " In these options x is the easting, although this CRS calls its northing X."
    advice: str = Message(_advise(layer, likely), aside) or Message(
        list_columns(layer),
        layer.fix("To name them", dict.fromkeys(LETTERS, HEADER)),
        "A plan on a table of links needs none.",
    )
    headers = list(likely[0].values()) if likely else []
    if headers and all(any(map(_CORNER.fullmatch, split_header(h).words)) for h in headers):
        advice = (
            f"{' and '.join(headers)} look like corners of squares. Add half a side to each, and "
            f"call those centres {' and '.join(likely[0])}."
        )
    return layer.error("found no positions (geometry, lon and lat, x and y, or WKT). ", advice)


def report_degrees(layer: Layer, grid: dict[str, str]) -> None:
    """Warn if a file is read on a grid of no known CRS, although it may also hold degrees."""
    if advice := _advise(layer, _other_positions(layer)):
        layer.warn(f"{' and '.join(grid.values())} have no CRS, but it may hold degrees. ", advice)


def _other_positions(layer: Layer) -> list[dict[str, str]]:
    pairs = [pair for pair in _named_pairs(layer) if holds_degrees(layer, pair)]
    whole = (_values(layer, h) % 1 == 0 for pair in pairs[:-1] for h in pair.values())
    if len(pairs) in (2, 3) and all(map(np.all, whole)):  # lat1, lat2, lat3
        return [{key: "+".join(pair[key] for pair in pairs) for key in LETTERS}]
    pairs += [{key: h} for h in layer.table if _holds_pairs(layer, h) for key in PAIR_KEYS]
    if (header := shape_column(layer)) and not sample(layer, header).str.contains(r"\(\d{4}").all():
        pairs.append({"wkt": header})
    return pairs


def _advise(layer: Layer, likely: list[dict[str, str]]) -> str:
    likely = likely[:4]
    headers = dict.fromkeys(header for each in likely for header in each.values())
    shown = (
        f"'{h}' ({sample(layer, h).iloc[0][:30]})" if h in layer.table else f"'{h}'"
        for h in headers
    )
    fixes = (layer.fix("Otherwise" if at else "", each) for at, each in enumerate(likely))
    return Message(f"The likeliest columns are {', '.join(shown)}.", *fixes) if likely else ""


def likely_pairs(layer: Layer) -> list[dict[str, str]]:
    """Return the two columns that look most like coordinates, in each order that fits.

    Coordinates have many digits, vary little for their size, and stand side by side.
    """
    headers, values, merit, axis = list(layer.table), {}, {}, {}
    for header in headers:
        numbers, words = _values(layer, header), split_header(header).words
        if 2 * np.isfinite(numbers).sum() <= len(numbers) or "id" in words:
            continue
        values[header] = numbers = numbers[np.isfinite(numbers)]
        size, cells = np.median(np.abs(numbers)), " ".join(sample(layer, header))
        axis[header] = {"lon": "x", "lat": "y", None: None}[split_header(header).key]
        for key, letters in zip("xy", LETTERS.values(), strict=True):
            if any(map(_GRID_WORDS[key].fullmatch, words)) or re.search(f"[{letters}]", cells):
                axis[header] = key
        decimals = sum((numbers.round(places) != numbers).any() for places in range(4))
        if axis[header] or (decimals if size <= 180 else 1e4 < size < 4e7):
            is_close = 0 < np.ptp(numbers) <= (5 if size <= 180 else size / 2)
            merit[header] = 4 * bool(axis[header]) + decimals + 3 * is_close
    best = sorted(merit, key=lambda header: -merit[header])[:8]
    large = {h: np.median(np.abs(values[h])) > 180 or _is_length(h) for h in best}
    pairs = [
        (merit[a] + merit[b] + 2 * (abs(headers.index(a) - headers.index(b)) == 1), a, b)
        for a, b in combinations(best, 2)
        if large[a] == large[b] and not (axis[a] and axis[a] == axis[b])
    ]
    if not pairs:
        return []
    _, a, b = max(pairs, key=lambda pair: pair[0])
    return [
        {"x": x, "y": y} if large[x] else {"lon": x, "lat": y}
        for x, y in ((a, b), (b, a))
        if axis[x] != "y" and axis[y] != "x" and (large[y] or np.median(np.abs(values[y])) <= 90)
    ]
