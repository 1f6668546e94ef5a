"""A drive test's measurements, read with the sites that they were taken from."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.declaration import Model
from planner.core.errors import InputError
from planner.core.fields import Field
from planner.core.wording import count, name_some, number, shell_word
from planner.reading import attributes, levels, oddities
from planner.reading.cells import as_text
from planner.reading.formats import open_layer
from planner.reading.headers import column_hint, free_headers, heading, plain
from planner.reading.ids import no_ids
from planner.reading.joins import join_cells, name_the_column
from planner.reading.layer import Layer, Log
from planner.reading.links import reject_unknown
from planner.reading.matching import is_guessed
from planner.reading.options import MEASUREMENTS, ReadOptions
from planner.reading.quantities import stated_unit
from planner.reading.selection import apply_where
from planner.reading.sources import (
    Sources,
    check_options,
    check_rows,
    describe_layer,
    place,
    to_frame,
)

_FREQUENCIES = ("frequency_ghz", "frequency_mhz")
_HIGHEST_USER_M, _MOST_HEIGHTS = 22.5, 10
_DOWNLINKS_MHZ = (420, 470, 600, 961, 1425, 1520, 1785, 2201, 2300, 2701, 3300, 5001, 24_250)
"""Where the ranges that hold the downlinks of LTE and NR begin and end, in turn."""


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
    check_rows(cells, declared.site_columns, space, options)
    fields = [field for field in declared.user_columns if field.name != "site"]
    _stack_sites(rows, cells, fields)
    levels.read_levels(rows, fields, cells)
    _check_sites(rows, cells, as_read)
    site = pd.Index(cells.places["id"]).get_indexer(attributes.values_of(rows, "site"))
    _refuse_channel_numbers(rows, _frequency_mhz(cells)[site])
    _refuse_altitudes(rows)
    oddities.check_overlap(cells, rows, space)
    wild = levels.wild_fixes(rows, space.distance_m(cells.xy[site], rows.xy))
    levels.leave_out(rows, wild, "a position far beyond the others, where that level is impossible")
    oddities.report_whole_degrees(rows)
    oddities.report_stray_crs(rows)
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


def _stack_sites(rows: Layer, cells: Layer, fields: Sequence[Field]) -> None:
    """Turn columns that are named for sites, such as `gw1` or `RSSI gw1`, into a row for each."""
    unaided = replace(rows, options=replace(rows.options, columns={}))
    if "id" not in cells.used or "site" in rows.table or levels.find_levels(unaided, fields):
        return
    ids = {each.casefold(): each for each in sorted(cells.places["id"], key=len, reverse=True)}
    pattern = re.compile(rf"(?i)(?<![^\W_])({'|'.join(map(re.escape, ids))})(?![^\W_])")
    names: dict[str, dict[str, str]] = {}
    for header in rows.table.columns.difference(list(rows.used.values()), sort=False):
        if found := pattern.search(header):
            rest = re.sub(r"[(\[]\s*[)\]]", "", pattern.sub("", header, 1)).strip(" _-.:")
            name = rest if plain(heading(f"level {rest}").name) != "level" else "level"
            names.setdefault(ids[found[1].casefold()], {})[header] = name
    if len(names) < min(2, len(ids)):
        return
    headers = [header for each in names.values() for header in each]
    rows.note(f"it has columns for each site: {name_some(headers)}.")
    shared = rows.table.drop(columns=headers)
    parts = [
        shared.assign(site=site, **{name: rows.table[header] for header, name in own.items()})
        for site, own in names.items()
    ]
    rows.table, rows.places = pd.concat(parts), pd.concat([rows.places] * len(parts))


def _frequency_mhz(layer: Layer) -> Floats:
    in_mhz = 1000 * levels.numbers_of(layer, "frequency_ghz")
    return np.asarray(in_mhz.fillna(levels.numbers_of(layer, "frequency_mhz")))


def _refuse_channel_numbers(rows: Layer, site_mhz: Floats) -> None:
    """Phones log the EARFCN under `Frequency`. It then fits neither the cell nor any downlink."""
    if not (name := next((each for each in _FREQUENCIES if is_guessed(rows, each)), "")):
        return
    header, mhz = rows.used[name], _frequency_mhz(rows).round(6)
    off = np.abs(np.log(mhz / site_mhz))
    is_no_downlink = (np.digitize(mhz, _DOWNLINKS_MHZ) % 2 == 0) & ("rsrp_dbm" in rows.used)
    is_not_its_cells = (off > 0.25) & (stated_unit(rows, header) is None)
    if (odd := (mhz % 1 == 0) & ~(off < 0.05) & (is_no_downlink | is_not_its_cells)).any():
        raise rows.error(
            f"{header} is {mhz[odd][0]:.0f} in {rows.name_rows(odd, 1)}, which looks like a "
            "channel number (EARFCN), and not like that cell's frequency. To use the sites' own, "
            f"add {column_hint(rows, name, '')}. If it is the frequency, add "
            f"{column_hint(rows, name, header)}."
        )


def _refuse_altitudes(rows: Layer) -> None:
    """An antenna on a car or a pole has one of a few low heights, unlike a GPS's altitude."""
    header, height_m = rows.used.get("user_height_m", ""), levels.numbers_of(rows, "user_height_m")
    is_odd = height_m.max() > _HIGHEST_USER_M or height_m.nunique() > _MOST_HEIGHTS
    if is_odd and is_guessed(rows, "user_height_m") and "agl" not in header.lower():
        raise rows.error(
            f"{header} reaches {number(height_m.max(), 3)} m, and looks like an altitude above the "
            f"sea, or the mast's height. To ignore it, add {column_hint(rows, 'user_height_m', '')}"
            ". If it is the moving antenna's height above the ground, add "
            f"{column_hint(rows, 'user_height_m', header)}."
        )


def _refuse_several_cells(rows: Layer, cells: Layer) -> None:
    for header in free_headers(rows) if "site" not in rows.options.columns else ():
        is_code = re.fullmatch("(serving_|nr_|lte_)?(pci|psc|bsic|physical_cell_id)", plain(header))
        if is_code and len(codes := as_text(rows.table[header]).value_counts().index) > 1:
            where = shell_word(f"{MEASUREMENTS}.{header}={codes[0]}")
            raise rows.error(
                f"{header} names several cells ({name_some(codes)}), and {cells.name} has one. "
                f"If all are of that site, add {column_hint(rows, 'site', '')}. Otherwise keep "
                f"its own, as with --where {where}."
            )


def _check_sites(rows: Layer, cells: Layer, as_read: Layer) -> None:
    """Leave each measurement with the id of a site that is still there."""
    ids = cells.places["id"]
    is_numbered = cells.has_made_up_ids
    if is_numbered and len(as_read) > 1:
        raise no_ids(cells, rows.name)
    names = join_cells(rows, "site", ids, cells.table)
    if len(as_read) == 1 and (names is None or (is_numbered and names.nunique() == 1)):
        _refuse_several_cells(rows, cells)
        rows.note(f"all are taken to be of the one site in {cells.name}.")
        attributes.set_values(rows, "site", pd.array([ids.iloc[0]] * len(rows), "str"))
        return
    if is_numbered:
        raise no_ids(cells, rows.name)
    if names is None:
        raise rows.error(f"found no column for the site. {name_the_column(rows, 'site', ids)}")
    attributes.set_values(rows, "site", names.array)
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
