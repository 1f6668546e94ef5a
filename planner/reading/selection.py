"""Cutting the input down: to the rows that meet --where, and to the study area of --clip."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely

from planner.core.arrays import Flags
from planner.core.errors import InputError
from planner.core.wording import name_some, shell_word
from planner.geo.area import Area, box_text
from planner.geo.space import Space
from planner.reading.cells import as_text, read_numbers
from planner.reading.crs import in_degree_range, project, settle_crs, shapes_in_wgs84
from planner.reading.formats import open_layer
from planner.reading.formats.shapes import WKT_START, keep_areas
from planner.reading.headers import match_header, no_such_column
from planner.reading.layer import Layer, Log
from planner.reading.locate import read_wkt
from planner.reading.options import COUNTERS, LOCAL, ROLES, FileOptions, ReadOptions, usual_role

_CONDITION = re.compile(rf"(?s)(?:({'|'.join(ROLES)})\.)?(.+?)\s*(!=|<=|>=|==|=|<|>)\s*(.*)")
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}

_EDGES_PER_SIDE = 32
_LONGEST_EDGE_M = 500
"""An edge that is straight on a map bends in degrees; pieces this short, by millimetres."""


class _Condition(NamedTuple):
    role: str | None
    column: str
    operator: str
    value: str

    def __str__(self) -> str:
        return f"--where {self.column}{self.operator}{self.value}"


def apply_where(layers: Sequence[Layer], options: ReadOptions) -> None:
    """A condition with no prefix applies to the sites and users that have its column, or else to
    the links.
    """
    for condition in conditions(options):
        role = condition.role and usual_role(condition.role)
        # The counters are read later and alone, and only their own conditions apply to them.
        if (role == COUNTERS) != any(layer.role == COUNTERS for layer in layers):
            continue
        named = [layer for layer in layers if role in (None, usual_role(layer.role))]
        if not named:
            raise InputError(f"{condition} has no table of {condition.role or 'rows'} to work on.")
        holders = [(layer, h) for layer in named if (h := match_header(layer, condition.column))]
        if not holders:
            refusals = (no_such_column(layer, condition.column, "--where") for layer in named)
            raise InputError(" ".join(dict.fromkeys(map(str, refusals))))
        if len(holders) > 1 and holders[-1][0].role == "links":
            flag = shell_word(f"links.{condition.column}{condition.operator}{condition.value}")
            holders.pop()[0].warn(f"{condition} leaves the links alone, unlike --where {flag}.")
        for layer, header in holders:
            meets = _compares if condition.operator in _COMPARISONS else _matches
            wanted = meets(layer, header, condition)
            if not wanted.any():
                held = name_some(as_text(layer.table[header]).value_counts().index, 8) or "nothing"
                raise layer.error(f"no row meets {condition}. {header} holds: {held}.")
            layer.select(wanted, str(condition))


def conditions(options: ReadOptions) -> Iterator[_Condition]:
    where = options.where or ()
    if isinstance(where, Mapping):
        where = [
            f"{column}={','.join(map(str, value)) if isinstance(value, list | tuple) else value}"
            for column, value in where.items()
        ]
    for text in [where] if isinstance(where, str) else where:
        parts = _CONDITION.fullmatch(text.strip())
        if parts is None:
            raise InputError(f"--where needs COLUMN=VALUE, such as radio=LTE, not '{text}'.")
        yield _Condition(*parts.groups())


def _compares(layer: Layer, header: str, condition: _Condition) -> Flags:
    try:
        bound = float(condition.value)
    except ValueError:
        raise InputError(f"{condition} needs a number to compare with.") from None
    values = read_numbers(layer, header).values
    if (unknown := np.isnan(values)).any():
        layer.warn(f"{condition} leaves out {layer.name_rows(unknown)}: {header} has no number.")
    return np.asarray(_COMPARISONS[condition.operator](values, bound))


def _matches(layer: Layer, header: str, condition: _Condition) -> Flags:
    words = as_text(layer.table[header]).fillna("").str.normalize("NFKC").str.casefold()
    held, value = set(words.unique()), unicodedata.normalize("NFKC", condition.value).casefold()
    # A value may itself hold a comma, so the whole is tried before its parts.
    values = [value] if value in held else [part.strip().strip("'\"") for part in value.split(",")]
    values = [alike for each in values for alike in _spellings(each, held)]
    if absent := [each for each in values if each not in held]:
        layer.warn(f"{header} is never '{absent[0]}' ({condition}).")
    equal = words.isin(values).to_numpy()
    return ~equal if condition.operator == "!=" else equal


def _spellings(value: str, held: set[str]) -> list[str]:
    """A value that is not there as typed may be as `1.0` for 1, or as 1 for `true`."""

    def shortest(word: str) -> str:
        word = re.sub(r"^(-?\d+\.\d*?)0*$", r"\1", word).removesuffix(".")
        return {"true": "1", "false": "0"}.get(word, word)

    if value in held:
        return [value]
    return [word for word in held if shortest(word) == shortest(value)] or [value]


def clip_area(clip: Any, layers: Sequence[Layer], space: Space, log: Log) -> Area | None:
    """What --clip names. A box that is not in degrees is in the CRS of a projected input."""
    if clip is None:
        return None
    if isinstance(clip, shapely.Geometry):
        return Area(clip, space)
    projected = next((layer.crs for layer in layers if layer.crs and layer.crs.is_projected), None)
    is_file = isinstance(clip, PathLike | pd.DataFrame) or (
        isinstance(clip, str) and (Path(clip).exists() or re.search(r"\.[A-Za-z]+$", clip))
    )
    if is_file:
        return Area(read_polygons(clip, space, projected.srs if projected else None, log), space)
    return Area(_box(clip, space, projected), space)


def _box(clip: Any, space: Space, projected: pyproj.CRS | None) -> shapely.Geometry:
    usage = f"--clip needs WEST,SOUTH,EAST,NORTH or a polygon file, not '{clip}'"
    try:
        parts = re.split(r"[,;\s]+", clip.strip(" ()[]")) if isinstance(clip, str) else clip
        west, south, east, north = (float(part) for part in parts)
    except (TypeError, ValueError):
        raise InputError(f"{usage}.") from None
    in_degrees = (
        space.geographic and in_degree_range(np.array([[west, south], [east, north]])).all()
    )
    if in_degrees and west > 0 > east:
        east += 360
    if not (west < east and south < north and np.isfinite([west, south, east, north]).all()):
        raise InputError(f"{usage}: west must be less than east, and south less than north.")
    box = shapely.box(west, south, east, north)
    if in_degrees or not space.geographic:
        return box
    if projected is None:
        raise InputError(f"{usage}: the input is in degrees, longitude first, and this box is not.")
    outline = shapely.segmentize(box, box.length / (4 * _EDGES_PER_SIDE))
    return shapely.transform(outline, lambda xy: project(xy, projected))


@contextmanager
def side_file() -> Iterator[None]:
    """Messages suggest flags, which apply to the main input alone."""
    try:
        yield
    except InputError as error:
        message = str(error).replace(", or add --skip-bad-rows", "")
        if "--" not in message:
            raise InputError(message) from None
        raise InputError(
            f"{message} (This is a side file, which no flag reaches: edit it.)"
        ) from None


@side_file()
def read_polygons(
    source: Any, space: Space, fallback_crs: str | None, log: Log
) -> shapely.Geometry:
    """The union of a file's polygons. Bare coordinates that are not degrees get `fallback_crs`."""
    log = Log(notes=log.notes, warnings=log.warnings)
    return shapely.union_all(open_polygons(source, space, fallback_crs, log)[1])


def open_polygons(
    source: Any, space: Space, fallback_crs: str | None, log: Log
) -> tuple[Layer, np.ndarray]:
    """Return a file's rows that have polygons, and those polygons in the inputs' coordinates."""
    layer = open_layer(source, FileOptions(role="area"), log)
    if any(re.match(WKT_START, header, re.IGNORECASE) for header in layer.table):
        raise layer.error("its first shape stands where the header should. Put 'wkt' above it.")
    if "shape" not in layer.places and not read_wkt(layer):
        raise layer.error("it has no geometry, and an area needs polygons.")
    keep_areas(layer)
    layer.move_to(shapely.bounds(layer.places["shape"].to_numpy())[:, :2])
    layer.options = side_file_options(layer, space, fallback_crs)
    settle_crs([layer], space)
    if layer.crs and layer.crs.is_geographic:
        bounds = shapely.bounds(layer.places["shape"].to_numpy())
        layer.reject(~in_degree_range(bounds[:, 2:]), "one of its corners is not in degrees")
    if layer.crs and layer.crs.is_projected:
        layer.places["shape"] = shapely.segmentize(layer.places["shape"], _LONGEST_EDGE_M)
    shapes = shapely.make_valid(shapes_in_wgs84(layer), method="structure", keep_collapsed=False)
    return layer, shapes


def side_file_options(layer: Layer, space: Space, fallback_crs: str | None) -> FileOptions:
    """The options under which a located side file lies in the same space as the inputs."""
    if not space.geographic:
        return FileOptions(role=layer.role, crs=LOCAL)
    degrees = in_degree_range(layer.xy).all()
    return FileOptions(role=layer.role, crs=None if degrees else fallback_crs)


def apply_clip(layer: Layer, area: Area) -> None:
    if not layer.located:
        raise layer.error("--clip needs positions, and this file has none.")
    inside = area.holds(layer.xy)
    if not inside.any():
        raise layer.error(
            f"none of its {layer.role} is inside --clip. They lie within "
            f"{box_text(layer.xy, area.space)} (west, south, east, north)."
        )
    layer.select(inside, "--clip")
