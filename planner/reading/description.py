"""This module describes how one file is understood, for `planner inspect`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from planner.core.declaration import Model
from planner.core.errors import InputError
from planner.core.fields import Field
from planner.geo.area import bounding_corners
from planner.geo.space import Space
from planner.reading.cells import as_text
from planner.reading.crs import crs_label
from planner.reading.formats import is_raster, layer_names, open_layer
from planner.reading.headers import POSITION_KEYS, find_column, plain, usual_names
from planner.reading.layer import Layer, Log, SkippedRow
from planner.reading.links import check_links
from planner.reading.oddities import report_outliers
from planner.reading.options import ReadOptions
from planner.reading.selection import apply_where, clip_area
from planner.reading.sources import check_options, check_rows, declared_columns, open_lone, place

_EXAMPLES = 3


@dataclass
class ColumnDescription:
    """A `ColumnDescription` says what one column holds, and what it is read as."""

    header: str
    read_as: str | None
    """This is our name for the column, or None if it only passes through."""
    filled: int
    examples: list[str]


@dataclass
class TableDescription:
    """A `TableDescription` describes the sites, the users or the links in a file."""

    role: str
    rows: int
    rows_used: int
    """So many rows are left after filtering, clipping and merging, without the bad ones."""
    columns: list[ColumnDescription]
    crs: str | None = None
    """The CRS is `local` on a plane, and None if there are no positions."""
    crs_name: str | None = None
    extent: list[float] | None = None
    """It is west, south, east and north, in degrees or metres. At the antimeridian west > east."""
    size_m: list[float] | None = None


@dataclass
class Description:
    """A `Description` holds a file's format, its tables, and what reading said about it."""

    file: str
    format: str
    layers: list[str]
    tables: list[TableDescription] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """These would stop `solve`. The rest describes the file as far as it could be read."""


def describe(path: Path, role: str | None, model: Model, options: ReadOptions) -> Description:
    """Read a file as `solve` would, in the given role or else the likelier one."""
    if role is None and any(key.startswith("links.") for key in options.columns):
        role = "links"
    check_options(model, replace(options, links=path) if role == "links" else options)
    faults: list[str] = []
    log, fields = Log(options.skip_bad_rows, faults), declared_columns(model)
    layers = _open(path, role, options, log)
    first = layers[0]
    if role is None and len(layers) == 1 and not first.located and "role" not in first.used:
        first.options = options.for_file(_likely_role(first, fields, options))
    packing = f", in {first.packing}" if first.packing else ""
    description = Description(first.name, first.format + packing, layer_names(path), faults=faults)
    space, rows_read = None, [len(layer) for layer in layers]
    try:
        apply_where(layers, options)
        if first.role == "links":
            check_links(first)
        else:
            space = first.space if first.located else place(layers, options, log)[0]
            for layer in layers:
                check_rows(layer, fields[layer.role], space, options)
            report_outliers(layers, space)
    except InputError as error:
        faults.append(error.message)
    description.tables = [
        _describe_table(layer, rows, space) for layer, rows in zip(layers, rows_read, strict=True)
    ]
    return replace(description, notes=log.notes, warnings=log.warnings, skipped=log.skipped)


def _open(path: Path, role: str | None, options: ReadOptions, log: Log) -> list[Layer]:
    if role == "links":
        return [open_layer(path, options.for_file(role), log)]
    if not is_raster(path, options.for_file(role or "users")):
        return list(open_lone(path, role or "sites", options, log).values())
    from planner.reading.formats.raster import read_demand

    area = clip_area(options.clip, [], Space(geographic=True), log)
    return [read_demand(path, area, options, log)]


def _likely_role(layer: Layer, fields: dict[str, Sequence[Field]], options: ReadOptions) -> str:
    """Guess a file's role from the options, else from its columns, else from its name."""
    named = ({key.partition(".")[0] for key in options.columns} | {options.swap_xy}) & set(fields)
    if len(named) == 1:
        return str(named.pop())
    headers = {plain(header) for header in layer.table}
    has_positions = "shape" in layer.places or any(find_column(layer, k) for k in POSITION_KEYS)
    if not has_positions and ({"site", "user"} <= headers or {"distance", "distance_m"} & headers):
        return "links"
    votes = {
        role: sum(
            bool(headers & {each.name, *each.aliases, *usual_names(each.name, role)})
            for each in declared
        )
        for role, declared in fields.items()
    }
    votes["users"] += any(word in layer.name.lower() for word in ("user", "demand", "pop"))
    return max(votes, key=lambda role: votes[role])


def _describe_table(layer: Layer, rows: int, space: Space | None) -> TableDescription:
    columns = []
    for header in layer.table:
        text = as_text(layer.table[header]).dropna()
        keys = ", ".join(key for key, used in layer.used.items() if used == header)
        examples = list(text.head(1_000).unique()[:_EXAMPLES])
        columns.append(ColumnDescription(header, keys or None, len(text), examples))
    table = TableDescription(layer.role, rows, len(layer), columns)
    if layer.crs is not None:
        table.crs, table.crs_name = crs_label(layer.crs), layer.crs.name
    if space is not None and layer.located:
        table.crs = table.crs or "local"
        corners = bounding_corners(layer.xy, space)
        (west, south), (east, north), (x, y) = *corners, corners.mean(axis=0)
        starts, ends = np.array([[west, y], [x, south]]), np.array([[east, y], [x, north]])
        table.size_m = space.distance_m(starts, ends).tolist()
        east -= 360 * (space.geographic and east > 180)
        table.extent = [float(edge) for edge in (west, south, east, north)]
    return table
