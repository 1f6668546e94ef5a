"""This module cuts the input down to the rows that meet `where`, and to the study area that `clip`
names.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely

from planner.core.arrays import Flags
from planner.core.errors import InputError
from planner.core.messages import Fix, Message, Option, Part, sentences
from planner.core.wording import name_some
from planner.geo.area import Area, box_text
from planner.geo.space import WGS84, Space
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

    @property
    def option(self) -> Option:
        return Option("where", f"{self.column}{self.operator}{self.value}")


def apply_where(layers: Sequence[Layer], options: ReadOptions) -> None:
    """Keep the rows that meet every condition.

    A condition with no role applies to the sites and users that have its column, or else to the
    links.
    """
    for condition in _conditions(options):
        role = condition.role and usual_role(condition.role)
        # The counters are read later and alone, and only their own conditions apply to them.
        if (role == COUNTERS) != any(layer.role == COUNTERS for layer in layers):
            continue
        named = [layer for layer in layers if role in (None, usual_role(layer.role))]
        if not named:
            raise _refusal(condition.option, f" has no table of {condition.role} to work on.")
        holders = [(layer, h) for layer in named if (h := match_header(layer, condition.column))]
        if not holders:
            errors = (no_such_column(layer, condition.column, Option("where")) for layer in named)
            raise _refusal(sentences(dict.fromkeys(each.message for each in errors)))
        if len(holders) > 1 and holders[-1][0].role == "links":
            fix = Fix("To choose among them", where=f"links.{condition.option.value}")
            holders.pop()[0].warn(condition.option, " leaves the links alone.", fix)
        for layer, header in holders:
            meets = _compares if condition.operator in _COMPARISONS else _matches
            wanted = meets(layer, header, condition)
            if not wanted.any():
                held = name_some(as_text(layer.table[header]).value_counts().index, 8) or "nothing"
                raise layer.error("no row meets ", condition.option, f". {header} holds: {held}.")
            layer.select(wanted, condition.option)


def _refusal(*parts: Part) -> InputError:
    return InputError(*parts, subject="where")


def _conditions(options: ReadOptions) -> Iterator[_Condition]:
    where = options.where or ()
    if isinstance(where, Mapping):
        where = [
            f"{column}={','.join(map(str, value)) if isinstance(value, list | tuple) else value}"
            for column, value in where.items()
        ]
    for text in [where] if isinstance(where, str) else where:
        parts = _CONDITION.fullmatch(text.strip())
        if parts is None:
            raise _refusal(
                Option("where"), f" needs COLUMN=VALUE, such as radio=LTE, not '{text}'."
            )
        yield _Condition(*parts.groups())


def _compares(layer: Layer, header: str, condition: _Condition) -> Flags:
    try:
        bound = float(condition.value)
    except ValueError:
        raise _refusal(condition.option, " needs a number to compare with.") from None
    values = read_numbers(layer, header).values
    if (unknown := np.isnan(values)).any():
        rows = layer.name_rows(unknown)
        layer.warn(condition.option, f" leaves out {rows}: {header} has no number.")
    return np.asarray(_COMPARISONS[condition.operator](values, bound))


def _matches(layer: Layer, header: str, condition: _Condition) -> Flags:
    words = as_text(layer.table[header]).fillna("").str.normalize("NFKC").str.casefold()
    held, value = set(words.unique()), unicodedata.normalize("NFKC", condition.value).casefold()
    # A value may itself hold a comma, so the whole is tried before its parts.
    values = [value] if value in held else [part.strip().strip("'\"") for part in value.split(",")]
    values = [alike for each in values for alike in _spellings(each, held)]
    if absent := [each for each in values if each not in held]:
        layer.warn(f"{header} is never '{absent[0]}' (", condition.option, ").")
    equal = words.isin(values).to_numpy()
    return ~equal if condition.operator == "!=" else equal


def _spellings(value: str, held: set[str]) -> list[str]:
    """Return the column's own spellings of a value, such as `1.0` or `true` for 1."""

    def shortest(word: str) -> str:
        word = re.sub(r"^(-?\d+\.\d*?)0*$", r"\1", word).removesuffix(".")
        return {"true": "1", "false": "0"}.get(word, word)

    if value in held:
        return [value]
    return [word for word in held if shortest(word) == shortest(value)] or [value]


def clip_area(clip: Any, layers: Sequence[Layer], space: Space, log: Log) -> Area | None:
    """Return the study area. A box that is not in degrees is in the CRS of a projected input."""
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
    needs = f" needs WEST,SOUTH,EAST,NORTH or a polygon file, not '{clip}'"
    usage = Message(Option("clip"), needs)
    try:
        parts = re.split(r"[,;\s]+", clip.strip(" ()[]")) if isinstance(clip, str) else clip
        west, south, east, north = (float(part) for part in parts)
    except (TypeError, ValueError):
        raise InputError(usage, ".") from None
    corners = np.array([[west, south], [east, north]])
    in_degrees = space.geographic and in_degree_range(corners).all()
    if in_degrees and west > 0 > east:
        east += 360
    if not (west < east and south < north and np.isfinite([west, south, east, north]).all()):
        raise InputError(usage, ": west must be less than east, and south less than north.")
    box = shapely.box(west, south, east, north)
    if in_degrees or not space.geographic:
        return box
    if projected is None:
        raise InputError(usage, ": the input is in degrees, longitude first, and this box is not.")
    outline = shapely.segmentize(box, box.length / (4 * _EDGES_PER_SIDE))
    return shapely.transform(outline, lambda xy: project(xy, projected))


def read_polygons(
    source: Any, space: Space, fallback_crs: str | None, log: Log
) -> shapely.Geometry:
    """Return the union of a file's polygons. If they are not degrees, they get `fallback_crs`."""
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
    settle_side_crs(layer, space, fallback_crs)
    if layer.crs and layer.crs.is_geographic:
        bounds = shapely.bounds(layer.places["shape"].to_numpy())
        layer.reject(~in_degree_range(bounds[:, 2:]), "one of its corners is not in degrees")
    if layer.crs and layer.crs.is_projected:
        layer.places["shape"] = shapely.segmentize(layer.places["shape"], _LONGEST_EDGE_M)
    shapes = shapely.make_valid(shapes_in_wgs84(layer), method="structure", keep_collapsed=False)
    return layer, shapes


def settle_side_crs(layer: Layer, space: Space, fallback_crs: str | None) -> None:
    """Bring a side file into the inputs' space. If it is not in degrees, it gets `fallback_crs`."""
    # Numbers that are no degrees cannot be in the inputs' CRS if that has degrees.
    crs = None if in_degree_range(layer.xy).all() or fallback_crs == WGS84 else fallback_crs
    layer.options = FileOptions(role=layer.role, crs=crs if space.geographic else LOCAL)
    settle_crs([layer], space)


def apply_clip(layer: Layer, area: Area, around_m: float = 0.0) -> None:
    """Keep the rows that lie in the study area, or up to `around_m` outside it."""
    if not layer.located:
        raise layer.error(Option("clip"), " needs positions, and this file has none.")
    inside = area.is_within(layer.xy, around_m) if around_m else area.holds(layer.xy)
    if not inside.any():
        box = f". They lie within {box_text(layer.xy, area.space)} (west, south, east, north)."
        raise layer.error(f"none of its {layer.role} is inside ", Option("clip"), box)
    layer.select(inside, Option("clip"))
