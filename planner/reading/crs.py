"""This module decides which CRS each file's coordinates are in, and brings them to WGS84."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyproj
import shapely

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message, Option
from planner.geo.space import GEOD, WGS84, Space
from planner.reading.china import SHIFTED, shifted_crs, unshift
from planner.reading.layer import Layer
from planner.reading.options import LOCAL
from planner.reading.position_units import length_unit, scale_fixes, scale_to_others

# Unlabelled numbers pass for degrees if nearly all are in range, they are finer than 0.01, they
# span no more than a large country and they keep away from 0,0.
_NEARLY_ALL = 0.8
_WIDEST_DEG = 20.0
_NARROWEST_PLANE_M = 2.0
POLAR_DEG = 72.0
"""Hardly anyone lives beyond this latitude, so a larger one is more likely a longitude."""
_HOME_MARGIN_DEG = 0.5
_Crs = pyproj.CRS | str | None
ANY_CRS = Blank("EPSG:CODE")
"""This stands in a fix for a CRS that only the user knows."""
_UNLESS = Message(" (", Option("crs"), " says otherwise).")
_DEGREES_OR_METRES = (Fix("For metres on a plane", crs=LOCAL), Fix("For degrees", crs=WGS84))


def parse_crs(text: str) -> pyproj.CRS | None:
    """Return the CRS that some text names, or None for the local plane."""
    if text.lower() == LOCAL:
        return None
    if re.fullmatch(r"[\w-]+", text) and (shifted := shifted_crs(text)):
        return shifted
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"Unknown CRS '{text}'.", *_DEGREES_OR_METRES, subject="crs") from None
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{text} is not a CRS for maps.", *_DEGREES_OR_METRES, subject="crs")
    return crs


def crs_label(crs: pyproj.CRS) -> str:
    """Return a CRS's code, such as `EPSG:2056`, or its name if it has none."""
    authority = crs.to_authority()
    return ":".join(authority) if authority else crs.name


def in_degree_range(xy: Floats) -> Flags:
    """Return which positions could be a longitude and a latitude."""
    return (np.abs(xy[:, 0]) <= 180) & (np.abs(xy[:, 1]) <= 90)


def settle_crs(layers: Sequence[Layer], known: Space | None = None) -> Space:
    """Give each layer its CRS, and move all into one space, which is `known` if that is given."""
    layers = [layer for layer in layers if layer.located]
    for layer in layers:
        if layer.crs_is_implied and not layer.options.crs:
            scale_to_others(layer, [other for other in layers if other is not layer])
    unsettled = [layer for layer in layers if not _take_stated_crs(layer)]
    on_earth = [layer for layer in layers if layer.crs is not None]
    if on_earth or (known and known.geographic):
        for layer in unsettled:
            _assume_degrees_beside(layer, on_earth)
    elif unsettled and known is None and len(unsettled) == len(layers):
        _guess_space(unsettled)
    space = known or Space(geographic=any(layer.crs is not None for layer in layers))
    for layer in layers:
        _to_units_of_crs(layer)
    _settle_axes(layers)
    for layer in layers:
        if space.geographic != (layer.crs is not None):
            # Degrees would pass for metres on the plane.
            has_degrees = any(each.crs and each.crs.is_geographic for each in layers)
            flatten = Fix("To put every file on the plane", crs={"sites": LOCAL, "users": LOCAL})
            raise layer.error(
                f"it is {_space_label(not space.geographic)}, but the other input is "
                f"{_space_label(space.geographic)}.",
                Fix("To name the real CRS of the plane", crs=ANY_CRS),
                "" if has_degrees else flatten,
                about="crs",
            )
        if space.geographic:
            _to_wgs84(layer)
    return space


def _to_units_of_crs(layer: Layer) -> None:
    """Bring coordinates that were converted to metres to the unit of their CRS, such as feet."""
    if layer.crs and layer.crs.is_projected and (stated := length_unit(layer)):
        size_m = layer.crs.axis_info[0].unit_conversion_factor
        # A header's ft is whichever foot the CRS uses.
        layer.move_to(layer.xy / (stated.size if abs(stated.size / size_m - 1) < 1e-4 else size_m))


def is_at_home(crs: pyproj.CRS, lon_lat: Floats, margin_deg: float = _HOME_MARGIN_DEG) -> bool:
    """Return whether the middle of some positions lies in the area that a CRS is made for."""
    if crs.area_of_use is None or not np.isfinite(lon_lat).any():
        return crs.area_of_use is None
    west, south, east, north = crs.area_of_use.bounds
    lon, lat = np.nanmedian(lon_lat, axis=0)
    is_between = (lon - west + margin_deg) % 360 <= ((east - west) % 360 or 360) + 2 * margin_deg
    return bool(is_between and south - margin_deg <= lat <= north + margin_deg)


def _settle_axes(layers: Sequence[Layer]) -> None:
    """Find out whether a column called X is the easting, as in a GIS, or a surveyor's northing."""
    in_doubt = []
    for layer in layers:
        crs, options, xy = layer.crs, layer.options, _known_xy(layer)
        is_told = options.swap_xy or {"x", "y"} & set(options.columns)
        is_lettered = re.search("(?i)x", layer.used.get("x", ""))
        if is_told or not (is_lettered and crs and crs.is_projected and len(xy)):
            continue
        middle = np.median(xy, axis=0)[None]
        fits, fits_swapped = (is_at_home(crs, project(m, crs)) for m in (middle, middle[:, ::-1]))
        if fits_swapped and fits == calls_northing_x(crs):
            in_doubt.append(layer)
        elif fits_swapped and not fits:
            layer.move_to(layer.xy[:, ::-1])
            layer.note(f"{layer.used['x']} is read as the northing, as {crs_label(crs)} has it.")
    if in_doubt:
        first = in_doubt[0]
        assert first.crs is not None
        cause = "calls its northing X" if calls_northing_x(first.crs) else "fits only if it is"
        as_written = {f"{each.role}.x": each.used["x"] for each in in_doubt}
        names = " and ".join(dict.fromkeys(each.name for each in in_doubt))
        raise replace(first, name=names).error(
            f"{first.used['x']} may be the northing in {_example(first)}, since "
            f"{crs_label(first.crs)} {cause}.",
            Fix("If so", swap_xy="both") if in_doubt[1:] else swap_fix(first, "If so"),
            Fix("If it is the easting", columns=as_written),
            about="x",
        )


def calls_northing_x(crs: pyproj.CRS) -> bool:
    """Return whether a CRS calls its northing X, as those of Poland, China and Japan do."""
    is_meridian = {a.abbrev.upper(): a.direction in ("north", "south") for a in crs.axis_info}
    return is_meridian.get("X", False) and not is_meridian.get("Y", False)


def swap_fix(layer: Layer, purpose: str) -> Fix:
    """Return the fix that reads a file's two coordinates the other way round."""
    if not layer.options.swap_xy:
        return Fix(purpose, swap_xy="both" if layer.options.other_is_swapped else layer.role)
    if not layer.options.other_is_swapped:
        return Fix(purpose, swap_xy=None)
    other = "users" if layer.role == "sites" else "sites"
    return Fix(f"{purpose}, in place of swapping both", swap_xy=other)


def _space_label(geographic: bool) -> str:
    return "placed on the Earth" if geographic else "on a local plane"


def _known_xy(layer: Layer) -> Floats:
    """Return the positions, without the blanks and the 0,0 that stands in for a blank."""
    xy = layer.xy
    return xy[np.isfinite(xy).all(axis=1) & xy.any(axis=1)]


def _mostly_degrees(xy: Floats) -> bool:
    """Return whether most positions fit degrees, in either order, with longitudes up to 360."""
    fits = (np.abs(xy).max(axis=1) <= 360) & (np.abs(xy).min(axis=1) <= 90)
    return not len(xy) or bool(fits.mean() >= 0.5)


def _take_stated_crs(layer: Layer) -> bool:
    """Take the CRS that the file or the user states, and return whether either states one."""
    options, stated, xy = layer.options, layer.crs, _known_xy(layer)
    given = parse_crs(options.crs) if options.crs else None
    if stated is not None and not (stated.is_geographic or stated.is_projected):
        stated = None
    doubt = _doubt_about(stated, xy) if stated else None
    is_overridden = layer.crs_is_implied and (given is None or given.is_geographic)
    if options.crs and (options.crs_overrides or stated is None or doubt or is_overridden):
        if stated is None and given and not options.crs_overrides:
            _refuse_doubt(layer, given, _doubt_about(given, xy))
        if given is None and stated and _pass_for_degrees(xy, _NARROWEST_PLANE_M):
            layer.warn("its degrees are taken for metres, because of ", Option("crs", LOCAL), ".")
        layer.crs = given
        return True
    if stated is not None:
        _refuse_doubt(layer, stated, doubt)
        if options.crs and not (given and given.equals(stated, ignore_axis_order=True)):
            layer.note(
                f"it is in {crs_label(stated)}, so {options.crs} does not apply.",
                Fix("To force it", crs={layer.role: options.crs}),
                about="crs",
            )
    layer.crs = stated
    return stated is not None


def _doubt_about(crs: pyproj.CRS, xy: Floats) -> str | None:
    if crs.is_geographic:
        return None if _mostly_degrees(xy) else "are too large for degrees"
    # A home-made projection may well have its origin in the middle of the data.
    if len(xy) and in_degree_range(xy).all() and not _is_near_origin(xy) and crs.to_authority():
        return "look like degrees"
    return None


def _refuse_doubt(layer: Layer, crs: pyproj.CRS, doubt: str | None) -> None:
    if doubt is None:
        return
    meanings = {"If they are": WGS84, "If not": crs_label(crs)}
    if crs.is_geographic:
        meanings = {"If they are on a map's grid": ANY_CRS, "For a plain plane": LOCAL}
    claim = "should be in" if layer.crs_is_implied else "is labelled"
    raise layer.error(
        f"it {claim} {crs_label(crs)}, but coordinates such as {_example(layer)} {doubt}.",
        *(scale_fixes(layer) if crs.is_geographic else ()),
        *(Fix(purpose, crs={layer.role: each}) for purpose, each in meanings.items()),
        about="crs",
    )


def _example(layer: Layer) -> str:
    xy = _known_xy(layer)
    x, y = xy[0] if len(xy) else (0, 0)
    return f"({x:.10g}, {y:.10g})"


def _assume_degrees_beside(layer: Layer, on_earth: Sequence[Layer]) -> None:
    if not _mostly_degrees(_known_xy(layer)) or length_unit(layer):
        projected = [other.crs for other in on_earth if other.crs and other.crs.is_projected]
        raise layer.error(
            f"it states no CRS, and coordinates such as {_example(layer)} are not degrees, so it "
            "cannot be laid over the other input.",
            *(Fix("If it is in the other's CRS", crs=crs_label(each)) for each in projected[:1]),
            Fix("To name its own", crs=ANY_CRS),
            about="crs",
        )
    layer.crs = pyproj.CRS(WGS84)
    missing = "no .prj file, so no CRS" if layer.format == "Shapefile" else "no CRS"
    layer.note(f"{missing}; read as degrees of longitude and latitude", _UNLESS, about="crs")


def _guess_space(layers: Sequence[Layer]) -> None:
    """Decide whether files that state no CRS are all in degrees, or all on one plane."""
    each = [_known_xy(layer) for layer in layers]
    xy = np.concatenate(each)
    are_lengths = all(map(length_unit, layers))
    if not are_lengths and (_pass_for_degrees(xy, _WIDEST_DEG) or _some_are_degrees(each)):
        for layer in layers:
            _assume_degrees_beside(layer, [])
        return
    both = replace(layers[0], name=" and ".join(dict.fromkeys(layer.name for layer in layers)))
    in_memory = all(layer.format == "GeoDataFrame" for layer in layers)
    if in_degree_range(xy).all() and not (in_memory or are_lengths):
        doubt = f"coordinates such as {_example(layers[-1])} could be metres or degrees."
        raise both.error(f"there is no CRS, and {doubt}", *_DEGREES_OR_METRES, about="crs")
    both.note("no CRS; read as metres on a local plane", _UNLESS, about="crs")


def _some_are_degrees(each: Sequence[Floats]) -> bool:
    """Return whether a file, perhaps swapped, is too small for metres, like a town of 0.1 m."""

    def passes(xy: Floats, widest_deg: float) -> bool:
        return _pass_for_degrees(xy, widest_deg) or _pass_for_degrees(xy[:, ::-1], widest_deg)

    return any(len(xy) > 2 and passes(xy, _NARROWEST_PLANE_M) for xy in each) and all(
        passes(xy, _WIDEST_DEG) or not _mostly_degrees(xy) or len(xy) <= 2 for xy in each
    )


def _is_near_origin(xy: Floats) -> bool:
    """Return whether the points start at 0,0 or surround it, as those of a drawn plane do."""
    low, high = np.quantile(xy, [0.05, 0.95], axis=0)
    return bool((np.abs(np.clip(0, low, high)) <= (high - low).max() / 2).all())


def _pass_for_degrees(xy: Floats, widest_deg: float) -> bool:
    fits = in_degree_range(xy)
    if not len(xy) or fits.mean() < _NEARLY_ALL:
        return False
    xy = xy[fits]
    fine = np.abs(xy - xy.round(2)).max() > 1e-9
    # The second column is for longitudes on both sides of the antimeridian.
    columns = np.column_stack([xy[:, 0], xy[:, 0] % 360, xy[:, 1]])
    low, high = np.quantile(columns, [0.05, 0.95], axis=0)
    span = high - low
    return bool(fine and max(min(span[:2]), span[2]) <= widest_deg and not _is_near_origin(xy))


def project(xy: Floats, source: _Crs, target: _Crs = WGS84) -> Floats:
    """Transform positions of shape (n, 2). On a local plane, a CRS is None and they stay."""
    if source is None or target is None:
        return xy
    if (name := pyproj.CRS(source).name) in SHIFTED:
        xy, source = unshift(xy, name), WGS84
    if pyproj.CRS(source).equals(target, ignore_axis_order=True):
        return xy
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        fix = Fix("To name another CRS", crs=ANY_CRS)
        raise InputError(f"There is no way from '{name}' to WGS84.", fix, subject="crs") from None
    return np.column_stack(transformer.transform(*xy.T.tolist()))


def shapes_in_wgs84(layer: Layer) -> np.ndarray:
    """Return the shapes of a layer whose CRS is settled, in WGS84 unless it is on a plane."""
    shapes, crs = layer.places["shape"].to_numpy(), layer.crs
    if layer.options.swap_xy:
        shapes = shapely.transform(shapes, lambda xy: xy[:, ::-1])
    return shapely.transform(shapes, lambda xy: project(xy, crs)) if crs else shapes


def _to_wgs84(layer: Layer) -> None:
    assert layer.crs is not None
    raw = layer.xy
    if layer.crs.is_geographic:
        _refuse_swapped(layer, _known_xy(layer))
    xy = project(raw, layer.crs).copy()
    _report_datum(layer, layer.crs)
    xy[(xy[:, 0] > 180) & (xy[:, 0] <= 360), 0] -= 360
    layer.move_to(xy)
    layer.places = layer.places.assign(at_origin=~raw.any(axis=1))
    label = crs_label(layer.crs)
    layer.reject(
        ~in_degree_range(xy) & ~np.isnan(raw).any(axis=1),
        lambda at: f"({raw[at, 0]:.10g}, {raw[at, 1]:.10g}) is out of range for {label}",
    )


def _report_datum(layer: Layer, crs: pyproj.CRS) -> None:
    if crs.name in SHIFTED:
        layer.note(f"its positions are converted from {crs.name} to WGS84.", about="crs")
    # Datums on the ellipsoid of WGS84 lie within metres of it.
    if crs.ellipsoid is None or crs.ellipsoid.semi_major_metre == GEOD.a:
        return
    with suppress(pyproj.exceptions.ProjError):
        pyproj.Transformer.from_crs(crs, WGS84, allow_ballpark=False)
        return
    layer.warn(
        f"there is only a ballpark transformation from {crs_label(crs)} to WGS84, so it may lie "
        "some hundreds of metres off the terrain, the map and any file in another CRS."
    )


def _refuse_swapped(layer: Layer, xy: Floats) -> None:
    """Stop if a latitude is beyond 90, and most are more likely longitudes."""
    lat, fits_swapped = np.abs(xy[:, 1]), in_degree_range(xy[:, ::-1])
    is_beyond = (lat > 90) & fits_swapped
    if is_beyond.any() and ((lat > POLAR_DEG) & fits_swapped).mean() >= 0.5:
        x, y = xy[is_beyond.argmax()]
        raise layer.error(
            f"in ({x:.10g}, {y:.10g}) the latitude is beyond 90, so longitude and latitude look "
            "swapped.",
            swap_fix(layer, "To mend that"),
        )
