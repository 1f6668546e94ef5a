"""Each row's position, in the file's own coordinates."""

import re

import numpy as np
import pyproj
import shapely

from planner.gis.angles import parse_angle
from planner.gis.cells import Numbers, as_text, cell_text, read_numbers
from planner.gis.headers import POSITION_KEYS, column_hint, find_column, list_columns, plain
from planner.gis.layer import Layer
from planner.gis.options import LOCAL
from planner.gis.shapes import POLYGON_TYPES, WKT_START, from_wkt, keep_places
from planner.gis.space import WGS84
from planner.wording import count

_DEGREE_WORDS = {"lon": {"lon", "lng", "long", "longitude"}, "lat": {"lat", "latitude"}}
_PART_ENDINGS = ("min|minutes?", "sec|seconds?", "dir|direction|hem|hemisphere|ns|ew")
_HEMISPHERES = {"lon": "EW", "lat": "NS", "x": "EW", "y": "NS"}


def locate(layer: Layer, *, required: bool = True) -> None:
    """Find the positions: in geometry, in two columns or in WKT. Reject the rows without one."""
    given = {key for key in POSITION_KEYS if layer.options.columns.get(key)}
    has_shapes = "shape" in layer.places and layer.places["shape"].notna().any()
    if has_shapes and not given:
        _from_shapes(layer)
    elif "wkt" not in given and (pair := _find_pair(layer, given)):
        _from_columns(layer, pair)
    elif read_wkt(layer):
        _from_shapes(layer)
    elif required or given:
        raise layer.error(
            f"found no positions: it needs geometry, lon and lat, x and y, or WKT. "
            f"{list_columns(layer)} Name them with {column_hint(layer, 'lon')} "
            f"{column_hint(layer, 'lat')}, or give distances with --links."
        )
    else:
        layer.crs = None
        return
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


def _position_cells(layer: Layer, at: int) -> str:
    headers = [header for key, header in layer.used.items() if key in ("lon", "lat", "x", "y")]
    cells = [(header, cell_text(layer.table[header].iloc[at])) for header in headers]
    shown = [f"{header} is '{cell}'" if cell else f"{header} is empty" for header, cell in cells]
    return ", ".join(shown) or "its geometry is empty"


def _find_pair(layer: Layer, given: set[str]) -> dict[str, str] | None:
    pairs = [("lon", "lat"), ("x", "y")]
    crs = layer.options.crs or ""
    if given & {"x", "y"} or (crs.lower() == LOCAL and not given):
        pairs.reverse()
    for keys in pairs:
        found = {key: header for key in keys if (header := find_column(layer, key))}
        if len(found) == 2:
            return found
    return None if given else _find_qualified_pair(layer)


def _find_qualified_pair(layer: Layer) -> dict[str, str] | None:
    """Headers such as `Site Latitude` and `GPS_LON`, if there is just one of each."""
    pair = {}
    for key, words in _DEGREE_WORDS.items():
        found = [header for header in layer.table if words & set(plain(header).split("_"))]
        if len(found) != 1 or {"w", "west", "s", "south"} & set(plain(found[0]).split("_")):
            return None
        pair[key] = found[0]
    layer.note(f"positions are from '{pair['lon']}' and '{pair['lat']}'.")
    return pair


def _join_angle_parts(layer: Layer, key: str, header: str) -> None:
    """Some registers give minutes, seconds and the hemisphere columns of their own."""
    stem, says_degrees = re.subn(r"_deg(rees?)?$", "", plain(header))
    minutes, seconds, hemisphere = (
        [h for h in layer.table if re.fullmatch(f"{re.escape(stem)}_({ending})", plain(h))]
        for ending in _PART_ENDINGS
    )
    letters = _HEMISPHERES[key].lower()
    hemisphere += [h for h in layer.table if plain(h).replace("_", "") in (letters, letters[::-1])]
    # On its own beside `lat`, `lat_min` is more likely the least latitude.
    parts = (minutes + seconds if says_degrees or seconds else []) + hemisphere
    if parts:
        cells = [as_text(layer.table[part]).fillna("") for part in parts]
        layer.table = layer.table.assign(
            **{header: as_text(layer.table[header]).str.cat(cells, " ")}
        )
        layer.note(f"{header} is read together with {', '.join(parts)}.")


def _from_columns(layer: Layer, pair: dict[str, str]) -> None:
    layer.used |= pair
    layer.places = layer.places.drop(columns="shape", errors="ignore")
    if "lon" in pair:
        layer.crs, layer.crs_is_implied = pyproj.CRS(WGS84), True
    for axis, (key, header) in zip("xy", pair.items(), strict=True):
        _read_axis(layer, axis, key, header)


def _read_axis(layer: Layer, axis: str, key: str, header: str) -> None:
    if key in _DEGREE_WORDS:
        _join_angle_parts(layer, key, header)
    read = read_numbers(layer, header, grouped=key not in _DEGREE_WORDS)
    if read.unreadable.any():
        _read_angles(layer, key, header, read)
    layer.places = layer.places.assign(**{axis: read.values})
    cells = layer.table[header]
    layer.reject(read.unreadable, lambda at: f"{header} is '{cells.iloc[at]}', not a coordinate")


def _read_angles(layer: Layer, key: str, header: str, read: Numbers) -> None:
    """Fill in the cells that are not plain numbers but degrees, minutes and seconds."""
    cells = as_text(layer.table[header]).to_numpy()
    for at in np.flatnonzero(read.unreadable):
        if angle := parse_angle(cells[at]):
            degrees, letter = angle
            if letter and (letter in _HEMISPHERES[key]) == layer.options.swap_xy:
                advice = "Leave out" if layer.options.swap_xy else "If they are swapped, add"
                raise layer.error(
                    f"{header} holds '{cells[at]}', whose letter belongs to the other coordinate. "
                    f"{advice} --swap-xy {layer.role}."
                )
            # Bare numbers with gaps between them are an angle only where one is expected.
            if key in _DEGREE_WORDS or letter or "°" in cells[at]:
                read.values[at], read.unreadable[at] = degrees, False
                layer.crs, layer.crs_is_implied = layer.crs or pyproj.CRS(WGS84), True


def read_wkt(layer: Layer) -> bool:
    """Take the geometry from a column of WKT, if there is one."""
    header = find_column(layer, "wkt") or _column_of_wkt(layer)
    if header is None:
        return False
    layer.used["wkt"] = header
    text = as_text(layer.table[header])
    codes = text.str.extract(r"(?i)^SRID=(\d+);", expand=False).dropna().unique()
    if len(codes) > 1:
        raise layer.error(f"{header} mixes SRID {codes[0]} and {codes[1]}. Export it in one CRS.")
    if len(codes):
        try:
            layer.crs = pyproj.CRS.from_epsg(codes[0])
        except pyproj.exceptions.CRSError:
            layer.note(f"SRID {codes[0]} is unknown, and is ignored.")
    bare = text.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(object, na_value=None)
    shapes = from_wkt(bare)
    layer.places = layer.places.assign(shape=shapes)
    unreadable = shapely.is_missing(shapes) & text.notna().to_numpy()
    layer.reject(unreadable, lambda at: f"{header} is '{text.iloc[at][:60]}', which is not WKT")
    return True


def _column_of_wkt(layer: Layer) -> str | None:
    for header in layer.table:
        first = as_text(layer.table[header].head(5))
        if first.str.match(r"(?i)(SRID=\d+;)?" + WKT_START).any():
            return str(header)
    return None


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
    """The centroid, unless that falls outside, as it does for a ring or a crescent."""
    polygons = shapely.make_valid(polygons)
    centres = shapely.centroid(polygons)
    inside = shapely.intersects(polygons, centres)
    return np.where(inside, centres, shapely.point_on_surface(polygons))
