"""This module reads degrees, minutes, seconds and hemispheres, from one cell or from several
columns.
"""

import re
import unicodedata

import numpy as np
import pandas as pd

from planner.reading.cells import (
    FLAG_WORDS,
    MINUS_SIGNS,
    NO_VALUE,
    as_text,
    cell_text,
    loose_numbers,
    sample,
)
from planner.reading.headers import given_columns, plain, split_header
from planner.reading.layer import Layer

_HEMISPHERE_WORDS = {
    "N": "n north northern nord norte noord norden nordlich nordliche 北 北纬 北緯 "
    "с сш с_ш северная",
    "S": "s south southern sud sur sul zuid suden sudlich sudliche sudl zuider 南 南纬 南緯 "
    "ю юш ю_ш южная",
    "E": "e east eastern est este leste l ost oost osten ostlich ostliche 东 東 东经 東経 東經 "
    "в вд в_д восточная",
    "W": "w west western ouest oeste ovest westen westlich westliche westl wester 西 西经 西経 "
    "西經 з зд з_д западная",
}
HEMISPHERE_OF = {word: key for key, words in _HEMISPHERE_WORDS.items() for word in words.split()}
"""A lone O is not here: it is west in French and Spanish, but east in German and Dutch."""
LETTERS = {"lon": "EW", "lat": "NS"}
"""These are each coordinate's hemispheres, with the positive one first."""

_NUMBER = r"\d+(?:[.,]\d+)?"
_MARKS = r"[\s°˚'′’‘`´\"″”“:\-度分秒]"
_WORD = re.compile(r"[сюзв]\.\s?[шд]\.?|[^\W\d_度分秒]+", re.IGNORECASE)
# Lower-case d, m and s as units; only with the d, since a lone s means south.
_LETTER_UNITS = re.compile(
    rf"({_NUMBER})\s*(?:deg|d)\s*(?:({_NUMBER})\s*m\s*(?:({_NUMBER})\s*s)?)?"
)
_PACKED = re.compile(r"(\d{2,3})(\d{2})?(\d{2}(?:[.,]\d+)?)")
_SHAPE = re.compile(rf"{_NUMBER}(?:{_MARKS}+{_NUMBER}){{0,2}}{_MARKS}*")
# Any part may carry the sign, as in `0° -30'`. A hyphen between two parts is none.
_MINUS = re.compile(r"^-|\s-\d|-$")

_DEGREES = re.compile(r"d|dg|deg(re+s?)?|gr?|gra[du](os?|i|en|s)?|stopnie|град\w*|度")
_MINUTES = re.compile(r"mm?|mn|mins?|minut\w*|primi|мин\w*|分")
_SECONDS = re.compile(r"ss?|sc|se[ckg]s?|se[ckg][ou]nd\w*|сек\w*|秒")
_HEMISPHERE = re.compile(r"hem|hemi|h?emisf\w*|hemisph\w*|halbkugel|quadrant|半球|полушарие")
_SIGN = re.compile(r"sign[eo]?|sgn|vorzeichen")
_FLAG_HEADER = {"lon": re.compile("(is_?)?west(ern)?"), "lat": re.compile("(is_?)?south(ern)?")}
_PACKED_HEADER = re.compile(r"dms|gms|d+mm(ss)?")
_BLANK_HEADER = re.compile(r"(column|unnamed|field)_?\d+")
_WHOLE = r"\D*\d{1,3}([.,]0*)?\D*"


def parse_angle(text: str) -> tuple[float, str | None] | None:
    """Return the signed degrees and any letter of a hemisphere, or None if it is no angle.

    Reads `52°13'37"N`, `N 52 13.617`, `52N13'37"`, `-52:13:37`, `52d13m37s`, `521337N`,
    `52N1337` and `5213.617N`.
    """
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°").replace("´", "'"))
    text = _LETTER_UNITS.sub(lambda units: " ".join(filter(None, units.groups())) + " ", text)
    letters = [HEMISPHERE_OF.get(plain(word)) for word in _WORD.findall(text)]
    # In `52-13-37-N` and `N-52-13-37`, the hyphen beside the letter is one more separator.
    text = re.sub(r"(?<=\d)-(?=[NSEW]\s*$)|(?<=^[NSEW])-(?=\d+-)", "", text)
    body = _WORD.sub(" ", re.sub(MINUS_SIGNS, "-", text)).strip()
    negative = bool(_MINUS.search(body))
    if re.fullmatch(r"\d{1,3}[NSEW]\d{4}([.,]\d+)?", text.strip()):  # as in the ITU's 33S2436
        body = re.sub(r" (\d\d)", r" \1 ", body)
    body = body.removeprefix("-").removeprefix("+").strip()
    if len(letters) > 1 or None in letters or not _SHAPE.fullmatch(body):
        return None
    letter = letters[0] if letters else None
    packed = _PACKED.fullmatch(body) if letter else None
    parts = list(filter(None, packed.groups())) if packed else re.findall(_NUMBER, body)
    values = [float(part.replace(",", ".")) for part in parts]
    if any(value > 60 for value in values[1:]) or not all(map(str.isdigit, parts[:-1])):
        return None
    if negative and letter in ("N", "E"):
        return None
    degrees = sum(value / 60**place for place, value in enumerate(values))
    return (-degrees if negative or letter in ("S", "W") else degrees), letter


def _has(header: str, word: re.Pattern[str]) -> bool:
    return any(map(word.fullmatch, split_header(header).words))


def stem(header: str) -> list[str]:
    """Return the words that tell one position from another, such as `tx` in `TX_LAT_MIN`."""
    parts = (_DEGREES, _MINUTES, _SECONDS, _HEMISPHERE, _SIGN)
    words = [word for word in split_header(header).words if word not in HEMISPHERE_OF]
    return [word for word in words if not any(part.fullmatch(word) for part in parts)]


def degree_columns(layer: Layer, key: str) -> list[str]:
    """Return the columns of numbers named for a coordinate, without its minutes and seconds."""
    named = [header for header in layer.table if split_header(header).key == key]
    named = [h for h in named if sample(layer, h).str.contains(r"\d").any() and not _has(h, _SIGN)]
    whole = [h for h in named if _has(h, _DEGREES) or not (_has(h, _MINUTES) or _has(h, _SECONDS))]
    # With no other latitude, `lat_s` is the south and `lat_m` is in metres.
    return whole or [h for h in named if {"m", "s"} & set(split_header(h).words)]


def join_parts(layer: Layer, pair: dict[str, str]) -> None:
    """Rewrite the columns of the longitude and the latitude so that each cell is a whole angle."""
    titles = dict(pair)
    first = {key: cell_text(layer.table[header].iloc[0]) or "" for key, header in pair.items()}
    if len(layer) > 1 and all(map(_is_unit, first.values())):
        titles = {key: f"{header} {first[key]}" for key, header in pair.items()}
        layer.note("the row of units below the header is read as part of it.")
        layer.keep(np.arange(1, len(layer)))
    parts = _find_parts(layer, pair)
    for key, other in zip(pair, reversed(pair), strict=True):
        side = _side_in_header(key, titles[key], titles[other])
        if parts[key] or side or _has(pair[key], _PACKED_HEADER):
            _join(layer, key, pair[key], parts[key], side, _packed_width(layer, pair["lat"]))


def _is_unit(cell: str) -> bool:
    words = split_header(cell).words
    return bool(words) and all(_DEGREES.fullmatch(w) or w in HEMISPHERE_OF for w in words)


def _join(layer: Layer, key: str, header: str, parts: list[str], side: str, width: int) -> None:
    """Rewrite one coordinate's column so that it includes its `parts`.

    `side` is the hemisphere that the header names, and `width` the digits of a packed angle.
    """
    sides = [part for part in parts if _holds_sides(layer, key, part)]
    text = as_text(layer.table[header]).str.replace(MINUS_SIGNS, "-", regex=True)
    if layer.table[header].dtype == float:
        text = text.mask(np.signbit(layer.table[header]) & (text == "0"), "-0")
    text = _with_fractions(layer, text, [part for part in parts if part not in sides])
    if parts:
        layer.note(f"{header} is read together with {', '.join(parts)}.", about=key)
    bare = ~text.str.contains(r"[A-Za-z]\W*$|^[A-Za-z]", na=True)
    negative = text.str.startswith("-", na=False)
    letters = _sides(layer, key, sides[0], header) if sides else pd.Series(side, text.index)
    if side and not sides:
        layer.note(f"{header} is read as {'west' if key == 'lon' else 'south'}.", about=key)
        if re.search(r"(?i)positi[vf]|\+", header):
            letters, text = letters.mask(negative, LETTERS[key][0]), text.str.lstrip("-")
        elif negative.any() and (bare & ~negative & text.str.contains("[1-9]")).any():
            raise layer.error(
                f"{header} names a hemisphere, but holds both signs. Make west and south "
                f"negative, and call the column {key}."
            )
    unknown = bare & ~negative & (letters == "") & (letters == LETTERS[key][1]).any()
    if width:
        letters = letters.mask(letters == "", np.where(negative, *LETTERS[key][::-1]))
        text = text.str.replace(r"(?<![\d.,])\d+", lambda n: n[0].zfill(width), n=1, regex=True)
    elif _has(header, _PACKED_HEADER) and not np.isnan(loose_numbers(text.dropna())).any():
        layer.warn(f"{header} is read as decimal degrees. If 47.1230 is 47°12'30\", write it so.")
    joined = text.mask(bare & (letters != ""), text + " " + letters)
    layer.table = layer.table.assign(**{header: joined})
    layer.reject(unknown, lambda _: f"its {sides[0]} is empty")


def _find_parts(layer: Layer, pair: dict[str, str]) -> dict[str, list[str]]:
    """Return, for each coordinate, the columns of its minutes, its seconds and its hemisphere."""
    headers = list(layer.table)
    parts = {key: _fractions(layer, key, header) for key, header in pair.items()}
    if not all(parts.values()):
        parts = {key: [h for h in found if split_header(h).key] for key, found in parts.items()}
    places = [headers.index(h) for key in pair for h in (pair[key], *parts[key])]
    near = headers[max(min(places) - 2, 0) : max(places) + 3]
    others = [h for h in headers if not split_header(h).key and h not in pair.values()]
    unnamed = {}
    for key, header in pair.items():
        named = _own_columns(layer, key, header) + list(filter(_names_sides, others))
        if side := next((h for h in named if _holds_sides(layer, key, h)), None):
            parts[key].append(side)
        else:
            _report_unread(layer, key, header, [h for h in named if h not in parts[key]])
            beside = sorted(
                others, key=lambda h: abs(headers.index(h) - headers.index(header) - 0.5)
            )
            unnamed[key] = next((h for h in beside if _holds_sides(layer, key, h, 1)), "")
    # On their own, S and N may be sí and no, or the way that an antenna faces.
    is_sure = set(unnamed.values()) <= set(near)
    for key, side in unnamed.items():
        if is_sure:
            parts[key].append(side)
        elif side in near or all(unnamed.values()):
            _report_sides(layer, key, [pair[key], *parts[key], side])
    return {key: given_columns(layer, key)[1:] or parts[key] for key in pair}


def _report_unread(layer: Layer, key: str, header: str, named: list[str]) -> None:
    """Warn of a column that gives the hemisphere in a way that cannot be read."""
    for other in named:
        cells = sample(layer, other)
        is_code = split_header(other).key and (_names_sides(other) or _has(other, _SIGN))
        tells = cells.str.contains(rf"\d\W*{LETTERS[key][1]}$").any() or (is_code and len(cells))
        if tells and not _is_signed(layer, header):
            layer.warn(
                f"{other} ('{cells.iloc[0]}') is not used, and {header} has no signs. If some "
                "positions are west or south, make them negative."
            )


def _is_signed(layer: Layer, header: str) -> bool:
    return bool(sample(layer, header).str.contains("[-NSEW]").any())


def _report_sides(layer: Layer, key: str, parts: list[str]) -> None:
    header, side, letter = parts[0], parts[-1], LETTERS[key][1]
    is_settled = given_columns(layer, key)[1:] or _is_signed(layer, header)
    if not is_settled and _sides(layer, key, side, header).isin([letter, "O"]).any():
        fix = layer.fix("If it is the hemisphere", {key: "+".join(parts)})
        layer.warn(f"{side} is not used.", fix)


def _names_sides(header: str) -> bool:
    letters = "".join(HEMISPHERE_OF.get(word, word.upper()) for word in split_header(header).words)
    return _has(header, _HEMISPHERE) or letters in ("NS", "SN", "EW", "WE", "EO", "OW")


def _own_columns(layer: Layer, key: str, header: str) -> list[str]:
    """Return the other columns that are named for this coordinate of this position."""
    rivals = [stem(h) for h in degree_columns(layer, key) if stem(h) != stem(header)]
    own = [h for h in layer.table if h != header and split_header(h).key == key]
    own = [h for h in own if all(stem(h)[: len(each) or None] != each for each in rivals)]
    axis = split_header(header).words[:1]
    if axis in (["x"], ["y"]):
        own += [h for h in layer.table if h != header and split_header(h).words[:1] == axis]
    return sorted(own, key=lambda h: stem(h) != stem(header))


def _fractions(layer: Layer, key: str, header: str) -> list[str]:
    """Return the columns of minutes and seconds, which are named so or follow the degrees."""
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
    """Return the hemisphere in a cell such as `S`, `West` or `SW`, or None if it has none."""
    if _has(header, _SIGN) and cell in ("", "+", "1", "+1", "-", "-1"):
        return LETTERS[key][cell.startswith("-")]
    name = plain(cell)
    if name in FLAG_WORDS and _FLAG_HEADER[key].fullmatch(plain(header)):
        return LETTERS[key][FLAG_WORDS[name]]
    if both := re.fullmatch("([ns])(?:[a-z]{2}th)?_?([ew])(?:[ae]st)?", name):
        return both[1 if key == "lat" else 2].upper()
    return "O" if name == "o" else HEMISPHERE_OF.get(name)


def _holds_sides(layer: Layer, key: str, header: str, share: float = 0.5) -> bool:
    allowed = [*LETTERS[key], "O"] if key == "lon" else list(LETTERS[key])
    # Most columns are settled by their first cells.
    if any(re.search(r"\d[\d.,]", str(cell)) for cell in layer.table[header].iloc[:1]):
        return _has(header, _SIGN) and bool(sample(layer, header).isin(["1", "-1"]).all())
    fits = [_letters(cell, key, header) in allowed for cell in sample(layer, header)]
    return bool(fits) and sum(fits) >= share * len(fits)


def _sides(layer: Layer, key: str, header: str, degrees: str) -> pd.Series:
    """Return each row's hemisphere. Any other text is kept, and makes its row unreadable."""
    text = as_text(layer.table[header]).fillna("")
    letters = {cell: _letters(cell, key, header) or cell for cell in text.unique()}
    # O is the opposite of the other letter in the column, or in its header.
    seen = {*letters.values(), *map(HEMISPHERE_OF.get, split_header(header).words)}
    if len(sides := seen & {"E", "W"} or ({"E"} if plain(degrees) == "longitud" else set())) == 1:
        letters |= {c: "W" if "E" in sides else "E" for c, each in letters.items() if each == "O"}
    return text.map(letters).astype("str")


def _side_in_header(key: str, header: str, other: str) -> str:
    """Return the S or W that a header names, as `Latitude (S)` and `西经` do.

    `Lat (N/S)` names none, and neither does `S_LAT` beside `S_LON`.
    """
    words = set(split_header(header).words) - set(split_header(other).words)
    is_legend = re.search(r"(?i)neg|minus|[(\[ ]-\w+[)\]]", header) or _has(header, _MINUTES)
    sides = {HEMISPHERE_OF.get(word) for word in words} & set(LETTERS[key])
    if key == "lon" and "o" in words and not sides:
        name = plain(header)  # in French and Spanish, O is west; in German and Dutch, east
        return "W" if "longitud" in name else "" if re.search("nge|lengte", name) else "O"
    return LETTERS[key][1] if sides == {LETTERS[key][1]} and not is_legend else ""


def _packed_width(layer: Layer, latitude: str) -> int:
    """Return the digits of DDDMMSS or DDDMM, whose leading zeros are often lost, or else 0."""
    digits = sample(layer, latitude).str.extract(r"^[+-]?(\d+)(?:[.,]\d*)?(?: [NS])?$")[0]
    typical = digits.astype(float).median()
    return 7 if typical > 9_000 else 5 if typical > 360 else 0
