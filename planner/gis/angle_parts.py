"""Minutes, seconds and hemispheres that stand in columns of their own, or in the header."""

import re

import numpy as np
import pandas as pd

from planner.gis.angles import HEMISPHERE_OF, LETTERS, MINUS_SIGNS
from planner.gis.cells import NO_VALUE, as_text, loose_numbers, sample
from planner.gis.headers import column_hint, given_columns, plain, split_header
from planner.gis.layer import Layer

_DEGREES = re.compile(r"d|dg|deg(re+s?)?|gr?|gra[du](os?|i|en|s)?|stopnie|град\w*|度")
_MINUTES = re.compile(r"mm?|mn|mins?|minut\w*|primi|мин\w*|分")
_SECONDS = re.compile(r"ss?|sc|se[ckg]s?|se[ckg][ou]nd\w*|сек\w*|秒")
_HEMISPHERE = re.compile(r"hem|hemi|h?emisf\w*|hemisph\w*|halbkugel|quadrant|半球|полушарие")
_SIGN = re.compile(r"sign[eo]?|sgn|vorzeichen")
_PACKED = re.compile(r"dms|gms|d+mm(ss)?")
_BLANK_HEADER = re.compile(r"(column|unnamed|field)_?\d+")
_WHOLE = r"\D*\d{1,3}([.,]0*)?\D*"


def _has(header: str, word: re.Pattern[str]) -> bool:
    return any(map(word.fullmatch, split_header(header).words))


def stem(header: str) -> list[str]:
    """What tells one position from another: `tx` in `TX_LAT_MIN` and in `tx_lon (W)`."""
    parts = (_DEGREES, _MINUTES, _SECONDS, _HEMISPHERE, _SIGN)
    words = [word for word in split_header(header).words if word not in HEMISPHERE_OF]
    return [word for word in words if not any(part.fullmatch(word) for part in parts)]


def degree_columns(layer: Layer, key: str) -> list[str]:
    """The columns that are named for a coordinate and hold numbers, but not its lesser parts."""
    named = [header for header in layer.table if split_header(header).key == key]
    named = [h for h in named if sample(layer, h).str.contains(r"\d").any() and not _has(h, _SIGN)]
    whole = [h for h in named if _has(h, _DEGREES) or not (_has(h, _MINUTES) or _has(h, _SECONDS))]
    # With no other latitude, `lat_s` is the south and `lat_m` is in metres.
    return whole or [h for h in named if {"m", "s"} & set(split_header(h).words)]


def join_parts(layer: Layer, pair: dict[str, str]) -> None:
    """Rewrite the columns of the longitude and the latitude so that each cell is a whole angle."""
    if len(layer) > 1 and all(_DEGREES.fullmatch(_first_word(layer, h)) for h in pair.values()):
        layer.note("the row of units below the header is ignored.")
        layer.keep(np.arange(1, len(layer)))
    parts = _find_parts(layer, pair)
    for (key, header), other in zip(pair.items(), reversed(pair.values()), strict=True):
        sides = [part for part in parts[key] if _holds_sides(layer, key, part)]
        side = _side_in_header(key, header, other)
        is_packed = _has(header, _PACKED)
        if not (parts[key] or side or is_packed):
            continue
        text = as_text(layer.table[header]).str.replace(MINUS_SIGNS, "-", regex=True)
        text = _with_fractions(layer, text, [part for part in parts[key] if part not in sides])
        if parts[key]:
            layer.note(f"{header} is read together with {', '.join(parts[key])}.")
        bare = ~text.str.contains(r"[A-Za-z]\W*$|^[A-Za-z]", na=True)
        negative = text.str.startswith("-", na=False)
        letters = _sides(layer, key, sides[0], header) if sides else pd.Series(side, text.index)
        if side and not sides:
            if negative.any() and (bare & ~negative & text.str.contains("[1-9]")).any():
                raise layer.error(
                    f"{header} names a hemisphere, but holds both signs. Make west and south "
                    f"negative, and call the column {key}."
                )
            layer.note(f"{header} is read as {'west' if key == 'lon' else 'south'}.")
        if width := _packed_width(layer, pair):
            letters = letters.mask(letters == "", negative.map(dict(enumerate(LETTERS[key])).get))
            text = text.str.lstrip("+-").str.replace(
                r"^\d+", lambda digits, width=width: digits[0].zfill(width), regex=True
            )
        elif is_packed and not np.isnan(loose_numbers(text.dropna())).any():
            layer.warn(f"{header} is read as decimal degrees. If 47.1230 is 47°12'30\", write so.")
        joined = text.mask(bare & (letters != ""), text + " " + letters)
        layer.table = layer.table.assign(**{header: joined})
        if sides and (letters == LETTERS[key][1]).any():
            layer.reject(bare & ~negative & (letters == ""), f"its {sides[0]} is empty")


def _first_word(layer: Layer, header: str) -> str:
    return "".join(word for cell in sample(layer, header)[:1] for word in split_header(cell).words)


def _find_parts(layer: Layer, pair: dict[str, str]) -> dict[str, list[str]]:
    """For each coordinate, the columns of its minutes, its seconds and its hemisphere."""
    headers = list(layer.table)
    parts = {key: _fractions(layer, key, header) for key, header in pair.items()}
    places = [headers.index(h) for key in pair for h in (pair[key], *parts[key])]
    near = headers[max(min(places) - 2, 0) : max(places) + 3]
    unnamed = {}
    for key, header in pair.items():
        own = _own_columns(layer, key, header)
        own += [h for h in headers if not split_header(h).key and _names_sides(h)]
        if sides := [h for h in own if _holds_sides(layer, key, h)]:
            parts[key].append(sides[0])
        else:
            beside = sorted(near, key=lambda h: abs(headers.index(h) - headers.index(header) - 0.5))
            unnamed[key] = next((h for h in beside if _holds_sides(layer, key, h, 1)), "")
    # S and N alone may be sí and no, or the way that an antenna faces.
    is_sure = all(unnamed.values()) and len(set(unnamed.values())) == len(unnamed)
    for key, side in unnamed.items():
        if side and is_sure:
            parts[key].append(side)
        elif side and len(given_columns(layer, key)) < 2:
            negative = LETTERS[key][1]
            is_signed = sample(layer, pair[key]).str.contains("[-NSEW]").any()
            if (_sides(layer, key, side, pair[key]) == negative).any() and not is_signed:
                hint = column_hint(layer, key, "+".join([pair[key], *parts[key], side]))
                layer.warn(f"{side} holds {negative}. If that is the hemisphere, add {hint}.")
    return {key: given_columns(layer, key)[1:] or parts[key] for key in pair}


def _names_sides(header: str) -> bool:
    letters = "".join(HEMISPHERE_OF.get(word, word.upper()) for word in split_header(header).words)
    return _has(header, _HEMISPHERE) or letters in ("NS", "SN", "EW", "WE", "EO", "OW")


def _own_columns(layer: Layer, key: str, header: str) -> list[str]:
    """The other columns that are named for this coordinate, and not for a second position."""
    rivals = [stem(h) for h in degree_columns(layer, key) if stem(h) != stem(header)]
    own = [h for h in layer.table if h != header and split_header(h).key == key]
    own = [h for h in own if all(stem(h)[: len(each) or None] != each for each in rivals)]
    axis = split_header(header).words[:1]
    if axis in (["x"], ["y"]):
        own += [h for h in layer.table if h != header and split_header(h).words[:1] == axis]
    return sorted(own, key=lambda h: stem(h) != stem(header))


def _fractions(layer: Layer, key: str, header: str) -> list[str]:
    """The minutes and the seconds: named for the coordinate, or else right after it."""
    headers, own = list(layer.table), _own_columns(layer, key, header)
    # Beside `lat_max`, or beside decimal degrees, `lat_min` is the least latitude.
    is_range = any("max" in split_header(h).words for h in own)
    if is_range or not sample(layer, header).str.fullmatch(_WHOLE).mean() > 0.5:
        return []
    found = [header]
    for unit in (_MINUTES, _SECONDS):
        after = [h for h in headers[headers.index(found[-1]) + 1 :][:1] if not split_header(h).key]
        fits = [h for h in own + after if _has(h, unit) and not _has(h, _DEGREES)]
        fits += [h for h in after if _BLANK_HEADER.fullmatch(plain(h)) and _is_sixtieths(layer, h)]
        fits = [h for h in fits if h not in found and sample(layer, h).str.contains(r"\d").any()]
        if not fits:
            break
        found.append(fits[0])
    return found[1:]


def _is_sixtieths(layer: Layer, header: str) -> bool:
    is_named = header in layer.options.columns.values()
    return not is_named and bool((np.abs(loose_numbers(sample(layer, header))) <= 60).all())


def _with_fractions(layer: Layer, text: pd.Series, fractions: list[str]) -> pd.Series:
    tail = pd.Series("", text.index, dtype="str")
    for part in reversed(fractions):
        cells = as_text(layer.table[part]).fillna("").str.replace(r"[.,]0+$", "", regex=True)
        cells = cells.mask(cells.str.lower().isin(NO_VALUE), np.where(tail == "", "", "0"))
        tail = (" " + cells + tail).str.rstrip()
    return text.str.replace(r"[.,]0+$", "", regex=True) + tail


def _letters(cell: str, key: str, header: str) -> str | None:
    """The hemispheres in a cell such as `S`, `West` or `SW`; None if it holds something else."""
    if _has(header, _SIGN) and cell in ("", "+", "1", "+1", "-", "-1"):
        return LETTERS[key][cell.startswith("-")]
    name = plain(cell)
    if re.fullmatch("[ns]_?[ew]", name):
        return name[0 if key == "lat" else -1].upper()
    return "O" if name == "o" else HEMISPHERE_OF.get(name)


def _holds_sides(layer: Layer, key: str, header: str, share: float = 0.5) -> bool:
    allowed = [*LETTERS[key], "O"] if key == "lon" else list(LETTERS[key])
    fits = [_letters(cell, key, header) in allowed for cell in sample(layer, header)]
    return bool(fits) and sum(fits) >= share * len(fits)


def _sides(layer: Layer, key: str, header: str, degrees: str) -> pd.Series:
    """Each row's letter. A cell that is none is kept, and makes its row unreadable."""
    text = as_text(layer.table[header]).fillna("")
    letters = {cell: _letters(cell, key, header) or cell for cell in text.unique()}
    # O is the opposite of the other letter in the column, or in its header.
    seen = {*letters.values(), *map(HEMISPHERE_OF.get, split_header(header).words)}
    if len(sides := seen & {"E", "W"} or ({"E"} if plain(degrees) == "longitud" else set())) == 1:
        letters |= {c: "W" if "E" in sides else "E" for c, each in letters.items() if each == "O"}
    return text.map(letters).astype("str")


def _side_in_header(key: str, header: str, other: str) -> str:
    """S or W, in `Latitude (S)` or `西经`; but not in `S_LAT` beside `S_LON`, or in `Lat (N/S)`."""
    words = set(split_header(header).words) - set(split_header(other).words)
    is_legend = re.search(r"(?i)neg|minus|[(\[ ]-\w+[)\]]", header) or _has(header, _MINUTES)
    sides = {HEMISPHERE_OF.get(word) for word in words} & set(LETTERS[key])
    if key == "lon" and "o" in words and not sides:
        return "W" if "longitud" in plain(header).split("_") else "O"
    return LETTERS[key][1] if sides == {LETTERS[key][1]} and not is_legend else ""


def _packed_width(layer: Layer, pair: dict[str, str]) -> int:
    """The digits of DDDMMSS or DDDMM, whose leading zeros are often lost; 0 for plain degrees."""
    digits = sample(layer, pair["lat"]).str.extract(r"^[+-]?(\d+)(?:[.,]\d*)?(?: [NS])?$")[0]
    typical = digits.astype(float).median()
    return 7 if typical > 9_000 else 5 if typical > 360 else 0
