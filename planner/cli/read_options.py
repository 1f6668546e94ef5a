"""These flags say how input is read. Every command that reads some shares them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import click

from planner.cli.solve_options import PATH, together
from planner.core.errors import InputError
from planner.reading.options import ReadOptions

_PER_FILE = "For one file only, begin with sites= or users=."
read_options = together(
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="KEY=HEADER",
        help="Where a column is, such as users.demand=POP2000. Repeatable.",
    ),
    click.option(
        "--links",
        type=PATH,
        metavar="FILE",
        help="A table of site, user and distance_m, loss_db or cost, in place of straight lines.",
    ),
    click.option(
        "--crs",
        multiple=True,
        metavar="CRS|local",
        help="The CRS of files that state none; local is a plane in metres. "
        "sites=CRS or users=CRS overrides what that file states.",
    ),
    click.option(
        "--clip",
        metavar="W,S,E,N|FILE",
        help="Keep what lies in this box, or in this file's polygons.",
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep the rows that match, such as radio=LTE,NR or sites.height>20. Repeatable.",
    ),
    click.option(
        "--layer",
        "--sheet",
        "layer",
        multiple=True,
        metavar="NAME",
        help=f"The layer, sheet or file in a zip to read. {_PER_FILE}",
    ),
    click.option(
        "--encoding",
        multiple=True,
        metavar="NAME",
        help="The encoding of text that is not Unicode, such as gbk or cp1250.",
    ),
    click.option(
        "--decimal",
        multiple=True,
        metavar="point|comma",
        help="The decimal mark, where 1,234 could be read either way.",
    ),
    click.option(
        "--swap-xy",
        type=click.Choice(["sites", "users", "measurements", "both"]),
        multiple=True,
        help="Exchange longitude and latitude (x and y).",
    ),
    click.option(
        "--merge",
        type=click.Choice(["position", "id"]),
        help="Make one site of the rows at one position, or one row of those with one id.",
    ),
    click.option(
        "--cell-m",
        type=float,
        metavar="METRES",
        help="The spacing of the demand grid laid over lone sites, or over polygons.",
    ),
    click.option(
        "--skip-bad-rows",
        is_flag=True,
        help="Leave out the rows that cannot be read, and list them.",
    ),
)


def to_read_options(values: Mapping[str, Any]) -> ReadOptions:
    """Return the options for reading among a command's keyword arguments."""
    given = {each.name: values[each.name] for each in fields(ReadOptions) if each.name in values}
    columns = {}
    for entry in given.get("columns", ()):
        key, equals, header = entry.partition("=")
        if not equals:
            raise InputError(f"--column needs KEY=HEADER, such as users.demand=POP, not '{entry}'.")
        columns[key.strip().lower()] = header
    given["columns"] = columns
    if isinstance(swapped := given.get("swap_xy"), tuple):
        given["swap_xy"] = "both" if len(set(swapped)) > 1 else next(iter(swapped), None)
    return ReadOptions(**given)
