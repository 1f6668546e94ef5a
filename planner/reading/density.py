"""This module turns a demand for each unit of area into the demand of each row."""

import re
import unicodedata

import numpy as np
import pyproj
import shapely

from planner.core.arrays import Floats
from planner.core.messages import Blank, Fix, Message
from planner.core.units import Unit, convert, unit_named
from planner.core.wording import number
from planner.geo.space import WGS84, Space
from planner.reading.crs import project
from planner.reading.headers import given_column
from planner.reading.layer import Layer

_PER_AREA = re.compile(
    r"(?i)^(?!area|surf|fl.{1,2}che).*?(?<![a-z])"
    r"(sq(?:uare|\.)?[ _]?[a-z]+|[a-z]+\^?[-−]?2|ha|hectares?)(?:\^?[-−]1)?\W*$"
)
_DENSITY = re.compile(r"(?i)densi|(?<![a-z])((pop)?dens(?![a-z])|pd_\d{4})|dichte|密度|плотност")


def density_unit(layer: Layer, header: str, texts: list[str]) -> Unit | None:
    """Return the unit per area that the user or one of `texts` states, or None for counts.

    `texts` are the header of the demand, or the units and the description of a raster's band.
    """
    told = given_column(layer, "demand")[1]
    stated = next(filter(None, map(_per_area, texts)), None)
    ways = Message(
        layer.fix("If it is people per km²", {"demand": header}, "people/km2"),
        layer.fix("If it is a count", {"demand": header}, "people"),
    )
    if told and stated and _per_area(told) != stated:
        raise layer.error(
            f"it states its demand as {stated.name}, and not as {told}.", about="demand"
        )
    if "/" in told and not unit_named(told) and not _per_area(told):
        raise layer.error(f"'{told}' is no unit of demand.", ways)
    if told or stated:
        return stated or _per_area(told)
    if doubt := next(filter(_DENSITY.search, texts), None):
        raise layer.error(f"'{doubt}' is a density with no unit, and demand is added up.", ways)
    if _DENSITY.search(layer.name):
        layer.warn("its name suggests a density, but its values are added up as counts.", ways)
    return None


def _per_area(text: str) -> Unit | None:
    found = _PER_AREA.search(unicodedata.normalize("NFKC", text))
    return found and unit_named("/" + re.sub(r"\^?[-−]", "", found[1]))


def per_cell(unit: Unit, xy: Floats, sides: Floats, crs: pyproj.CRS | None) -> Floats:
    """Return the count that a density of 1 makes in each pixel with these centres.

    `sides` holds the vectors of a pixel's two sides, with the shape (2, 2), in the units of `crs`.
    """
    area_m2 = np.full(len(xy), abs(sides[0, 0] * sides[1, 1] - sides[0, 1] * sides[1, 0]))
    if crs is not None and len(xy):
        on_earth = Space(geographic=True).cartesian_m
        a, b = (on_earth(project(xy + s, crs)) - on_earth(project(xy - s, crs)) for s in sides / 2)
        true_m2 = np.linalg.norm(np.cross(a, b), axis=1)
        # A national grid's square kilometre counts as one. That of Web Mercator does not.
        area_m2 = np.where(np.isclose(area_m2, true_m2, rtol=0.005), area_m2, true_m2)
    return np.asarray(convert(area_m2, unit, unit_named("/m2") or unit))


def count_demand(layer: Layer, cell_m: float | None) -> None:
    """If a table's demand is a density, multiply it by the area of each polygon or pixel."""
    header = layer.used.get("demand")
    if header is None or layer.row_noun == "cell":
        return
    if (unit := density_unit(layer, header, [header])) is None:
        return
    crs, shapes = layer.crs, layer.places.get("shape")
    xy = project(layer.xy, WGS84, crs)
    if shapes is not None and (sizes := shapely.area(shapes.to_numpy())).all():
        step = 1e-4 if crs and crs.is_geographic else 1.0
        factor = per_cell(unit, xy, np.eye(2) * step, crs) * sizes / step**2
    elif layer.located and (steps := _grid_steps(layer)) is not None:
        factor = per_cell(unit, xy, np.diag(steps), crs)
    elif cell_m:
        factor = per_cell(unit, xy, np.eye(2) * cell_m, None)
    else:
        raise layer.error(
            f"{header} is a density, but its rows are neither polygons nor a regular grid.",
            Fix("If each stands for a square", cell_m=Blank("METRES")),
            about="demand",
        )
    layer.set_values("demand", layer.values("demand").to_numpy() * factor)
    layer.note(
        f"{header} is a density ({unit.name}), so it is multiplied by each row's area: "
        f"{number(float(np.median(factor)), 3)} {unit.name[1:]} in the median.",
        about="demand",
    )


def _grid_steps(layer: Layer) -> Floats | None:
    """Return the spacing each way, in the file's CRS, if the unclipped rows are on a grid."""
    xy = project(layer.xy if layer.unclipped_xy is None else layer.unclipped_xy, WGS84, layer.crs)
    noise = 1e-6 if layer.crs and layer.crs.is_geographic else 0.1
    steps, lines = [], 0
    for axis in xy.T:
        gaps = np.diff(np.unique(axis))
        if len(gaps := gaps[gaps > noise]):
            # Coordinates are rounded, so the least gap only says how many steps each one is.
            cells = np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
            steps.append(gaps.sum() / cells.sum())
            lines += len(gaps)
            if np.abs(gaps / steps[-1] - cells).max() > 0.2 or (cells == 1).mean() < 0.25:
                return None
    if not steps or lines > 1.2 * len(xy):  # Scattered points share no rows and no columns.
        return None
    sides = np.resize(steps, 2)
    # The centres of hexagons take every other place on a grid.
    is_staggered = not (np.rint((xy - xy[0]) / sides).sum(axis=1) % 2).any()
    return sides * [1 + is_staggered, 1]
