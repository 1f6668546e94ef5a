"""Each row's id, and one row in place of several with the same id or position (--merge)."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from planner.core.declaration import Field
from planner.core.wording import name_some
from planner.reading.attributes import names_read, set_values, values_of
from planner.reading.cells import as_text
from planner.reading.headers import column_hint, find_column, plain, split_header
from planner.reading.layer import Layer

_ID_WORD = re.compile(
    r"id\w{0,2}|(geo|object|site|cell|poi|osm|global|[fgou]|[gu]u)id|identif\w+|ref|code?|codigo"
    r"|nr|no|key|e?cgi|eci|kennung|fips|\w*(编号|編號|番号)|[^a-z]+id"
)

# What adds up when rows become one. Heights, powers, clock rates and prices do not.
ADDITIVE = ("demand", "capacity", "bandwidth_mhz", "cpu_gcycles", "data_mb")


def find_ids(layer: Layer, merge: str | None = None) -> None:
    """Put each row's text id in `layer.places`."""
    header = find_column(layer, "id")
    numbers = pd.Series(layer.table.index.astype("str"), layer.table.index)
    ids = as_text(layer.table[header]) if header else None
    if header and ids is not None and _serves_as_id(layer, header, ids, merge):
        layer.used["id"] = header
        is_skipped = layer.log.skip_bad_rows and _is_stated(layer, header)
        if merge == "id" and ids.isna().any() and not is_skipped:
            layer.warn(f"{header} is empty in {layer.name_rows(ids.isna())}, which is not merged.")
            while numbers[ids.isna()].isin(ids).any():
                numbers = "row" + numbers
            ids = ids.mask(ids.isna(), numbers.array)
        renumber = f"To number the rows instead, use {column_hint(layer, 'id', '')}."
        layer.places = layer.places.assign(id=ids.array)
        layer.reject(ids.isna(), f"its {header} is empty", renumber)
    else:
        layer.places = layer.places.assign(id=numbers.array)
        _report_likely_id(layer, merge)
    if "part" in layer.places:
        ids, part = layer.places["id"], layer.places["part"]
        layer.places = layer.places.assign(id=ids.mask(part > 0, ids + "#" + part.astype("str")))


def _is_stated(layer: Layer, header: str) -> bool:
    return "id" in layer.options.columns or plain(header) == "id"


def _serves_as_id(layer: Layer, header: str, ids: pd.Series, merge: str | None) -> bool:
    """A column that is only guessed to be the id must look like one, once rows are merged."""
    if ids.isna().all():
        return False
    if merge == "id" or _is_stated(layer, header):
        return True
    kept = ~ids.index.duplicated()
    if merge and layer.role == "sites" and layer.located:
        kept &= ~pd.DataFrame(layer.xy).duplicated().to_numpy()
    if len(repeated := ids[kept][ids[kept].duplicated()].dropna().unique()):
        advice = _merge_advice(layer, ids)
        layer.warn(f"{header} repeats ({name_some(repeated)}), so rows are numbered.{advice}")
    elif ids.isna().any():
        layer.warn(f"{header} is sometimes empty, so rows are numbered instead.")
    else:
        return True
    return False


def _merge_advice(layer: Layer, ids: pd.Series) -> str:
    """Merging by id is advised only where it would lose no position."""
    rows = pd.DataFrame(layer.xy).assign(id=ids.array)[~ids.index.duplicated()]
    if rows.dropna(subset="id").drop_duplicates()["id"].is_unique:
        return " --merge id makes one row of each."
    return " Rows with one id stand at different positions."


def _report_likely_id(layer: Layer, merge: str | None) -> None:
    """It is not taken unasked, since saved plans and links know these rows by their numbers."""
    table = layer.table[~layer.table.index.duplicated()]
    likely = [h for h in table if any(map(_ID_WORD.fullmatch, split_header(h).words))]
    if layer.format.startswith(("KML", "GPX")):
        likely = [header for header in table if plain(header) == "name"] + likely
    texts = ((h, as_text(table[h])) for h in likely if h not in layer.used.values())
    fits = (h for h, text in texts if merge == "id" or (text.is_unique and text.notna().all()))
    header = None if "id" in layer.options.columns else next(fits, None)
    advice = f" If '{header}' is the id, add {column_hint(layer, 'id', header)}." if header else ""
    if merge == "id":
        layer.warn(f"it has no id column, so --merge id merges nothing.{advice}")
    elif advice:
        layer.note(f"its rows are numbered.{advice}")


def reject_repeated_ids(layer: Layer) -> None:
    ids, rows = layer.places["id"], layer.places["row"]
    if "id" in layer.used and not ids.is_unique:
        first_row = rows.groupby(ids.array).transform("first")
        layer.reject(
            ids.duplicated(),
            lambda at: (
                f"the id '{ids.iloc[at]}' is repeated from {layer.row_noun} {first_row.iloc[at]}"
            ),
            f"{_merge_advice(layer, ids)} {column_hint(layer, 'id', '')} numbers the rows.".strip(),
        )


def merge_rows(layer: Layer, by: str, fields: Sequence[Field]) -> None:
    """Keep each group's first row, with the sum of its amounts and its strongest status."""
    if by == "position" and not layer.located:
        return
    keys = layer.places[["id"] if by == "id" else ["x", "y"]].reset_index(drop=True)
    group = keys.groupby(list(keys), sort=False).ngroup()
    # Each row with no position is a group of its own.
    group = group.fillna(pd.Series(-1 - np.arange(len(group)))).to_numpy()
    first = ~pd.Series(group).duplicated().to_numpy()
    if first.all():
        return
    if by == "id" and layer.located:
        _report_moved(layer, group)
    summed = []
    for name, kind in names_read(layer.used, fields).items():
        values = values_of(layer, name).reset_index(drop=True)
        groups = values.groupby(group)
        if kind in ADDITIVE:
            summed.append(name)
            merged = groups.transform("sum").where(groups.transform("count") > 0)
        elif name == "status":
            merged = groups.transform("first").mask(
                (values != "off").groupby(group).transform("any"), "candidate"
            )
            merged = merged.mask((values == "on").groupby(group).transform("any"), "on")
        else:
            merged = groups.transform("first")
        set_values(layer, name, merged.array)
    sums = f"{' and '.join(summed)} added up, and other values" if summed else "values"
    layer.note(
        f"merged {len(layer):,} rows into {int(first.sum()):,} {layer.role} by {by}, with {sums} "
        "from the first row of each."
    )
    layer.keep(first)


def _report_moved(layer: Layer, group: np.ndarray) -> None:
    xy = pd.DataFrame(layer.xy)
    moved = (xy.notna() & (xy != xy.groupby(group).transform("first"))).any(axis=1).to_numpy()
    if moved.any():
        ids = name_some(layer.places["id"][moved].unique())
        layer.warn(
            f"rows with one id stand at different positions ({ids}); the first is used, and the "
            "others are lost. To keep them, leave out --merge id."
        )
