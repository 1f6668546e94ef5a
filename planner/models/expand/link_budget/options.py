"""An option is a type that could stand at one place, turned one way.

Options and existing sites are rows as the plan will have them. An option on an existing mast is an
*upgrade*: it adds its radio, and the mast's cells stay on.
"""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats
from planner.core.declaration import POWER_FORMS
from planner.core.errors import InputError, unknown_name
from planner.core.fields import Field
from planner.core.messages import Message
from planner.core.wording import count, name_some
from planner.geo.space import Space, coordinates
from planner.models.expand.base import EXISTING, SECTOR_COLUMNS
from planner.models.expand.link_budget import NewRadioSettings
from planner.models.expand.link_budget.cells import is_relay
from planner.network import technologies
from planner.network.cells import as_sheet, describe_cells, mast_numbers
from planner.network.columns import CELL_COLUMNS, MAST
from planner.network.snapshot import Snapshot
from planner.plan.tables import with_result
from planner.radio.earth import STATIONS
from planner.reading.extras import read_points
from planner.reading.inputs import Inputs, is_outside

_FIGURES = [
    *("antenna_height_m", "power_dbm", "antenna_gain_dbi", "azimuth_deg", "beamwidth_deg"),
    *("tilt_deg", "frequency_ghz", "bandwidth_mhz", "bias_db", "pattern", "max_radius_m"),
    *("feeder_loss_db", "vertical_beamwidth_deg", "mechanical_tilt_deg", "technology", "scs_khz"),
]
"""A plan spells these out for every site, so that its links follow from its row alone."""
CANDIDATE_COLUMNS = (
    Field("cost", "Replaces the type's", optional=True, at_least=0),
    Field("extra_cost", "Added to it, for rent or a road", optional=True, at_least=0),
    next(field for field in CELL_COLUMNS if field.name == "antenna_height_m"),
    Field("type", "The only type that may stand here", kind="text", optional=True),
    MAST,
)
SAME_PLACE_M = 0.05
"""A point comes back from another CRS up to this far off."""


def type_rows(inputs: Inputs[NewRadioSettings], xy: Floats, space: Space) -> gpd.GeoDataFrame:
    """Return a site of each type that serves, at one place."""
    settings, types = inputs.settings, inputs.settings.types
    if len({name.lower() for name in types}) < len(types):
        raise InputError(
            f"The types {name_some(types)} must differ by more than capitals.", subject="types"
        )
    if not (types := {name: entry for name, entry in types.items() if not entry["relay"]}):
        raise InputError(
            "Every type is a relay, which serves nobody. Add another type.", subject="types"
        )
    for name, entry in types.items():
        lacks_power = all(entry[each] is None for each in (*POWER_FORMS, "max_power_w"))
        lacks_gain = entry["antenna_gain_dbi"] is None and entry["pattern"] is None
        has_defaults = name.lower() in STATIONS or settings.technology in technologies.CELLS
        if not has_defaults and (lacks_power or lacks_gain):
            lacking = " and ".join(["power"] * lacks_power + ["antenna gain"] * lacks_gain)
            note = f"The type '{name}' states no {lacking}, so it takes a macro's."
            inputs.notes.append(Message(note, subject="types"))
    points = space.points(np.tile(xy, (len(types), 1)))
    radii_m = [_max_radius_m(entry, settings) for entry in types.values()]
    columns = {"id": list(types), "type": list(types), "max_radius_m": radii_m}
    return gpd.GeoDataFrame(columns, geometry=points)


def _max_radius_m(entry: Mapping[str, Any], settings: NewRadioSettings) -> float:
    return float(entry["max_radius_m"] or settings.sites["max_radius_m"])


def with_figures(
    sites: gpd.GeoDataFrame, settings: NewRadioSettings, saved: Snapshot
) -> gpd.GeoDataFrame:
    """Return the sites with a `capacity` and all `_FIGURES`: their own, or else their type's."""
    names = sites["type"].astype(object).fillna("macro").astype(str).str.strip().str.lower()
    sites = sites.copy()
    for column in ("capacity", "max_radius_m"):
        by_type = {name.lower(): entry[column] for name, entry in settings.types.items()}
        own = sites.reindex(columns=[column])[column].astype(float).replace(np.inf, np.nan)
        sites[column] = own.fillna(names.map(by_type).astype(float)).fillna(np.inf)
    sites[_FIGURES] = as_sheet(describe_cells(sites, settings, saved.patterns))[_FIGURES]
    return sites


def existing_sites(inputs: Inputs[NewRadioSettings], saved: Snapshot) -> gpd.GeoDataFrame:
    """Return the input's sites as rows of a plan, with all of their radio figures."""
    sites = inputs.sites
    if {"input_azimuth_1_deg", "input_build_order"} <= {*sites}:
        raise InputError(
            "These sites are a plan's sites.csv, whose sectors would be lost. "
            "Give that plan's cells.csv instead.",
            subject="sites",
        )
    if sites["radius_m"].notna().any():
        sites = with_result(sites, "radius_m", np.nan)
    sites = with_figures(sites, inputs.settings, saved)
    sites = with_result(sites, "cell_type", sites["type"].astype(object).fillna("macro"))
    return sites.assign(on=sites["status"] != "off", type=EXISTING, cost=0.0)


def read_candidates(path: str, inputs: Inputs[NewRadioSettings]) -> gpd.GeoDataFrame:
    """Return the file's points in the study area, with any of `CANDIDATE_COLUMNS` that it has."""
    types, warnings = inputs.settings.types, []
    points = read_points(path, inputs, CANDIDATE_COLUMNS, inputs.clip)
    if "type" in points:
        named = points["type"].astype(object).dropna().astype(str)
        known = named.str.lower().map({name.lower(): name for name in types})
        if len(named) and known.isna().all():
            warnings.append(
                f"The candidates' type holds {name_some(named.unique(), 3)}, not "
                f"{' / '.join(types)}, so any type may stand at any of them."
            )
        elif known.isna().any():
            first = known.index[known.isna()][0]
            cause = unknown_name("type", named[first], types)
            raise InputError(f"{path}, candidate {points['id'][first]}: ", cause.message)
        points["type"] = known
    own = [field.name for field in CANDIDATE_COLUMNS if field.name in points]
    if unused := [name for name in (*_FIGURES, "capacity") if name in points and name not in own]:
        warnings.append(
            f"The candidates' {name_some(unused)} is not used: that comes from the type."
        )
    costed = points.reindex(columns=["cost", "type"]).notna()
    if len(types) > 1 and (costed["cost"] & ~costed["type"]).any():
        warnings.append(
            "A candidate's cost replaces the type's, so all types cost the same there. "
            "To add to the type's cost, name the column extra_cost."
        )
    inputs.warnings += [Message(each, subject="candidates") for each in warnings]
    points, sites = points[["id", *own, "geometry"]].copy(), inputs.sites
    if len(sites):
        away_m, row = _nearest(sites, coordinates(points))
        same = away_m <= SAME_PLACE_M
        points.loc[same, "geometry"] = sites.geometry.to_numpy()[row[same]]
    return points


def may_be_built(
    xy: Floats, inputs: Inputs[NewRadioSettings], keep_out: shapely.Geometry | None
) -> Flags:
    """Return where a new mast keeps clear of the keep-out areas and of the existing sites."""
    allowed: Flags = ~shapely.intersects_xy(keep_out, xy[:, 0], xy[:, 1])
    if len(inputs.sites) and len(xy):
        allowed &= _nearest(inputs.sites, xy)[0] > inputs.settings.spacing_m * (1 + 1e-9)
    return allowed


def places_for(
    candidates: gpd.GeoDataFrame,
    existing: gpd.GeoDataFrame,
    inputs: Inputs[NewRadioSettings],
    keep_out: shapely.Geometry | None,
) -> gpd.GeoDataFrame:
    """Return the candidates that are allowed, and then the existing masts that may be upgraded."""
    names = [field.name for field in CANDIDATE_COLUMNS]
    places = candidates.rename(columns={"id": "candidate"})
    places = places.reindex(columns=["candidate", *names, "geometry"])
    both = pd.concat([each[["mast", "geometry"]] for each in (existing, places)], ignore_index=True)
    old_mast, mast = np.split(mast_numbers(both), [len(existing)])
    allowed = may_be_built(coordinates(places), inputs, keep_out) & ~np.isin(mast, old_mast)
    working = existing.assign(number=old_mast)[existing["on"]]
    masts = working.drop_duplicates("number").set_index("number")
    allowed |= np.isin(mast, masts.index) & ~shapely.intersects_xy(keep_out, *coordinates(places).T)
    if not allowed.all():
        inputs.notes.append(
            f"Left out {count(int((~allowed).sum()), 'candidate')} in a keep-out area, within "
            "spacing_m of an existing site or on a mast that is off: "
            f"{name_some(places['candidate'][~allowed])}."
        )
    is_closed = is_outside(masts) | shapely.intersects_xy(keep_out, *coordinates(masts).T)
    upgrades = masts[~is_closed][["mast", "geometry"]].reset_index()
    places = pd.concat([places.assign(number=mast)[allowed], upgrades], ignore_index=True)
    number = places.pop("number")
    return places.assign(
        upgrade_of=number.map(masts["id"]),
        mast_height_m=number.map(working.groupby("number")["antenna_height_m"].max()),
    )


def options_at(
    places: gpd.GeoDataFrame, settings: NewRadioSettings, saved: Snapshot
) -> gpd.GeoDataFrame:
    """Return every type and turn at each of the places that `places_for` gives."""
    is_listed, is_upgrade = places["candidate"].notna(), places["upgrade_of"].notna()
    parts = []
    for name, entry in settings.types.items():
        usual = pd.Series(entry["cost"], places.index)
        if entry["upgrade_cost"] is not None:
            usual[is_upgrade] = entry["upgrade_cost"]
        height_m = places["antenna_height_m"].astype(float)
        height_m = height_m.fillna(entry["antenna_height_m"] or places["mast_height_m"])
        typed = places[["candidate", "upgrade_of", "mast", "geometry"]].assign(
            id=places["candidate"].astype(object).fillna(places["upgrade_of"]),
            type=name,
            cost=places["cost"].astype(float).fillna(usual) + places["extra_cost"].fillna(0.0),
            antenna_height_m=height_m,
            max_radius_m=_max_radius_m(entry, settings),
            relay=entry["relay"] or None,
        )
        offered = places["type"].isna() | (places["type"] == name)
        offered &= is_listed | (entry["upgrade_cost"] is not None)
        parts += [typed[offered].assign(**turn) for turn in _turns(entry, settings)]
    options = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    options = with_figures(options.astype({"cost": float}), settings, saved)
    if SECTOR_COLUMNS[0] in options:
        options["azimuth_deg"] = options["azimuth_deg"].mask(options[SECTOR_COLUMNS[0]].notna())
    options.loc[is_relay(options), _FIGURES[1:]] = np.nan
    return options.assign(on=False, status="candidate")


def _turns(entry: Mapping[str, Any], settings: NewRadioSettings) -> list[dict[str, float]]:
    """Return the azimuth columns for each way that a type may be turned."""
    sectors = entry["sectors"] or settings.sectors
    if sectors == 1 or entry["relay"]:
        return [{}]
    apart_deg, firsts_deg = 360 / sectors, [entry["azimuth_deg"]]
    if entry["azimuth_deg"] is None:
        firsts_deg = np.arange(0, apart_deg - 1e-9, settings.azimuth_step_deg).tolist()
    return [
        {SECTOR_COLUMNS[each]: (first_deg + each * apart_deg) % 360 for each in range(sectors)}
        for first_deg in firsts_deg
    ]


def _nearest(sites: gpd.GeoDataFrame, xy: Floats) -> tuple[Floats, np.ndarray]:
    """Return the chord to the nearest site, which is at most the distance, and that site's row."""
    space = Space.of(sites)
    away_m, row = KDTree(space.cartesian_m(coordinates(sites))).query(space.cartesian_m(xy))
    return np.asarray(away_m), np.asarray(row)
