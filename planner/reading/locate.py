"""This module finds each row's position, in the file's own coordinates."""

import re

import numpy as np
import pyproj
import shapely

from planner.core.wording import count, name_some
from planner.geo.space import WGS84
from planner.reading.angles import LETTERS, join_parts, parse_angle
from planner.reading.cells import Numbers, as_text, cell_text, read_numbers, sample
from planner.reading.china import shifted_crs
from planner.reading.crs import swap_fix
from planner.reading.formats.shapes import POLYGON_TYPES, from_wkb, from_wkt, keep_places, srid_of
from planner.reading.headers import PAIR_KEYS, POSITION_KEYS, find_column
from planner.reading.layer import Layer
from planner.reading.position_columns import (
    SQUARE_ID,
    find_pair,
    holds_degrees,
    no_positions,
    report_degrees,
    shape_column,
    split_one_column,
    square_column,
)
from planner.reading.position_units import convert_positions

_HEMISPHERES = LETTERS | {"x": "EW", "y": "NS"}
_OLD_DATUMS = {"ed.?50": 4230, "nad.?27": 4267, "osgb": 4277, "sad.?69": 4618, "agd.?66": 4202}
_SYSTEM = r"(?i)gcj.?02(ll)?|bd.?09(ll)?|(百度|高德|火星|腾讯)坐标系?"


def _given(layer: Layer) -> set[str]:
    return {key for key in POSITION_KEYS if layer.options.columns.get(key)}


def _has_shapes(layer: Layer) -> bool:
    return "shape" in layer.places and bool(layer.places["shape"].notna().any())


def has_only_a_grid(layer: Layer) -> bool:
    """Return whether the only positions are x and y of no known CRS.

    The other files must then use their own x and y, even if they also have degrees.
    """
    if _has_shapes(layer) or layer.options.crs or _given(layer) - {"x", "y"}:
        return False
    pair = find_pair(layer, _given(layer))
    return pair is not None and "x" in pair and not holds_degrees(layer, pair)


def locate(layer: Layer, *, required: bool = True, keep_grid: bool = False) -> None:
    """Find the positions: in geometry, in two columns or in one. Reject the rows without one."""
    given = _given(layer)
    if _has_shapes(layer) and not given:
        _from_shapes(layer)
    elif not given and (header := square_column(layer)):
        _from_squares(layer, header)
    elif not given & {"wkt", *PAIR_KEYS} and (pair := find_pair(layer, given, keep_grid=keep_grid)):
        _report_guess(layer, pair)
        if "lon" in pair or (not layer.options.on_local_plane and holds_degrees(layer, pair)):
            join_parts(layer, dict(zip(LETTERS, pair.values(), strict=True)))
        elif not (given or keep_grid or layer.options.crs):
            report_degrees(layer, pair)
        _from_columns(layer, pair)
    elif pair := split_one_column(layer, required=required):
        _from_columns(layer, pair)
    elif read_wkt(layer):
        _from_shapes(layer)
    elif required or given:
        raise no_positions(layer)
    else:
        layer.crs = None
        return
    _take_shifted_crs(layer)
    if layer.options.swap_xy:
        layer.move_to(layer.xy[:, ::-1])
        layer.note("the two coordinates are swapped, as asked.")
    missing = np.asarray(~np.isfinite(layer.xy).all(axis=1))
    if required:
        layer.reject(missing, lambda at: f"it has no position ({_position_cells(layer, at)})")
    elif missing.all():
        layer.places = layer.places.drop(columns=["x", "y"])
    elif missing.any():
        layer.move_to(np.where(missing[:, None], np.nan, layer.xy))
        layer.warn(f"no position in {layer.name_rows(missing)}.")


def _take_shifted_crs(layer: Layer) -> None:
    """Take GCJ-02, BD-09 or an old datum for the CRS, if a header or a column names it."""
    headers = [header for key, header in layer.used.items() if key in POSITION_KEYS]
    # Bangladesh is BD too.
    is_bangladesh = ((layer.xy > (88, 20.5)) & (layer.xy < (92.7, 26.7))).all(axis=1).any()
    is_grid = not (np.abs(layer.xy) <= 360).any()
    if is_bangladesh or is_grid or (layer.crs and not layer.crs_is_implied):
        return
    codes = (code for name, code in _OLD_DATUMS.items() if re.search(name, " ".join(headers), re.I))
    crs = next(filter(None, (*map(shifted_crs, headers), *map(pyproj.CRS.from_epsg, codes))), None)
    # Beside positions that name their own system, such a column tells where they once came from.
    if not (crs or re.search("(?i)wgs", " ".join(headers))):
        for header in (h for h in layer.table if sample(layer, h).str.fullmatch(_SYSTEM).any()):
            names = as_text(layer.table[header]).fillna("").unique()
            if len({shifted_crs(name) for name in names}) > 1:
                raise layer.error(f"{header} mixes {name_some(names)}. Export it in one system.")
            crs = shifted_crs(names[0])
    if crs:
        layer.crs, layer.crs_is_implied = crs, False


def _from_squares(layer: Layer, header: str) -> None:
    """Put each row at the centre of the square whose south-west corner its id gives."""
    text = as_text(layer.table[header])
    parts = text.str.extract(SQUARE_ID)
    side_m = parts["side"].astype(float) * np.where(parts["unit"].str.lower() == "km", 1000, 1)
    # The short form leaves out as many zeros as the side, in metres, ends in.
    zeros = sum((side_m % 10**power == 0) & parts["epsg"].isna() for power in range(1, 7))
    corner = [text.str.extract(rf"(?i)m.*?{axis}(\d+)")[0].astype(float) for axis in "EN"]
    layer.move_to(np.column_stack([each * 10**zeros + side_m / 2 for each in corner]))
    layer.note(f"positions are the centres of the squares that {header} names.")
    _take_srid(layer, header, {*parts["epsg"].dropna().astype(int)})
    layer.reject(side_m.isna(), lambda at: f"{header} is '{text.iloc[at]}', which names no square")


def _take_srid(layer: Layer, header: str, stated: set[int]) -> None:
    codes = sorted(stated)
    if len(codes) > 1:
        raise layer.error(f"{header} mixes SRID {codes[0]} and {codes[1]}. Export it in one CRS.")
    if codes:
        try:
            layer.crs = pyproj.CRS.from_epsg(int(codes[0]))
        except pyproj.exceptions.CRSError:
            layer.note(f"SRID {codes[0]} is unknown, and is ignored.")


def _position_cells(layer: Layer, at: int) -> str:
    headers = [header for key, header in layer.used.items() if key in ("lon", "lat", "x", "y")]
    cells = [(header, cell_text(layer.table[header].iloc[at])) for header in headers]
    shown = [f"{header} is '{cell}'" if cell else f"{header} is empty" for header, cell in cells]
    return ", ".join(shown) or "its geometry is empty"


def _report_guess(layer: Layer, pair: dict[str, str]) -> None:
    if "lon" in pair and any(find_column(layer, key) != header for key, header in pair.items()):
        grid = {key: header for key in "xy" if (header := find_column(layer, key))}
        other = layer.fix("To use the grid instead", grid) if len(grid) == 2 else ""
        layer.note(f"positions are from '{pair['lon']}' and '{pair['lat']}'.", other)


def _from_columns(layer: Layer, pair: dict[str, str]) -> None:
    layer.used |= pair
    layer.places = layer.places.drop(columns="shape", errors="ignore")
    if "lon" in pair:
        layer.crs, layer.crs_is_implied = pyproj.CRS(WGS84), True
    for axis, (key, header) in zip("xy", pair.items(), strict=True):
        _read_axis(layer, axis, key, header)
    convert_positions(layer)


def _read_axis(layer: Layer, axis: str, key: str, header: str) -> None:
    read = read_numbers(layer, header, grouped=key not in LETTERS)
    if read.unreadable.any():
        _read_angles(layer, key, header, read)
    layer.places = layer.places.assign(**{axis: read.values})
    cells = layer.table[header]
    in_doubt = as_text(cells[read.unreadable]).str.contains(r"\d\W*O$|^O\W*\d").any()
    layer.reject(
        read.unreadable,
        lambda at: f"{header} is '{cells.iloc[at]}', not a coordinate",
        "O is west in some languages and east in others: write W or E." if in_doubt else "",
    )


def _read_angles(layer: Layer, key: str, header: str, read: Numbers) -> None:
    """Fill in the cells that are not plain numbers but degrees, minutes and seconds."""
    cells = as_text(layer.table[header]).to_numpy()
    for at in np.flatnonzero(read.unreadable):
        if angle := parse_angle(cells[at]):
            degrees, letter = angle
            if letter and (letter in _HEMISPHERES[key]) == layer.options.swap_xy:
                raise layer.error(
                    f"{header} holds '{cells[at]}', whose letter belongs to the other coordinate.",
                    swap_fix(layer, "If they are swapped"),
                )
            # Bare numbers with gaps between them are an angle only where one is expected.
            if key in LETTERS or letter or "°" in cells[at]:
                read.values[at], read.unreadable[at] = degrees, False
                layer.crs, layer.crs_is_implied = layer.crs or pyproj.CRS(WGS84), True


def read_wkt(layer: Layer) -> bool:
    """Take the geometry from a column of WKT, hexadecimal WKB or GeoJSON, if there is one."""
    header = shape_column(layer)
    if header is None:
        return False
    layer.used["wkt"] = header
    text = as_text(layer.table[header])
    bare = text.str.replace(r"(?i)^(SRID=\d+;|\\x|0x)", "", regex=True)
    cells = bare.to_numpy(object, na_value=None)
    is_hex, is_json = (bare.str.match(form).to_numpy(bool) for form in ("0[01]", r"\{"))
    shapes = from_wkt(bare.mask(is_hex | is_json).to_numpy(object, na_value=None))
    shapes[is_hex] = from_wkb(cells[is_hex])
    shapes[is_json] = [_from_geojson(cell) for cell in cells[is_json]]
    stated = text.str.extract(r"(?i)^SRID=(\d+);|EPSG:+(\d+)").stack().dropna().astype(int)
    codes = {*stated, *map(srid_of, cells[is_hex & shapely.is_geometry(shapes)])} - {0}
    if is_json.any() and layer.crs is None:
        layer.crs, layer.crs_is_implied = pyproj.CRS(WGS84), not codes
    _take_srid(layer, header, codes)
    layer.places = layer.places.assign(shape=shapes)
    unreadable = shapely.is_missing(shapes) & text.notna().to_numpy()
    fault = "which is not WKT, WKB or GeoJSON"
    layer.reject(unreadable, lambda at: f"{header} is '{text.iloc[at][:60]}', {fault}")
    return True


def _from_geojson(text: str) -> shapely.Geometry | None:
    """Parse a geometry in GeoJSON, also with the single quotes that Python writes."""
    return shapely.from_geojson(text if '"' in text else text.replace("'", '"'), "ignore")


def _from_shapes(layer: Layer) -> None:
    keep_places(layer)
    points = layer.places["shape"].to_numpy(copy=True)
    areas = np.isin(shapely.get_type_id(points), POLYGON_TYPES) & ~shapely.is_empty(points)
    points[areas] = _point_inside(points[areas])
    points[shapely.get_num_coordinates(points) == 0] = shapely.Point(np.inf, np.inf)
    xy, owner = shapely.get_coordinates(points, return_index=True)
    if len(xy) == len(layer):
        layer.move_to(xy)
        return
    several = shapely.get_num_coordinates(points) > 1
    layer.warn(
        f"each point of a MultiPoint ({layer.name_rows(several)}) is a row of its own, "
        f"{count(int(several[owner].sum()), 'row')} in all, with ids like 7#2"
        + (" and an equal share of the demand given." if layer.role == "users" else ".")
    )
    layer.split(owner, xy)


def _point_inside(polygons: np.ndarray) -> np.ndarray:
    """Return each centroid or, where that falls outside as for a ring, another point inside."""
    polygons = shapely.make_valid(polygons)
    centres = shapely.centroid(polygons)
    inside = shapely.intersects(polygons, centres)
    return np.where(inside, centres, shapely.point_on_surface(polygons))
