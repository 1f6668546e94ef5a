"""From files or frames to checked tables of sites, users and links."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.core.declaration import Field, Model
from planner.core.errors import InputError, unknown_name
from planner.core.wording import count
from planner.geo.space import Space
from planner.reading import attributes, ids, oddities
from planner.reading.conditions import apply_where
from planner.reading.crs import crs_label, settle_crs
from planner.reading.formats import NoRowsError, is_raster, open_layer
from planner.reading.grids import grid_over_sites, spread_polygons
from planner.reading.headers import POSITION_KEYS, column_hint, plain
from planner.reading.layer import Layer, Log, SkippedRow
from planner.reading.links import LINK_FIELDS, read_links
from planner.reading.locate import has_only_a_grid, locate
from planner.reading.merge import ADDITIVE, merge_rows
from planner.reading.options import LOCAL, ReadOptions
from planner.reading.roles import open_lone, open_one_of_two
from planner.reading.selection import Area, apply_clip, clip_area

__all__ = ["ReadOptions", "Sources", "read_sources"]

_WRITTEN = ("id", "x", "y", "lon", "lat", "geometry", "geom", "fid")
_RESULTS = {"sites": ("on", "radius_m", "load"), "users": ("site", "distance_m")}


@dataclass
class Sources:
    """What was read, shaped as in `Inputs`. Only the declared columns that the files have are
    here, missing where a cell was empty: `prepare` fills in the rest.
    """

    sites: gpd.GeoDataFrame
    users: gpd.GeoDataFrame
    links: pd.DataFrame | None = None
    source_crs: str | None = None
    names: dict[str, str] = field(default_factory=dict)
    """What messages call the source of the `sites` and of the `users`."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)


def declared_columns(model: Model) -> dict[str, Sequence[Field]]:
    return {"sites": model.site_columns, "users": model.user_columns}


def read_sources(
    sites: Any, users: Any, model: Model, options: ReadOptions | None = None
) -> Sources:
    """Read and check paths or (Geo)DataFrames. `users` is None if one source holds everything."""
    options = options or ReadOptions()
    check_options(model, options)
    log = Log(options.skip_bad_rows)
    layers, raster = _open(sites, users, model, options, log)
    as_read = {role: replace(layer) for role, layer in layers.items()}
    on_earth = raster is not None and (options.for_file("users").crs or "").lower() != LOCAL
    link_layer = None
    if options.links is not None:
        link_layer = open_layer(options.links, options.for_file("links"), log)
    apply_where([*layers.values(), *([] if link_layer is None else [link_layer])], options)
    space, area = place(list(layers.values()), options, log, on_earth=on_earth)
    if raster is not None:
        from planner.reading.formats.raster import area_around, read_demand

        area = area or (area_around(layers["sites"], space) if layers else None)
        layers["users"] = read_demand(raster, area, options, log)
    fields = declared_columns(model)
    for role, layer in layers.items():
        check_rows(layer, fields[role], space, options)
    oddities.point_out_outliers(list(layers.values()), space)
    summary = [_describe(layer) for layer in layers.values()]
    _complete(layers, space, options)
    frames = {
        role: to_frame(layers.get(role), fields[role], space, model.result_columns)
        for role in ("sites", "users")
    }
    links = None
    if link_layer is not None:
        links = read_links(link_layer, layers, as_read)
        summary.append(_describe(link_layer))
    crs = layers.get("sites", layers["users"]).crs
    return Sources(
        **frames,
        links=links,
        source_crs=(crs_label(crs) if crs.to_authority() else crs.srs) if crs else None,
        names={role: layer.name for role, layer in layers.items()},
        notes=summary + log.notes,
        warnings=log.warnings,
        skipped=log.skipped,
    )


def check_options(model: Model, options: ReadOptions) -> None:
    if options.links is not None and not model.takes_links:
        raise InputError(f"The {model.name} model does not take --links.")
    keys = [f"links.{link_field.name}" for link_field in LINK_FIELDS]
    for role, fields in declared_columns(model).items():
        names = ["id", "role", *POSITION_KEYS, *(each.name for each in fields)]
        keys += [f"{role}.{name}" for name in names] + names
    for key in options.columns:
        if key not in keys:
            raise unknown_name("--column key", key, keys)
        if key.startswith("links.") and options.links is None:
            raise InputError(f"--column {key} needs a table of links: add --links FILE.")


def _open(
    sites: Any, users: Any, model: Model, options: ReadOptions, log: Log
) -> tuple[dict[str, Layer], Any]:
    """The tables by role, and the raster of demand, which is read once its window is known."""
    if sites is None and users is None:
        raise InputError("There is nothing to read: give sites, users or both.")
    if sites is not None and users is not None:
        try:
            layers = {"sites": open_one_of_two(sites, "sites", options, log)}
        except NoRowsError:
            if model.lone_file != "users":
                raise
            log.notes.append("The table of sites is empty.")
            layers = {}
        if is_raster(users, options.for_file("users")):
            return layers, users
        return layers | {"users": open_one_of_two(users, "users", options, log)}, None
    lone = users if sites is None else sites
    if model.lone_file == "users" and is_raster(lone, options.for_file("users")):
        return {}, lone
    role = "users" if sites is None else model.lone_file or "sites"
    layers = open_lone(lone, role, options, log)
    if len(layers) == 1 and (model.lone_file not in layers or options.links is not None):
        (layer,) = layers.values()
        raise layer.error(
            f"it holds only {layer.role}, and this {model.name} plan needs sites and users. "
            "Give two files, or one whose role column says site or user."
        )
    return layers, None


def place(
    layers: Sequence[Layer], options: ReadOptions, log: Log, *, on_earth: bool = False
) -> tuple[Space, Area | None]:
    """Bring the rows' positions into one space, and keep those within --clip."""
    keep_grid = len(layers) > 1 and any(map(has_only_a_grid, layers))
    for layer in layers:
        locate(layer, required=options.links is None, keep_grid=keep_grid)
    space = settle_crs(layers, Space(geographic=True) if on_earth else None)
    area = clip_area(options.clip, layers, space, log)
    for layer in layers:
        spread_polygons(layer, space, options.cell_m)
        if area is not None:
            apply_clip(layer, area)
        oddities.reject_null_island(layer, space)
    return space, area


def check_rows(layer: Layer, fields: Sequence[Field], space: Space, options: ReadOptions) -> None:
    """Read a placed layer's ids and values, merge its rows if asked, and say what is odd."""
    ids.find_ids(layer, options.merge)
    attributes.read_fields(layer, fields)
    if "share" in layer.places and layer.role == "users":
        for name in set(ADDITIVE) & set(layer.used):
            shared = attributes.values_of(layer, name).to_numpy() * layer.places["share"].to_numpy()
            attributes.set_values(layer, name, shared)
    # Two users at one address are two users, so only sites are merged by position.
    if options.merge == "id" or (options.merge and layer.role == "sites"):
        merge_rows(layer, options.merge, fields)
    ids.reject_repeated_ids(layer)
    oddities.point_out_whole_degrees(layer)
    oddities.point_out_stray_crs(layer)
    if layer.role == "sites":
        oddities.point_out_shared_masts(layer)


def _complete(layers: dict[str, Layer], space: Space, options: ReadOptions) -> None:
    """Check the two tables against each other, or give lone sites their demand."""
    if "users" not in layers:
        grid = grid_over_sites(layers["sites"], space, options.cell_m, options.for_file("users"))
        grid.places["id"] = grid.table.index.astype("str")
        layers["users"] = grid
    elif "sites" in layers:
        oddities.check_overlap(layers["sites"], layers["users"], space)
        _reject_unknown_sites(layers["users"], layers["sites"])


def _reject_unknown_sites(users: Layer, sites: Layer) -> None:
    if "site" in users.used:
        named = attributes.values_of(users, "site")
        users.reject(
            named.notna() & ~named.isin(sites.places["id"]),
            lambda at: f"there is no site '{named.iloc[at]}' among those read from {sites.name}",
            f"To ignore that column, add {column_hint(users, 'site', '')}.",
        )


def _describe(layer: Layer) -> str:
    details = [
        f"{key} from {header}"
        for key, header in layer.used.items()
        if plain(header) != key and key not in POSITION_KEYS
    ]
    if layer.crs is not None and layer.crs.is_projected:
        details.insert(0, crs_label(layer.crs))
    brackets = f" ({', '.join(details)})" if details else ""
    return f"Read {count(len(layer), layer.role[:-1])} from {layer.name}{brackets}."


def to_frame(
    layer: Layer | None, fields: Sequence[Field], space: Space, results: Sequence[str] = ()
) -> gpd.GeoDataFrame:
    """A checked layer as a GeoDataFrame: the id, the declared columns, then the others."""
    if layer is None:
        return gpd.GeoDataFrame({"id": pd.array([], dtype="str")}, geometry=[], crs=space.crs)
    names = [each.name for each in fields]
    columns = {"id": layer.places["id"].array} | {
        name: attributes.values_of(layer, name).array for name in names if name in layer.used
    }
    reserved = [*_WRITTEN, *_RESULTS.get(layer.role, ()), *results, *names]
    table = pd.concat([pd.DataFrame(columns), attributes.other_columns(layer, reserved)], axis=1)
    xy = layer.xy
    points = shapely.points(xy)
    points[np.isnan(xy[:, 0])] = None
    return gpd.GeoDataFrame(table, geometry=points, crs=space.crs)
