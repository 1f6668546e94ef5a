"""This module reduces geometry of every type to points, lines and polygons."""

import re
import struct
import warnings

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import GeometryType

from planner.core.arrays import Flags
from planner.reading.formats.scratch import scratch_folder
from planner.reading.layer import Layer

POLYGON_TYPES = (GeometryType.POLYGON, GeometryType.MULTIPOLYGON)
WKT_START = r"(MULTI|CURVE)?(POINT|POLYGON|SURFACE|GEOMETRYCOLLECTION)\s*[ZM]*\s*\("

_CURVED = re.compile("CURVE|CIRCULAR|SURFACE", re.IGNORECASE)
_HAS_SRID = 0x20000000
_ARC_STEP_DEG = "0.5"
"""Chords this short stay within 1 cm of an arc for each km of its radius."""
_NEAR_SHARE = 0.1
"""A sector may begin a little way from its mast: this share of its own size."""


def from_wkt(texts: np.ndarray) -> np.ndarray:
    """Return the shapes, with curves as short chords, and None for what cannot be read."""
    curved = np.array([bool(text and _CURVED.search(text)) for text in texts], dtype=bool)
    shapes = np.full(len(texts), None, dtype=object)
    with np.errstate(all="ignore"):
        shapes[~curved] = shapely.from_wkt(texts[~curved], on_invalid="ignore")
    nested = np.array([text[:1] in "Gg" for text in texts[curved]], dtype=bool)
    rows = np.flatnonzero(curved)
    shapes[rows[~nested]] = _straightened([" ".join(t.split()) for t in texts[rows[~nested]]])
    for at in rows[nested]:  # pyogrio does not look for curves inside a collection
        members = from_wkt(np.array(_members(texts[at]), dtype=object))
        shapes[at] = None if None in members else shapely.GeometryCollection(list(members))
    return shapes


def _members(collection: str) -> list[str]:
    inside = collection.partition("(")[2].rpartition(")")[0]
    members, depth, start = [], 0, 0
    for mark in re.finditer("[(),]", inside):
        depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
        if mark[0] == "," and not depth:
            members.append(inside[start : mark.start()].strip())
            start = mark.end()
    return [*members, inside[start:].strip()]


def from_wkb(blobs: np.ndarray) -> np.ndarray:
    """Return the shapes in bytes or in their hexadecimal text, as `from_wkt` does."""
    try:
        with np.errstate(all="ignore"):
            shapes = shapely.from_wkb(blobs, on_invalid="fix")
    except NotImplementedError:  # how a newer GEOS meets a curve; an older one gives None
        shapes = np.full(len(blobs), None, dtype=object)
    again = blobs.astype(bool) & shapely.is_missing(shapes)
    shapes[again] = _straightened([b if isinstance(b, str) else b.hex() for b in blobs[again]])
    nested = shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION
    shapes[nested] = from_wkt(shapely.to_wkt(shapes[nested], rounding_precision=-1))
    return shapes


def srid_of(hexadecimal: str) -> int:
    """Return the SRID that the extended WKB of PostGIS states, or 0 if it states none."""
    start = bytes.fromhex(hexadecimal[:18])
    kind, srid = struct.unpack("<xII" if start[0] else ">xII", start)
    return srid if kind & _HAS_SRID else 0


def _straightened(texts: list[str]) -> np.ndarray:
    """Turn curves into chords with GDAL, which reads WKT and hexadecimal WKB from a CSV."""
    if not texts:
        return np.empty(0, dtype=object)
    import pyogrio.raw

    rows = ('"' + re.sub(r"[^\w .,()+-]", "?", text) + '",0\n' for text in texts)
    before = {"OGR_ARC_STEPSIZE": pyogrio.get_gdal_config_option("OGR_ARC_STEPSIZE")}
    with scratch_folder() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (folder / "curves.csv").write_text("shape,n\n" + "".join(rows), encoding="utf-8")
        pyogrio.set_gdal_config_options({"OGR_ARC_STEPSIZE": _ARC_STEP_DEG})
        try:
            blobs = pyogrio.raw.read(
                f"CSV:{folder}/curves.csv", GEOM_POSSIBLE_NAMES="shape", MAX_LINE_SIZE=-1
            )[2]
        finally:
            pyogrio.set_gdal_config_options(before)
    return shapely.from_wkb(blobs, on_invalid="fix")


def single_parts(shapes: np.ndarray) -> tuple[np.ndarray, NDArray[np.intp]]:
    """Return every point, line and polygon, however deep in a collection, and the row of each."""
    owner = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= GeometryType.MULTIPOINT).any():
        # Shapely 2.1.0 refuses the read-only arrays that pandas gives.
        shapes, within = shapely.get_parts(shapes.copy(), return_index=True)
        owner = owner[within]
    drawn = shapely.get_num_coordinates(shapes) > 0
    return shapes[drawn], owner[drawn]


def keep_places(layer: Layer) -> None:
    """Leave only the shapes that can stand for a site or a user, without what is drawn around."""
    shapes = layer.places["shape"].to_numpy(copy=True)
    for at in np.flatnonzero(shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION):
        shapes[at] = _place_in(shapes[at : at + 1])
    layer.places = layer.places.assign(shape=shapes)
    if layer.role == "sites" and (drawings := _drawings(layer, shapes)).any():
        layer.warn(
            f"the points are the sites. Polygons and lines ({layer.name_rows(drawings)}) are taken "
            "for drawings, such as sectors, and left out. If one is a site, make it a point."
        )
        layer.keep(~drawings)
        shapes = shapes[~drawings]
    layer.reject(
        (shapely.get_dimensions(shapes) == 1) & ~shapely.is_empty(shapes),
        lambda at: f"it is a {shapes[at].geom_type}, not a point or a polygon",
    )


def _place_in(collection: np.ndarray) -> shapely.Geometry:
    """Return a collection's points, else its polygons, else its lines.

    A point beside an outline is its label, or a mast with its sectors.
    """
    parts, _ = single_parts(collection)
    for dimension, gather in ((0, shapely.multipoints), (2, shapely.multipolygons)):
        if len(found := parts[shapely.get_dimensions(parts) == dimension]):
            return gather(found)
    return shapely.multilinestrings(parts)


def _drawings(layer: Layer, shapes: np.ndarray) -> Flags:
    """Return which shapes are drawings: in KML all but pins, and elsewhere those at a point."""
    dimensions = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    pins, others = shapes[dimensions == 0], np.flatnonzero(dimensions > 0)
    if len(others) and not (layer.format == "KML" and len(pins)):
        near = _NEAR_SHARE * 2 * shapely.minimum_bounding_radius(shapes[others])
        others = others[shapely.STRtree(pins).query(shapes[others], "dwithin", near)[0]]
    return np.isin(np.arange(len(shapes)), others)


def keep_areas(layer: Layer) -> None:
    """Make each row's shape the area that it encloses, and name the rows that enclose none."""
    corners, row = shapely.get_coordinates(layer.places["shape"].to_numpy(), return_index=True)
    broken = np.isin(np.arange(len(layer)), row[~np.isfinite(corners).all(axis=1)])
    layer.reject(broken, "one of its coordinates is not a number")
    shapes = layer.places["shape"].to_numpy()
    parts, owner = single_parts(shapes)
    rings = shapely.is_closed(parts) & (shapely.get_num_points(parts) > 3)
    parts[rings] = [shapely.Polygon(ring.coords) for ring in parts[rings]]
    # One by one, and by structure: otherwise ground that is covered twice becomes a hole.
    parts = shapely.make_valid(parts, method="structure")
    is_area = shapely.area(parts) > 0
    if not is_area.any():
        raise layer.error("it has no polygons, and an area needs some. Buffer points and lines.")
    rows = np.arange(len(layer))
    if rings.any():
        named = layer.name_rows(owner[rings])
        layer.warn(f"a closed line ({named}) is read as the area that it encloses.")
    areas = shapely.STRtree(parts[is_area])
    labels = areas.query(parts[~is_area], "covered_by")[0]
    lost = np.isin(rows, np.delete(owner[~is_area], labels)) | ~np.isin(rows, owner)
    if lost.any():
        layer.warn(
            f"a point, an open line or an empty shape ({layer.name_rows(lost)}) encloses nothing, "
            "and is left out. If it should count, draw a polygon around it."
        )
    layer.keep(owner[is_area])
    layer.places = layer.places.assign(shape=parts[is_area])
