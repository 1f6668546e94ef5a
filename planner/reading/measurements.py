"""A drive test's measurements, read with the sites that they were taken from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from planner.core.declaration import Model
from planner.core.errors import InputError
from planner.core.wording import count
from planner.reading import attributes, oddities
from planner.reading.cells import as_text
from planner.reading.formats import open_layer
from planner.reading.headers import column_hint, list_columns
from planner.reading.layer import Layer, Log
from planner.reading.links import reject_unknown
from planner.reading.options import MEASUREMENTS, ReadOptions
from planner.reading.selection import apply_where
from planner.reading.sources import (
    Sources,
    check_options,
    check_rows,
    describe_layer,
    place,
    to_frame,
)

LEVELS = ("loss_db", "signal_dbm", "rsrp_dbm")
"""What a measurement may give. Of several, the first counts."""


def read_measurements(
    measurements: Any, sites: Any, declared: Model, options: ReadOptions
) -> Sources:
    """The measurements stand as the `users`, with their row in the file as their `id`."""
    _check_options(declared, options)
    log = Log(options.skip_bad_rows)
    rows = open_layer(measurements, options.for_file(MEASUREMENTS), log)
    cells = open_layer(sites, options.for_file("sites"), log)
    as_read = replace(cells)
    apply_where([cells, rows], options)
    space, _ = place([cells, rows], options, log)
    attributes.read_fields(rows, declared.user_columns)
    _check_levels(rows)
    check_rows(cells, declared.site_columns, space, options)
    _check_sites(rows, cells, as_read)
    oddities.report_whole_degrees(rows)
    oddities.report_stray_crs(rows)
    oddities.report_outliers([rows], space)
    oddities.check_overlap(cells, rows, space)
    rows.places = rows.places.assign(id=rows.places["row"].astype("str").array)
    users = to_frame(rows, declared.user_columns, space)
    return Sources(
        sites=to_frame(cells, declared.site_columns, space),
        users=users.assign(site=attributes.values_of(rows, "site").array),
        names={"sites": cells.name, "users": rows.name},
        notes=[describe_layer(rows), describe_layer(cells), *log.notes],
        warnings=log.warnings,
        skipped=log.skipped,
    )


def _check_options(declared: Model, options: ReadOptions) -> None:
    unwanted = {
        "--links": options.links is not None,
        "--cell-m": options.cell_m is not None,
        "--merge position": options.merge == "position",
    }
    for flag in (flag for flag, is_given in unwanted.items() if is_given):
        raise InputError(f"{flag} has no use with measurements. Leave it out.")
    check_options(declared, options)


def _check_levels(rows: Layer) -> None:
    found = [name for name in LEVELS if name in rows.used]
    if not found:
        raise rows.error(
            f"found no column for what was measured. {list_columns(rows)} Name it with "
            f"{column_hint(rows, 'loss_db')} or {column_hint(rows, 'signal_dbm')}. "
            "The measurements come first, and then the sites."
        )
    given = np.column_stack([attributes.values_of(rows, name).notna() for name in found])
    headers = [rows.used[name] for name in found]
    if (given.sum(axis=1) > 1).any():
        rows.note(
            f"of {' and '.join(headers)}, the first that a row has is used. "
            f"To ignore {headers[0]}, add {column_hint(rows, found[0], '')}."
        )
    rows.reject(~given.any(axis=1), f"it has no {' or '.join(headers)}")


def _check_sites(rows: Layer, cells: Layer, as_read: Layer) -> None:
    """Leave each measurement with the id of a site that is still there."""
    ids = cells.places["id"]
    if "site" not in rows.used:
        if len(as_read) > 1:
            texts = ((header, as_text(rows.table[header])) for header in rows.table)
            likely = (h for h, text in texts if "id" in cells.used and text.isin(ids).mean() > 0.5)
            raise rows.error(
                f"found no column for the site that was measured. {list_columns(rows)} "
                f"Name it with {column_hint(rows, 'site', next(likely, 'HEADER'))}."
            )
        rows.note(f"it names no site, so all are taken to be of the one in {cells.name}.")
        attributes.set_values(rows, "site", pd.array([ids.iloc[0]] * len(rows), "str"))
        return
    rows.reject(attributes.values_of(rows, "site").isna(), f"its {rows.used['site']} is empty")
    reject_unknown(rows, "site", cells, as_read)
    kept = attributes.values_of(rows, "site").isin(ids).to_numpy()
    if not kept.any():
        raise rows.error(f"none is of a site that is kept from {cells.name}. Keep more sites.")
    if not kept.all():
        rows.note(
            f"left out {count(int((~kept).sum()), 'measurement')} of sites that are left out."
        )
        rows.keep(kept)
