"""This module finds each row's id, and merges the rows that have the same id or position."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from planner.core.errors import InputError
from planner.core.fields import Field
from planner.core.messages import Fix, Message, Option, sentences
from planner.core.wording import name_some
from planner.reading.attributes import names_read
from planner.reading.cells import as_text
from planner.reading.headers import find_column, free_headers, plain, usual_names, words_of
from planner.reading.layer import HEADER, Layer

_CELL = r"(\w*cell|sector|secteur|zelle|celda)( ?(id|name|index|code|no|number))?|ci|cid|小区\w*"
_NODE = r"(e ?node ?b|g ?node ?b|[eg]nb|node|ne|lnbts|mrbts|bts|site|station|lac|tac|area|基站)"
_LIKELY_IDS = (
    rf"(lte |nr |local )?({_CELL})|lncel( name)?|e?cgi|eci|nci",
    r"(?!(object|f|ogc f)\s?id$).*(\bid\w{0,2}\b|(geo|site|poi|osm|global|[gu]u)id|identif"
    r"|编号|編號|番号|[^a-z ]id).*",
    r"(\w+ )?(name|nom|nombre|nome|naam|nazwa|label)( \w+)?|(site|station|user)name|\w*(名称|站名)"
    r"|название|имя",
    r".*\b(ref|code?|codigo|nr|no|key|kennung|fips|(object|[fgou])\s?id)\b.*",
)
"""These patterns match the words of a header that names its rows, the likeliest first."""
_MAST = r"(site|station|mast|tower|standort)( ?(id|name|code|no))?|站名|站号|站点名称|站点编号"
_MAST_M = 500.0
"""The antennas of one mast stand no further apart than this."""

# What adds up when rows become one. Heights, powers, clock rates and prices do not.
ADDITIVE = ("demand", "capacity", "bandwidth_mhz", "cpu_gcycles", "data_mb")


def find_ids(layer: Layer, merge: str | None = None, *, are_cells: bool = False) -> None:
    """Put each row's text id in `layer.places`.

    The id is the column that is stated to be, or else the likeliest that tells the rows apart,
    or else a node and a cell together. Failing those, the rows are numbered. Rows that
    `are_cells` are never merged by their site's name while another column tells them apart.
    """
    usual = find_column(layer, "id")
    numbers = pd.Series(layer.table.index.astype("str"), layer.table.index)
    headers = [usual] if usual and as_text(layer.table[usual]).notna().any() else []
    is_stated = "id" in layer.options.columns or (headers and plain(usual) == "id")
    if not is_stated and (merge != "id" or are_cells):
        unique = (each for each in _candidates(layer, headers) if _tell_apart(layer, each, merge))
        headers = next(unique, headers if merge == "id" else [])
    layer.id_headers = headers
    if headers:
        ids = id_text(layer.table, headers)
        layer.used["id"] = header = headers[-1]
        if merge == "id" and ids.isna().any() and not (is_stated and layer.log.skip_bad_rows):
            layer.warn(f"{header} is empty in {layer.name_rows(ids.isna())}, which is not merged.")
            while numbers[ids.isna()].isin(ids).any():
                numbers = "row" + numbers
            ids = ids.mask(ids.isna(), numbers.array)
        renumber = layer.fix("To number the rows instead", {"id": ""})
        layer.places = layer.places.assign(id=ids.array)
        layer.reject(ids.isna(), f"its {header} is empty", renumber)
    else:
        layer.places = layer.places.assign(id=numbers.array)
        _explain_numbers(layer, usual, merge, are_cells)
    if "part" in layer.places:
        ids, part = layer.places["id"], layer.places["part"]
        layer.places = layer.places.assign(id=ids.mask(part > 0, ids + "#" + part.astype("str")))


def find_masts(layer: Layer) -> None:
    """Beside a column that names the cells, take the one that names their sites for the mast."""
    free = [each for each in free_headers(layer) if re.fullmatch(_MAST, words_of(each))]
    if not (free and layer.located) or "mast" in {*layer.used, *layer.options.columns}:
        return
    names = as_text(layer.table[free[0]]).str.replace("[\\s\xa0]+", " ", regex=True)
    if names.isna().all():
        return
    first_xy = pd.DataFrame(layer.xy).groupby(names.array).transform("first").to_numpy()
    named = names.notna().to_numpy()
    # A column of words such as `Rooftop` names no mast.
    if not (layer.space.distance_m(layer.xy[named], first_xy[named]) > _MAST_M).any():
        layer.used["mast"] = free[0]
        layer.set_values("mast", names.array)


def no_ids(sites: Layer, other: str) -> InputError:
    """Return the refusal to join another table to sites whose rows are only numbered."""
    # Where a column of ids only repeats, the other table's numbers are likely to be those.
    numbers = sites.fix("If those names are the numbers of its rows, from 1", {"id": ""})
    return sites.error(
        f"no column tells its sites apart, so {other} cannot name them. Add a column `id` with "
        "the names that are used there.",
        sites.fix("If a column has them", {"id": HEADER}),
        "" if any(map(names_rows, sites.table)) else numbers,
    )


def id_text(table: pd.DataFrame, headers: Sequence[str]) -> pd.Series:
    """Return the ids that a column holds, or that a node's and a cell's make, such as `501-1`."""
    first, *others = (as_text(table[header]) for header in headers)
    return first + "-" + others[0] if others else first


def names_rows(header: str) -> bool:
    """Return whether a header is that of an id, a name or a code."""
    return any(re.fullmatch(each, words_of(header)) for each in _LIKELY_IDS)


def _candidates(layer: Layer, usual: list[str]) -> Iterator[list[str]]:
    """Yield the columns, and the pairs of columns, that may be the id, the likeliest first."""
    free = [*free_headers(layer), *filter(None, [layer.used.get("mast")])]
    words = {header: words_of(header) for header in free}
    cells, *others = ([h for h in free if re.fullmatch(each, words[h])] for each in _LIKELY_IDS)
    names = usual_names("id", layer.role)
    yield from [usual] if usual else []
    yield from ([header] for header in free if plain(header) in names)
    if layer.role == "sites":
        yield from ([header] for header in cells)
        nodes = [h for h in free if re.fullmatch(rf"{_NODE}( ?(id|name))?", words[h])]
        yield from ([node, cell] for node in nodes for cell in cells)
    yield from ([header] for each in (*others, cells) for header in each)


def _tell_apart(layer: Layer, headers: list[str], merge: str | None) -> bool:
    """Return whether these columns give each record an id of its own, once rows are merged."""
    # Most columns that fail do so early, which spares reading a long one whole.
    for table in (layer.table.head(1_000), layer.table):
        kept = ~table.index.duplicated()
        if merge == "position" and layer.role == "sites" and layer.located:
            kept &= ~pd.DataFrame(layer.xy[: len(table)]).duplicated().to_numpy()
        ids = id_text(table, headers)
        if ids.isna().any() or not ids[kept].is_unique:
            return False
    return True


def _explain_numbers(layer: Layer, usual: str | None, merge: str | None, are_cells: bool) -> None:
    ids = as_text(layer.table[usual]) if usual else None
    if ids is not None and ids.notna().any():
        records = ids[~ids.index.duplicated()]
        if len(repeated := records[records.duplicated()].dropna().unique()):
            advice = "" if are_cells else _merge_advice(layer, ids)
            repeats = f"{usual} repeats ({name_some(repeated)}), so rows are numbered."
            layer.warn(sentences([repeats, advice]), about="id")
        else:
            layer.warn(f"{usual} is sometimes empty, so rows are numbered instead.", about="id")
    elif merge == "id":
        likely = [headers[0] for headers in _candidates(layer, [])][:1]
        fixes = (layer.fix(f"If '{header}' is the id", {"id": header}) for header in likely)
        layer.warn("it has no id column, so ", Option("merge", "id"), " merges nothing.", *fixes)


def _merge_advice(layer: Layer, ids: pd.Series) -> str:
    """Advise merging by id if it would lose no position and no antenna, or else say why not."""
    rows = pd.DataFrame(layer.xy).assign(id=ids.array)
    if not _agree_by_id(rows[~ids.index.duplicated()]):
        return "Rows with one id stand at different positions."
    radio = layer.places.filter(regex="^value:.*_(deg|[mg]hz|dbm|dbi)$")
    if not _agree_by_id(radio.assign(id=ids.array)):
        return "Rows with one id have different antennas or bands."
    return Message(Fix("To make one row of each", merge="id"))


def _agree_by_id(rows: pd.DataFrame) -> bool:
    return bool(rows.dropna(subset="id").drop_duplicates()["id"].is_unique)


def reject_repeated_ids(layer: Layer) -> None:
    """Reject each row whose id an earlier row has."""
    ids, rows = layer.places["id"], layer.places["row"]
    if "id" in layer.used and not ids.is_unique:
        first = rows.groupby(ids.array).transform("first")
        unique = (each for each in _candidates(layer, []) if _tell_apart(layer, each, None))
        others = [each[0] for each in unique if len(each) == 1][:1]
        layer.reject(
            ids.duplicated(),
            lambda at: (
                f"the id '{ids.iloc[at]}' is repeated from {layer.row_noun} {first.iloc[at]}"
            ),
            *(layer.fix("To take another column", {"id": header}) for header in others),
            layer.fix("To number the rows", {"id": ""}),
            _merge_advice(layer, ids),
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
        values = layer.values(name).reset_index(drop=True)
        groups = values.groupby(group)
        merged = groups.transform("first")
        if kind in ADDITIVE:
            summed.append(name)
            merged = groups.transform("sum").where(groups.transform("count") > 0)
        elif name == "status":
            merged = merged.mask((values != "off").groupby(group).transform("any"), "candidate")
            merged = merged.mask((values == "on").groupby(group).transform("any"), "on")
        layer.set_values(name, merged.array)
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
            "others are lost.",
            Fix("To keep them", merge=None),
        )
