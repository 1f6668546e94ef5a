"""This module reads the table of site-user pairs that replaces straight lines."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.cells import spelled_as
from planner.core.fields import Field
from planner.core.messages import Message
from planner.core.units import unit_named
from planner.core.wording import number
from planner.geo.space import Positions
from planner.reading import fills
from planner.reading.attributes import read_fields
from planner.reading.cells import as_text
from planner.reading.headers import free_headers, list_columns, match_header
from planner.reading.ids import id_text, names_rows
from planner.reading.layer import HEADER, Layer
from planner.reading.link_matrix import ENDS, unfold_matrix
from planner.reading.matching import match_fields
from planner.reading.quantities import stated_unit

_DISTANCE = Field(
    "distance_m",
    "the length of the link",
    optional=True,
    at_least=0,
    aliases=("length", "total_length", "total_distance", "near_dist", "total_m", "距离"),
    other_units=("km", "mi", "ft", "cm", "m"),
    resembles=r"dist|\blen|la?enge|entfern|\b(k?m|miles?|\w*met(er|re)s?)\b|距|里程",
    no_reading=(*fills.NEGATIVE, *fills.NINES, 2**31 - 1),
)
LINK_FIELDS = (
    Field("site", "the site's id", kind="text", aliases=("origin_id", "from_id", "input_id")),
    Field("user", "the user's id", kind="text", aliases=("destination_id", "to_id", "target_id")),
    _DISTANCE,
    Field("loss_db", "the path loss", optional=True, at_least=0, resembles=r"loss|atten|\bpl\b"),
    Field(
        "cost",
        "added to the objective when the link is used",
        optional=True,
        at_least=0,
        resembles=r"[ck]ost|price|time|duration|minutes|weight|impedance|value",
        also_given_by=("distance_m", "loss_db"),
    ),
)
_NO_ROUTE = ("inf", "infinity", "∞", "no route", "noroute", "unreachable", "zero_results")

_ROUNDING_SHARE, _ROUNDING_M = 0.01, 1.0
"""A sphere or a map's grid is this far from the geodesic."""
_SNAP_M = 50.0
"""A router starts and ends on the nearest road, which can cut a short route by this much."""
_USUAL_DETOURS = (0.7, 3.0)
"""Routes are on the whole within these multiples of the straight line."""


def read_links(
    layer: Layer, ends: Mapping[str, Layer], as_read: Mapping[str, Layer]
) -> pd.DataFrame:
    """Return the checked links between the final sites and users, the `ends`.

    A link to a row that is in its file `as_read`, but was then left out, is no mistake.
    """
    ends = {key: ends[f"{key}s"] for key in ENDS}
    names = check_links(layer, ends)
    _turn_to_fit(layer, ends)
    for key, end in ends.items():
        reject_unknown(layer, key, end, as_read.get(end.role, end))
        layer.places[f"{key}_row"] = pd.Index(end.places["id"]).get_indexer(layer.values(key))
    is_lost = (layer.places[["site_row", "user_row"]] < 0).any(axis=1)
    layer.drop(is_lost, "link", "to rows that are left out.")
    if len(names) == 2:
        layer.note("no distance_m, loss_db or cost, so it only says which pairs are allowed.")
    if "distance_m" in names and all(end.located for end in ends.values()):
        _check_against_straight_lines(layer, ends["site"], ends["user"])
    rows = {name: layer.places[name].array for name in ("site_row", "user_row")}
    return pd.DataFrame({name: layer.values(name).array for name in names} | rows)


def check_links(layer: Layer, ends: Mapping[str, Layer] | None = None) -> list[str]:
    """Check each row by itself, leave out the pairs with no route, and name the columns found."""
    unfold_matrix(layer, LINK_FIELDS, ends or {})
    _read_columns(layer, ends or {})
    for name in [field.name for field in LINK_FIELDS if field.optional]:
        if name in layer.used and layer.values(name).isna().all():
            layer.warn(f"{layer.used.pop(name)} is empty in every row, so it is not used.")
    names = [field.name for field in LINK_FIELDS if field.name in layer.used]
    if names[2:]:
        no_route = layer.places[[f"value:{name}" for name in names[2:]]].isna().all(axis=1)
        layer.drop(no_route, "pair", "with no route, and so no link.")
    for name in names:
        layer.reject_empty(name)
    _reject_repeats(layer, names)
    return names


def _read_columns(layer: Layer, ends: Mapping[str, Layer]) -> None:
    fields = list(LINK_FIELDS)
    if match_header(layer, "network_cost"):  # QGIS's QNEAT calls the length of a route its cost.
        fields[2] = replace(_DISTANCE, aliases=(*_DISTANCE.aliases, "total_cost"))
    found = match_fields(replace(layer, used={}), fields)
    if missing := [key for key in ENDS if key not in found]:
        likely = {key: _likely_header(layer, ends.get(key)) for key in missing}
        raise layer.error(
            f"found no column for the {' or the '.join(missing)}, and its headers are not ids, as "
            f"those of a matrix are. {list_columns(layer)}",
            layer.fix("", likely),
        )
    for header in (header for key, header in found.items() if key not in ENDS):
        cells = layer.table[header]
        no_route = cells.astype("str").str.strip().str.lower().isin(_NO_ROUTE)
        layer.table = layer.table.assign(**{header: cells.mask(no_route)})
    read_fields(layer, fields)


def _likely_header(layer: Layer, end: Layer | None) -> str:
    """Return the one header whose cells are all ids of the sites or users, or a placeholder."""
    ids = end.places["id"] if end is not None and "id" in end.used else []
    fits = [h for h in free_headers(layer) if as_text(layer.table[h]).isin(ids).all()]
    return fits[0] if len(fits) == 1 else HEADER


def _turn_to_fit(layer: Layer, ends: Mapping[str, Layer]) -> None:
    """Read the origins as users if that is what their ids are, since routes run either way."""
    site, user = (layer.values(key) for key in ENDS)
    sites, users = (ends[key].places["id"] for key in ENDS)
    as_named, turned = site.isin(sites) & user.isin(users), user.isin(sites) & site.isin(users)
    # Where both are numbered alike, one pair too many is no proof.
    if turned.any() and (not as_named.any() or (turned.all() and as_named.mean() < 0.5)):
        layer.set_values("site", user.array)
        layer.set_values("user", site.array)
        layer.used |= {"site": layer.used["user"], "user": layer.used["site"]}


def reject_unknown(layer: Layer, key: str, end: Layer, whole: Layer) -> None:
    """Reject the rows whose `key` is no id in `end`, nor in the `whole` file that it came from."""
    known = end.places["id"]
    ids = spelled_as(layer.values(key), known)
    layer.set_values(key, ids.array)
    left_out = whole.table.drop(index=end.table.index, errors="ignore")
    dropped = id_text(left_out, end.id_headers) if end.id_headers else left_out.index.astype("str")
    unknown = ~(ids.isin(known) | ids.isin(dropped))
    is_made_up = end.has_made_up_ids
    if not (unknown.any() or is_made_up):
        return
    texts = ((header, as_text(whole.table[header])) for header in whole.table)
    holders = {header: text.is_unique for header, text in texts if ids.isin(text).all()}
    fix = "Give it an id column." if is_made_up else f"The ids there are like '{known.iloc[0]}'."
    if match := next(filter(holders.get, holders), None):
        fix = end.fix(f"Since its column '{match}' matches", {"id": match})
    elif repeating := next(filter(names_rows, holders), None):
        fix += f" Its '{repeating}' matches, but repeats. Give both files a column of the node too."
    elif ids.isin(whole.table.index.astype("str")).all():
        fix = Message(fix, end.fix("If these are the numbers of its rows, from 1", {"id": ""}))
    if is_made_up:
        cause = f"it names {key}s such as '{ids.iloc[0]}', but no ids were found in {end.name}. "
        raise layer.error(cause, fix)
    layer.reject(unknown, lambda at: f"there is no {key} '{ids.iloc[at]}' in {end.name}", fix)


def _check_against_straight_lines(layer: Layer, sites: Layer, users: Layer) -> None:
    """Reject routes that are far shorter than the straight line, and raise the others to it."""
    positions = Positions(sites.space, sites.xy, users.xy)
    straight_m = positions.distance_m(*layer.places[["site_row", "user_row"]].to_numpy().T)
    route_m, header = layer.values("distance_m").to_numpy(), layer.used["distance_m"]
    _check_unit(layer, route_m, straight_m)
    is_short = route_m < (1 - _ROUNDING_SHARE) * straight_m - _ROUNDING_M
    is_impossible = route_m < np.minimum(straight_m / 2, straight_m - _SNAP_M)
    if (lengthened := is_short & ~is_impossible).any():
        layer.warn(
            f"{header} is up to {number((straight_m - route_m)[lengthened].max(), 3)} m less than "
            f"the straight line in {layer.name_rows(lengthened)}, so that is used in its place."
        )
        layer.set_values("distance_m", np.where(lengthened, straight_m, route_m))
    layer.reject(
        is_impossible,
        lambda at: (
            f"the route from '{layer.values('site').iloc[at]}' to "
            f"'{layer.values('user').iloc[at]}' is {number(route_m[at])} m, but the straight "
            f"line is {straight_m[at]:,.0f} m"
        ),
        "If that stands for no route, empty the cell.",
    )


def _check_unit(layer: Layer, route_m: Floats, straight_m: Floats) -> None:
    """Stop if the routes as a whole are too short for their unit, or all as long as in feet."""
    is_known = (route_m > 0) & (straight_m > 0)
    detours, header = route_m[is_known] / straight_m[is_known], layer.used["distance_m"]
    if not len(detours):
        return
    detour, (least, most) = np.median(detours), _USUAL_DETOURS
    stated = stated_unit(layer, header, _DISTANCE.unit)
    # Ends that are a few metres apart say little, unless the routes are a thousandth of that.
    is_short = detour < (least if np.median(straight_m) > _SNAP_M else 0.01)
    if not (is_short or (detours.min() > most and not stated)):
        return
    detour /= stated.size if stated else 1
    fixes = (
        layer.fix(f"If it is in {unit.name}", {"distance_m": header}, unit.name)
        for unit in filter(None, map(unit_named, _DISTANCE.other_units))
        if least <= detour * unit.size <= (np.inf if unit == _DISTANCE.unit else most)
    )
    raise layer.error(
        f"its routes are about {number(np.median(detours), 2)} times the straight line "
        "between their ends.",
        *fixes,
        layer.fix(f"If {header} is a time or a price", {"cost": header}),
        "Otherwise check the positions.",
    )


def _reject_repeats(layer: Layer, names: list[str]) -> None:
    """Count a pair once if it is listed twice alike, and reject it if its values differ."""
    pair = ["value:site", "value:user"]
    if not layer.places.duplicated(pair).any():
        return
    copies = layer.places.duplicated([f"value:{name}" for name in names])
    layer.drop(copies, "link", "listed again; each counts once.")
    site, user = layer.values("site"), layer.values("user")
    layer.reject(
        layer.places.duplicated(pair),
        lambda at: f"site '{site.iloc[at]}' and user '{user.iloc[at]}' are listed twice, unalike",
    )
