"""This module finds which header means which column."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from planner.core.errors import InputError
from planner.core.messages import Option
from planner.core.units import Unit, unit_named
from planner.core.wording import name_some
from planner.reading.layer import Layer

_POSITION_UNIT = re.compile(r"(_(decimal|degrees?|deg|dd|dms|wgs_?84|e|n|度))+$")
_GRID_UNIT = re.compile(r"_(m|米)(?=_|$)")
_BEFORE_UNIT = re.compile(
    r"(?:[ _]in)?[\s_,./:-]+|(?<=[a-z])(?=[A-Z°])|(?<=[一-鿿])"
    r"|(?i:(?=(db[mid]|[kmg]hz)$)|(?<=tx)(?=w$))"
)

_ALIASES = {
    "lon": "longitude lng long lon_deg longitud lange langengrad laenge laengengrad dlugosc "
    "dl_geogr dl_geogr_stacji dlugosc_geograficzna долгота 经度 經度 経度 东经 基站经度",
    "lat": "latitude latitud breite breitengrad szerokosc szer_geogr szer_geogr_stacji "
    "szerokosc_geograficzna широта 纬度 緯度 北纬 基站纬度",
    "x": "easting east x_coord xcoord coord_x point_x cell_x site_x pos_x x_coordinate "
    "x坐标 横坐标",
    "y": "northing north y_coord ycoord coord_y point_y cell_y site_y pos_y y_coordinate "
    "y坐标 纵坐标",
    "wkt": "geometry geom the_geom wkt_geom geometry_wkt geom_wkt",
    "sites.id": "site_id siteid station_id bs_id tower_id mast_id cell_id site 编号 站号 基站编号 "
    "站点编号 基站id",
    "users.id": "user_id userid device_id ue_id customer_id point_id user 编号 用户编号 用户id",
    "demand": "traffic population pop total_population population_total pop_total tot_pop tot_p "
    "people persons inhabitants residents einwohner einwohnerzahl einw bevolkerung inwoners "
    "aantal_inwoners habitants habitantes abitanti poblacion populacao popolazione ludnosc "
    "население 业务量 话务量 流量 人口 人口数 需求",
    "capacity": "容量 kapazitat capacite capacidad capacidade",
    "links.site": "site_id siteid facility origin from",
    "links.user": "user_id userid customer client destination to",
    "links.distance_m": "distance dist dist_m",
    "links.loss_db": "loss path_loss path_loss_db pathloss_db",
}
PAIR_KEYS = ("lonlat", "latlon")
POSITION_KEYS = ("lon", "lat", "x", "y", "wkt", *PAIR_KEYS)
_AXIS_WORDS = {
    "lon": "longitud(?:ine|e)?|longi?|lon|lng|lae?nge(?:ngrad)?|lengte(?:graad)?|dlugosc|dl_geo"
    "gr|boylam|bujur|kinh_đo|долгота|[经経經]度",
    "lat": "latitud(?:ine|e)?|lati?|breite(?:ngrad)?|breedte(?:graad)?|szerokosc|szer_geogr|enlem"
    "|lintang|vi_đo|широта|[纬緯]度",
}
_UNIT_MARKS = {"[°º]": "deg", r"(''|[\"″])": "sec", r"['′](?!\w)": "min"}


def plain(header: object) -> str:
    """Return a header without its case, accents and punctuation: `Dł geogr.` is `dl_geogr`."""
    letters = unicodedata.normalize("NFKD", str(header).casefold().replace("ł", "l"))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", "_", bare).strip("_")


class Header(NamedTuple):
    """A `Header` is split into the coordinate that it names and its other words."""

    key: str | None
    """It is `lon` or `lat`, or None if the header names neither."""
    is_clear: bool
    """That name is a word of its own, as in `GPS Lat`, but not in `Sitelat` or `latency`."""
    words: list[str]
    """These are the header's other words, in lower case."""


@lru_cache(maxsize=4096)
def split_header(header: str) -> Header:
    """Find the word for the longitude or the latitude in a header, in any usual language."""
    for mark, word in _UNIT_MARKS.items():
        header = re.sub(mark, f" {word} ", header)
    header = re.sub(r"([东東西南北])([经経經纬緯])度?", r" \1 \2度", header)
    header = re.sub(r"([经経經纬緯]度)", r" \1 ", header)
    name = plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", header))
    for form in ("(?<![^_])(?:{})(?![^_])", "{}"):
        for key, words in _AXIS_WORDS.items():
            if found := re.search(form.format(words), name):
                rest = f"{name[: found.start()]}_{name[found.end() :]}"
                return Header(key, form != "{}", re.findall("[^_]+", rest))
    return Header(None, False, re.findall("[^_]+", name))


class Heading(NamedTuple):
    """A `Heading` is a header that is split into its name and the unit that it states."""

    name: str
    """The name is the rest of the header, as it is written."""
    unit: Unit | None


@lru_cache(maxsize=8192)
def heading(header: str) -> Heading:
    """Find the unit in `Height (ft)`, `data_kb`, `Power in W`, `FreqTxMHz` or `[m] height`."""
    text = unicodedata.normalize("NFKC", header.replace("º", "°"))
    for brackets in re.finditer(r"[(\[{【](.*?)[)\]}】]", text):
        # The brackets may hold more than the unit, as in `(m AGL)`.
        inside = brackets[1].removeprefix("in ")
        for part in (inside, *re.split(r"[\s,;]+", inside)[:1]):
            if unit := unit_named(part):
                rest = f"{text[: brackets.start()]} {inside[len(part) :]} {text[brackets.end() :]}"
                return Heading(rest, unit)
    for gap in _BEFORE_UNIT.finditer(text):
        if gap.start() and (unit := unit_named(text[gap.end() :])):
            return Heading(text[: gap.start()], unit)
    return Heading(header, None)


@lru_cache(maxsize=8192)
def words_of(header: str) -> str:
    """Return the header's words in lower case, parted by spaces: `4G Etilt` is `4g etilt`."""
    parted = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d)", " ", header)
    return plain(parted).replace("_", " ")


def _without_unit(name: str, key: str = "x") -> str:
    """Strip a position's unit from a header. The m of `lat_m` stays, since it may be minutes."""
    return _POSITION_UNIT.sub("", name if key in _AXIS_WORDS else _GRID_UNIT.sub("", name))


def usual_names(key: str, role: str) -> list[str]:
    """Return the other plain headers by which files of this role call a column."""
    return _ALIASES.get(f"{role}.{key}", _ALIASES.get(key, "")).split()


_KNOWN_HEADERS = {"id", "user", "role"} | {
    name for key in POSITION_KEYS for name in (key, *usual_names(key, ""))
}


def count_known_headers(cells: Iterable[object], named: Iterable[str] = ()) -> int:
    """Count the cells that hold a well-known header, or one that the user has `named`."""
    names_known = _KNOWN_HEADERS | {plain(header) for header in named if header}
    names = {plain(cell) for cell in cells if isinstance(cell, str)}
    short = (
        name for name in names if len(name) < 40 and not re.search(r"\d", name.replace("84", ""))
    )
    axes = {each.key for each in map(split_header, short) if each.is_clear}
    known = sum(name in names_known or _without_unit(name) in names_known for name in names)
    return max(known, 2 * (len(axes) == 2))


def distinct(headers: Iterable[object]) -> list[str]:
    """Return trimmed headers, none blank and no two the same: a second `name` is `name (2)`."""
    names: list[str] = []
    for position, header in enumerate(headers, start=1):
        base = name = " ".join(str(header).split()) or f"column_{position}"
        copies = 1
        while name in names:
            copies += 1
            name = f"{base} ({copies})"
        names.append(name)
    return names


def free_headers(layer: Layer) -> list[str]:
    """Return the headers that are neither read yet, nor named by the user."""
    named = (match_header(layer, given_column(layer, key)[0]) for key in layer.options.columns)
    claimed = {*named, *layer.used.values()}
    return [header for header in layer.table if header not in claimed]


def find_column(layer: Layer, key: str) -> str | None:
    """Return the header for `key`: the one that the user gave, its own name, or a usual one."""
    if key in layer.options.columns:
        return next(iter(given_columns(layer, key)), None)
    names = {header: plain(header) for header in free_headers(layer)}
    if key in POSITION_KEYS:
        names = {header: _without_unit(name, key) for header, name in names.items()}
    if key in _AXIS_WORDS:
        names = {h: name for h, name in names.items() if not re.fullmatch("[^°º]*['′\"″]\\W*", h)}
    own, usual = [key], usual_names(key, layer.role)
    # Any id will do, so the likeliest is taken. Two candidates for a quantity need a decision.
    for accepted in [own, *([[name] for name in usual] if key == "id" else [usual])]:
        if found := [header for header, name in names.items() if name in accepted]:
            return only_one(layer, key, found)
    return None


def only_one(layer: Layer, key: str, found: list[str]) -> str:
    """Return the first of the headers that fit `key`, unless another holds different values."""
    first, table = found[0], layer.table
    rivals = [
        header
        for header in [*found[1:], f"{first} (2)"]
        if header in table and not table[header].equals(table[first])
    ]
    if rivals and not (key == first == "id" and f"{first} (2)" not in rivals):
        fixes = (layer.fix(f"For '{each}'", {key: each}) for each in (first, rivals[0]))
        doubt = f"'{first}' and '{rivals[0]}' could each be the column for {key}."
        raise layer.error(doubt, *fixes)
    return first


def given_column(layer: Layer, key: str) -> tuple[str, str]:
    """Return the header that the user gave for `key`, and any remark in `HEADER [REMARK]`.

    A remark says how to read the column: its unit, or what its words mean.
    """
    wanted = layer.options.columns.get(key, "").strip()
    parts = re.fullmatch(r"(?s)(.+?)\s*\[([^\[]*)\]", wanted)
    return (parts[1], parts[2].strip()) if parts and wanted not in layer.table else (wanted, "")


def given_columns(layer: Layer, key: str) -> list[str]:
    """Return the one header that the user gave or, for an angle, those of `Deg+Min+NS`."""
    wanted = given_column(layer, key)[0]
    is_whole = key not in _AXIS_WORDS or wanted in layer.table
    headers = []
    for part in filter(None, [wanted] if is_whole else wanted.split("+")):
        if not (header := match_header(layer, part.strip())):
            raise no_such_column(layer, part, Option("columns", {f"{layer.role}.{key}": None}))
        headers.append(header)
    return headers


def match_header(layer: Layer, wanted: str) -> str | None:
    """Return the header that the user typed, whatever its case, and with or without its unit."""
    if wanted in layer.table or not wanted:
        return wanted or None
    alike = [header for header in layer.table if plain(header) == plain(wanted)]
    bare = [header for header in layer.table if plain(header.split(" (")[0]) == plain(wanted)]
    return next(iter(alike or (bare if len(bare) == 1 else ())), None)


def no_such_column(layer: Layer, wanted: str, option: Option) -> InputError:
    """Return the error for a header that an option names, but the file lacks."""
    nearest = nearest_header(wanted, layer.table.columns, cutoff=0.6)
    advice = f"Did you mean '{nearest}'?" if nearest else list_columns(layer)
    return layer.error(f"there is no column '{wanted}' (", option, f"). {advice}")


def nearest_header(name: str, headers: Iterable[str], cutoff: float) -> str | None:
    """Return the header most like a name, if their likeness, from 0 to 1, reaches `cutoff`."""
    by_plain = {plain(header): header for header in headers}
    close = difflib.get_close_matches(plain(name), by_plain, n=1, cutoff=cutoff)
    return by_plain[close[0]] if close else None


def list_columns(layer: Layer) -> str:
    """Return a sentence that lists the file's headers."""
    return f"Its columns are: {name_some(layer.table.columns, 15) or 'none'}."
