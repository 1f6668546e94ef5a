"""This module finds areas of demand that contain each other, and so count it twice."""

import re

import numpy as np
import pandas as pd
import shapely

from planner.core.arrays import Flags, Floats, Rows
from planner.core.messages import Fix, Message, Part
from planner.core.wording import number
from planner.reading.cells import as_text
from planner.reading.formats.shapes import POLYGON_TYPES
from planner.reading.headers import free_headers
from planner.reading.ids import names_rows
from planner.reading.layer import Layer

_NEARLY_ALL = 0.9
"""Borders are simplified and counts are rounded, so the parts never match their whole exactly."""
_MOST_VALUES = 5
_LEVEL = re.compile(
    r"(?i)(adm\w*?|geo\w*?|nuts|area|sum|stat)?[ _]?(le?v(el|l)?|niveau|nivel|ebene)(_code)?"
)


def refuse_nested_areas(layer: Layer) -> None:
    """Stop if a polygon of users lies within another whose demand may include its own."""
    if layer.role != "users":
        return
    if "shape" not in layer.places:
        _refuse_several_levels(layer)
        return
    rows = layer.subset(~layer.table.index.duplicated(), layer.options)
    demand = np.ones(len(rows))
    if "demand" in layer.used:  # A polygon may have been spread over many points.
        demand = layer.values("demand").groupby(level=0, sort=False).sum().to_numpy()
    outer, inner = _nested_pairs(shapes := rows.places["shape"].to_numpy())
    is_copy = shapes[outer] == shapes[inner]
    includes = (is_copy | (demand[outer] >= demand[inner])) & (demand[inner] * demand[outer] > 0)
    if not includes.any():
        return
    outer, inner = outer[includes], inner[includes]
    is_outer, is_inner = (np.isin(np.arange(len(rows)), each) for each in (outer, inner))
    # The smallest areas place the demand best, unless they leave some of it out.
    is_whole = demand[~is_outer].sum() >= _NEARLY_ALL * demand[~is_inner].sum()
    unwanted = is_outer if is_whole else is_inner
    first, second = rows.name_rows(outer[:1]), rows.name_rows(inner[:1])
    names = [h for h in filter(names_rows, rows.table) if _agree(rows.table[h], outer, inner)]
    if names and is_copy[includes].all():
        groups = "If such rows are groups of its people"
        message = Message(
            f"the area in {first} comes again in {second}.",
            Fix(groups, columns={"users.id": names[0]}, merge="id"),
            _how_to_leave_out(rows, unwanted, "If they count the same demand again"),
        )
    else:
        message = Message(
            f"the area in {first} contains the one in {second}, so its demand may be counted "
            f"twice: {number(demand.sum())} in all, and {number(demand[~unwanted].sum())} without "
            f"{rows.name_rows(unwanted)}.",
            _how_to_leave_out(rows, unwanted, "If it is"),
            " If not, give those rows as points.",
        )
    if "demand" in layer.used:
        raise layer.error(message)
    layer.warn(message)


def _agree(column: pd.Series, first: Rows, second: Rows) -> bool:
    text = as_text(column).fillna("").to_numpy()
    return bool((text[first] == text[second]).all())


def _refuse_several_levels(layer: Layer) -> None:
    """Stop at points with a column of levels whose sums of demand agree."""
    for header in filter(_LEVEL.fullmatch, free_headers(layer) if "demand" in layer.used else ()):
        levels = layer.values("demand").groupby(as_text(layer.table[header]).array)
        sums, sizes = levels.sum(), levels.size()
        finest = sizes.idxmax() if len(sizes) else None
        if (sums[sizes < sizes.max()] >= _NEARLY_ALL * sums.get(finest, 0)).any():
            raise layer.error(
                f"{header} has several levels, and each may count the same demand: "
                f"{number(sums.sum())} in all, and {number(sums[finest])} at {finest}.",
                Fix("To keep that one", where=f"users.{header}={finest}"),
                "If they do add up, rename the column.",
            )


def _nested_pairs(shapes: np.ndarray) -> tuple[Rows, Rows]:
    """Return the rows of each outer and inner polygon. Of equal ones, the last is the inner."""
    rows = np.flatnonzero(np.isin(shapely.get_type_id(shapes), POLYGON_TYPES))
    last = pd.Series(rows).groupby(shapely.to_wkb(shapes[rows])).transform("last").to_numpy(int)
    copies, distinct = rows != last, rows[rows == last]
    areas = shapely.make_valid(shapes[distinct])
    size: Floats = shapely.area(areas)
    outer, inner = shapely.STRtree(shapely.point_on_surface(areas)).query(areas, "contains")
    is_larger = (size[outer] > size[inner]) | ((size[outer] == size[inner]) & (outer < inner))
    outer, inner = outer[is_larger], inner[is_larger]
    shared = shapely.area(shapely.intersection(areas[outer], areas[inner]))
    outer, inner = (distinct[each[shared > _NEARLY_ALL * size[inner]]] for each in (outer, inner))
    return np.append(outer, rows[copies]), np.append(inner, last[copies])


def _how_to_leave_out(layer: Layer, unwanted: Flags, case: str) -> Part:
    """Advise a filter on the column of fewest values that tells the unwanted rows apart."""
    spare = [h for h in layer.table if h not in map(layer.used.get, ("demand", "wkt"))]
    texts = {header: as_text(layer.table[header]).fillna("").str.casefold() for header in spare}
    for header in sorted(texts, key=lambda header: texts[header].nunique()):
        values = texts[header][unwanted].unique()
        if len(values) <= _MOST_VALUES and not texts[header][~unwanted].isin(values).any():
            rule = f"users.{header}!={','.join(values)}"
            return Fix(f"{case}, to keep one level by its {header}", where=rule)
    return f" {case}, delete those rows."
