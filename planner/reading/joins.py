"""This module finds the cell that each row of a drive test or of counters belongs to."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Rows
from planner.core.messages import Message
from planner.reading.cells import as_text
from planner.reading.headers import free_headers, given_columns, list_columns, plain
from planner.reading.ids import id_text
from planner.reading.layer import HEADER, Layer

_CELL = re.compile(
    r"(serving|local|lte|nr|eutran|ln|nrdu)?(cell?|sector)(fdd|tdd)?(id|identity|index|name)?"
    r"|(site|gateway|gw)(id|eui|name)?|id|ci|cid|[en]ci|[en]?cgi|object|zelle|celda|cellule"
    r"|(本地)?小区(名称|名|id|标识)?"
)
_NODE = re.compile(r"([eg]?nodeb?|[eg]nb|lnbts|site|mast)(id|name)?|基站(id|名称|标识)?")
_CELLS_PER_NODE = 256
"""LTE's cell identity is 256 times the eNodeB's id, plus the cell's number there."""


def join_cells(layer: Layer, key: str, ids: pd.Series, sites: pd.DataFrame) -> pd.Series | None:
    """Return the id of each row's cell, or the row's own name for it if no site has that name.

    The column, or the pair of node and cell, that names most of the `sites` is recorded in
    `layer.used`. The result is None if no column looks like a cell's.
    """
    headers = _matching(_CELL, free_headers(layer))
    if key in layer.options.columns:
        headers = given_columns(layer, key)
    nodes = _matching(_NODE, free_headers(layer))
    own = [ids, *_compound_names(sites)]
    # A pair comes first, since the number of a cell alone may be another site's id by chance.
    options: list[tuple[str, ...]]
    options = [(node, header) for header in headers for node in nodes if node != header]
    options += [(header,) for header in headers]
    names = {each: id_text(layer.table, each) for each in options}
    found = {each: max((_rows_of(names[each], o) for o in own), key=_matches) for each in options}
    if not found:
        return None
    best = max(options, key=lambda each: (_matches(found[each]) or -len(each), len(each)))
    for rival in options:
        is_as_good = len(rival) == len(best) and _matches(found[rival]) == _matches(found[best])
        if is_as_good and rival[-1] != best[-1] and (found[rival] != found[best]).any():
            fixes = (layer.fix(f"For '{each[-1]}'", {key: each[-1]}) for each in (best, rival))
            raise layer.error(f"'{best[-1]}' and '{rival[-1]}' could each name the cell.", *fixes)
    if len(best) == 1 and key not in layer.options.columns:
        _refuse_local_numbers(layer, key, best[0], nodes)
    layer.used |= dict(zip(("node", key)[-len(best) :], best, strict=True))
    return names[best].mask(found[best] != NONE, ids.to_numpy()[found[best]])


def name_the_column(layer: Layer, key: str, ids: pd.Series) -> str:
    """Return the sentences that ask for the column of cells, and suggest one that holds ids."""
    likely = (h for h in free_headers(layer) if as_text(layer.table[h]).isin(ids).mean() > 0.5)
    purpose = f"To name the one with ids like '{ids.iloc[0]}'"
    return Message(list_columns(layer), layer.fix(purpose, {key: next(likely, HEADER)}))


def _matching(pattern: re.Pattern[str], headers: list[str]) -> list[str]:
    return [header for header in headers if pattern.fullmatch(plain(header).replace("_", ""))]


def _compound_names(sites: pd.DataFrame) -> Iterator[pd.Series]:
    """Yield the sites' names by node and cell, such as `501-1`, and LTE's number for that pair."""
    for node in _matching(_NODE, list(sites)):
        for cell in _matching(_CELL, list(sites.columns.drop(node))):
            yield id_text(sites, (node, cell))
            parts = [pd.to_numeric(as_text(sites[each]), errors="coerce") for each in (node, cell)]
            if parts[1].max() < _CELLS_PER_NODE:
                yield as_text(_CELLS_PER_NODE * parts[0] + parts[1])


def _matches(rows: Rows) -> int:
    return int((rows != NONE).sum())


def _rows_of(names: pd.Series, ids: pd.Series) -> Rows:
    """Return the row of each name's id. Another case or width counts if only one id fits."""
    codes, spellings = pd.factorize(names.fillna(""))
    rows = np.full(len(spellings), NONE)
    for form in (lambda text: text, lambda text: text.str.normalize("NFKC").str.casefold()):
        known = pd.Series(range(len(ids)), form(ids).array)
        known = known[~known.index.duplicated(keep=False)]
        rows = np.where(rows == NONE, known.reindex(form(spellings), fill_value=NONE), rows)
    return np.asarray(rows[codes])


def _refuse_local_numbers(layer: Layer, key: str, header: str, nodes: list[str]) -> None:
    """Stop if a column numbers the cells of each node from the start, and so names none of them."""
    numbers = pd.to_numeric(as_text(layer.table[header]), errors="coerce")
    if numbers.max() < _CELLS_PER_NODE and not re.match("site|g", plain(header)):
        for node in nodes:
            if as_text(layer.table[node]).groupby(numbers.to_numpy()).nunique().max() > 1:
                raise layer.error(
                    f"one {header} comes with several values of {node}, so it takes both to name "
                    "a cell. Give the sites those two columns too.",
                    layer.fix("If it is the sites' id after all", {key: header}),
                )
