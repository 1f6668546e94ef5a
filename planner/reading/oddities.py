"""This module finds positions that are probably mistakes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message, Part
from planner.core.wording import count, name_some, number
from planner.geo.area import Area, bounding_corners, box_text, describe_area
from planner.geo.space import WGS84, Space
from planner.reading.crs import POLAR_DEG, crs_label, in_degree_range, is_at_home, project, swap_fix
from planner.reading.layer import Layer

_FEWEST_TO_JUDGE = 5
_OUTLIER_FACTOR = 3.0
_LEAST_OUTLIER_M = 20_000.0
_EMPTY_RING_SHARE = 0.25
_FAR_APART_FACTOR = 3.0
_MIRRORED_FACTOR = 10.0
_LEAST_FAR_APART_M = 50_000.0
# Countries stretch one UTM zone well beyond its edges.
_CRS_MARGIN_DEG = 8.0


def _centre(points_m: Floats) -> Floats:
    return np.asarray(np.nanmedian(points_m, axis=0))


def _from_centre_m(points_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(points_m - _centre(points_m), axis=1))


def far_outliers(xy: Floats, space: Space) -> Flags:
    """Return which points lie far from the rest.

    There are none unless some are tens of kilometres from the middle, and several times as far as
    nine in ten. The outliers are then those beyond the first wide, empty ring, so a town that thins
    out has none.
    """
    none = np.zeros(len(xy), dtype=bool)
    if np.isfinite(xy[:, 0]).sum() < _FEWEST_TO_JUDGE:
        return none
    distance_m = _from_centre_m(space.cartesian_m(xy))
    usual_m = np.nanquantile(distance_m, 0.9, method="lower")
    outer_m = np.sort(distance_m[distance_m >= usual_m])
    if outer_m[-1] <= max(_OUTLIER_FACTOR * usual_m, _LEAST_OUTLIER_M):
        return none
    wide = np.diff(outer_m) > np.maximum(_EMPTY_RING_SHARE * outer_m[:-1], _LEAST_OUTLIER_M / 2)
    return np.asarray(distance_m > outer_m[wide.argmax()]) if wide.any() else none


def reject_null_island(layer: Layer, space: Space) -> None:
    """Reject the rows at 0,0, which often means unknown, unless the rest lie around it."""
    if "at_origin" not in layer.places or not layer.places["at_origin"].any():
        return
    at_origin = layer.places["at_origin"].to_numpy()
    points_m = space.cartesian_m(layer.xy)
    rest_m = points_m[~at_origin & np.isfinite(points_m[:, 0])]
    if not len(rest_m):
        return
    away_m = np.linalg.norm(points_m[at_origin][0] - _centre(rest_m))
    if away_m > max(_OUTLIER_FACTOR * np.median(_from_centre_m(rest_m)), _LEAST_FAR_APART_M):
        layer.reject(at_origin, "its position is 0,0, which usually means unknown")


def report_outliers(layers: Sequence[Layer], space: Space) -> None:
    """Warn of far outliers. Clipping cuts every file, so the advised box holds all the rest."""
    outliers = [(layer, far_outliers(layer.xy, space)) for layer in layers]
    for layer, far in outliers:
        if not far.any():
            continue
        rest = np.vstack([each.xy[~mask] for each, mask in outliers])
        box = Area(shapely.box(*bounding_corners(rest, space).ravel()), space)
        helps = not box.holds(layer.xy[far]).all()
        furthest_km = np.nanmax(_from_centre_m(space.cartesian_m(layer.xy))) / 1e3
        has_ids = "id" in layer.places
        which = f"id {name_some(layer.places['id'][far])}" if has_ids else layer.name_rows(far)
        layer.warn(
            f"{count(int(far.sum()), 'far outlier')}, up to {furthest_km:,.0f} km from the "
            f"middle of the {layer.role}: {which}.",
            Fix("To keep only the rest", clip=box_text(rest, space)) if helps else "",
        )


def report_whole_degrees(layer: Layer) -> None:
    """Warn if every position is a whole degree, as when the minutes were not read."""
    xy = layer.xy[~np.isnan(layer.xy[:, 0])]
    if layer.crs and layer.crs.is_geographic and len(xy) and (xy == xy.round()).all():
        parts = dict.fromkeys(("lon", "lat"), Blank("DEG+MIN+SEC"))
        layer.warn(
            "every position is a whole degree, so it may be 100 km out.",
            layer.fix("If minutes and seconds have columns of their own", parts),
        )


def report_stray_crs(layer: Layer) -> None:
    """Warn of a file that lies far from where its CRS is used, or near a pole."""
    if not (layer.crs and layer.located):
        return
    crs, centre, swapped = layer.crs, layer.middle, _swapped_centre(layer)
    place = f"it lies {describe_area(centre, layer.space)}"
    swap = swap_fix(layer, "If its coordinates are swapped")
    if crs.is_projected and not is_at_home(crs, centre, _CRS_MARGIN_DEG):
        advice = swap if is_at_home(crs, swapped, _CRS_MARGIN_DEG) else "Check the CRS."
        layer.warn(f"{place}, far from where {crs_label(crs)} is used. ", advice, about="crs")
    elif crs.is_geographic and abs(centre[0, 1]) > POLAR_DEG > np.nanmax(np.abs(layer.xy[:, 0])):
        layer.warn(f"{place}, near a pole.", swap)


def report_shared_masts(layer: Layer) -> None:
    """Warn if several sites stand at one position."""
    places = pd.DataFrame(layer.xy).dropna()
    positions = len(places) - int(places.duplicated().sum())
    if positions < len(places):
        layer.warn(
            f"{count(len(places), 'site')} stand at {count(positions, 'position')}: some rows "
            "share a mast. Each counts as a site.",
            Fix("To make one of each mast", merge="position"),
        )


def check_overlap(sites: Layer, users: Layer, space: Space) -> None:
    """Warn if the sites lie far from the users, and stop if a swap of x and y would mend that."""
    if not (sites.located and users.located):
        return
    sites_m, users_m = space.cartesian_m(sites.xy), space.cartesian_m(users.xy)
    apart_m = np.linalg.norm(_centre(sites_m) - _centre(users_m))
    spread_m = sum(np.nanquantile(_from_centre_m(each), 0.9) for each in (sites_m, users_m))
    if apart_m <= max(_FAR_APART_FACTOR * spread_m, _LEAST_FAR_APART_M):
        return
    site_xy, user_xy = sites.middle, users.middle
    apart_km = number(space.distance_m(site_xy, user_xy)[0] / 1e3, 3)
    apart = f"The sites ({sites.name}) and the {users.role} ({users.name}) are {apart_km} km apart"
    swaps = [
        swap_fix(layer, f"If the {layer.role} are the wrong way round")
        for layer, other_m in sorted([(users, sites_m), (sites, users_m)], key=_swap_order)
        if np.linalg.norm(space.cartesian_m(_swapped_centre(layer))[0] - _centre(other_m))
        < min(apart_m / _FAR_APART_FACTOR, max(_FAR_APART_FACTOR * spread_m, _LEAST_FAR_APART_M))
    ]
    # On a plane, a few points may well mirror each other. Two tight clusters of many hardly do.
    points = len(np.unique(np.vstack([sites_m, users_m]), axis=0))
    is_clear = points >= _FEWEST_TO_JUDGE and apart_m > _MIRRORED_FACTOR * spread_m
    if swaps and (space.geographic or is_clear):
        raise InputError(
            f"{apart}, and would lie together if one file had its longitude and latitude (x and "
            f"y) swapped. The sites are {describe_area(site_xy, space)}, and the {users.role} "
            f"{describe_area(user_xy, space)}.",
            *swaps,
            subject="swap_xy",
        )
    advice: list[Part] = [*swaps] or ["Check each file's CRS with `planner inspect`."]
    sites.log.warnings.append(Message(f"{apart}. ", *advice, subject="crs"))


def _swap_order(pair: tuple[Layer, Floats]) -> tuple[bool, bool]:
    """Rank the file that was swapped on request first, and then one that lies near a pole."""
    layer = pair[0]
    is_polar = layer.crs is not None and abs(layer.middle[0, 1]) > POLAR_DEG
    return not layer.options.swap_xy, not is_polar


def _swapped_centre(layer: Layer) -> Floats:
    """Return where the middle of a file would lie if it were swapped, or NaN if nowhere."""
    if layer.crs is None:
        return layer.middle[:, ::-1]
    swapped = project(project(layer.middle, WGS84, layer.crs)[:, ::-1], layer.crs)
    return np.where(in_degree_range(swapped)[0], swapped, np.nan)
