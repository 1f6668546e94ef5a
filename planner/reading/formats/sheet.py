"""This module finds the table in rows of cells, whether they come from text or from a workbook."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from planner.core.units import unit_named
from planner.core.wording import count
from planner.reading import limits
from planner.reading.angles import parse_angle
from planner.reading.cells import as_text, cell_text, decimal_marks, loose_numbers
from planner.reading.headers import count_known_headers, distinct, heading, plain
from planner.reading.layer import Layer

Row = Sequence[Any]
Shortcut = Callable[[int, int], pd.DataFrame | None]
"""A `Shortcut` takes the rows to skip and the width, and returns all the cells at once.

It returns None if a row is irregular.
"""

SAMPLE_ROWS = 200
_CHUNK_CELLS = 500_000
_TOTAL = re.compile("(grand_)?totals?|sum|summe|gesamt|suma|razem|итого|合计|总计")
_OPENCELLID_RADIOS = {"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"}
_OPENCELLID_HEADER = (
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
    *("changeable", "created", "updated", "averageSignal"),
)


def filled(row: Row) -> list[Any]:
    """Return the cells of a row that are not blank."""
    return [cell for cell in row if cell is not None and str(cell).strip()]


def header_row(layer: Layer, sample: Sequence[Row]) -> int | None:
    """Return the index of the first row that has two or more well-known headers in it."""
    named = layer.options.columns.values()
    return next((at for at, row in enumerate(sample) if count_known_headers(row, named) >= 2), None)


def fill_from_rows(
    layer: Layer, rows: Iterable[Row], dtype: Any, shortcut: Shortcut | None = None
) -> None:
    """Skip any title, take the header, and keep the rows below that are not blank."""
    rows = iter(rows)
    sample = list(islice(rows, SAMPLE_ROWS))
    limits.check_columns(layer.name, max((len(filled(row)) for row in sample), default=0))
    header, first = _find_header(layer, sample)
    if with_units := _header_with_units(layer, header, sample[first:]):
        layer.note(f"row {first + 1} gives the units.")
        header, first = with_units, first + 1
    marks = decimal_marks(cell for row in sample[first:] for cell in row)
    if marks:
        # A stray `1,2` is not enough to turn a file of commas and points into thousands.
        agreed = len(marks) == 1 and layer.decimal in (None, *marks)
        layer.decimal, layer.decimal_is_shown = marks.pop() if agreed else None, agreed
    if shortcut and (whole := shortcut(first, len(header))) is not None:
        limits.check_rows(layer.name, len(whole), layer.role)
        chunks = [(whole, np.full(len(whole), len(header)))]
    else:
        chunks = list(_chunks(layer, chain(sample[first:], rows), len(header), dtype))
    if not chunks:
        return
    table = pd.concat([chunk for chunk, _ in chunks], ignore_index=True)
    lengths = np.concatenate([lengths for _, lengths in chunks])
    has_value = np.column_stack([as_text(table[column]).notna() for column in table])
    kept = has_value.any(axis=1) | (lengths > len(header))
    named = np.array([bool(name.strip()) for name in header]) | has_value.any(axis=0)
    table = table.set_axis(distinct(header), axis="columns").loc[kept, named]
    layer.fill(table, rows=first + 1 + np.flatnonzero(kept))
    if dtype == "str":
        _check_lengths(layer, lengths[kept], len(header), int(np.flatnonzero(named)[-1]) + 1)
    _drop_repeated_headers(layer)
    if _ends_in_totals(layer.table):
        layer.warn(f"ignored row {layer.places['row'].iloc[-1]}, which holds totals.")
        layer.keep(np.arange(len(layer) - 1))


def _find_header(layer: Layer, sample: Sequence[Row]) -> tuple[list[str], int]:
    """Return the names of the columns, and the index of the first row of data."""
    widths = [len(filled(row)) for row in sample]
    if not any(widths):
        raise layer.error("it has no header, and no rows.")
    at = header_row(layer, sample)
    if at is None:
        usual = np.median([width for width in widths if width])
        at = next(
            at for at, width in enumerate(widths) if width > usual / 2 and width >= min(usual, 2)
        )
        if names := _names_for_headerless(layer, sample[at]):
            return names, at
    if titles := np.count_nonzero(widths[:at]):
        layer.note(f"the header is row {at + 1}; ignored {count(int(titles), 'row')} above it.")
    # In a header of two rows, a column with no subdivision is named in the upper one.
    upper = sample[at - 1] if at and widths[at - 1] > 1 else ()
    pairs = zip_longest(sample[at], upper[: max(map(len, sample[at:]))])
    return [cell_text(cell) or cell_text(above) or "" for cell, above in pairs], at + 1


def _header_with_units(layer: Layer, header: list[str], below: Sequence[Row]) -> list[str] | None:
    """If the first row below the header holds units, return headers such as `Height (ft)`."""
    cells = [(cell_text(cell) or "").strip().strip("()[]") for cell in (below[0] if below else ())]
    if len(below) < 2 or any(re.match(r"[+-]?[.,]?\d(?!/)", cell) for cell in cells):
        return None
    units = {}
    for at, cell in enumerate(cells[: len(header)]):
        values = filled([row[at] for row in below[1:] if at < len(row)])
        if plain(cell) or unit_named(cell):
            has_numbers = any(re.match(r"\s*[+−-]?[.,]?\d", str(value)) for value in values)
            units[at] = cell if has_numbers and plain(cell) != plain(header[at]) else ""
    if not any(map(unit_named, units.values())):
        return None
    for at, cell in units.items():
        if stated := heading(header[at]).unit:
            if unit_named(cell) not in (None, stated):
                raise layer.error(f"the unit under {header[at]} is {cell}. Correct one of the two.")
            units[at] = ""
    return [f"{name} ({units[at]})" if units.get(at) else name for at, name in enumerate(header)]


def _names_for_headerless(layer: Layer, row: Row) -> list[str] | None:
    if len(row) == len(_OPENCELLID_HEADER) and row[0] in _OPENCELLID_RADIOS:
        layer.note("no header; read as an OpenCelliD export.")
        return list(_OPENCELLID_HEADER)
    cells = filled(row)
    numbers = sum(str(cell)[-1:].isdigit() and not str(cell)[0].isalpha() for cell in cells)
    angles = sum(parse_angle(str(cell)) is not None for cell in cells)
    if max(numbers, angles) >= max(2, len(cells) / 2):
        layer.note("no header; its columns are called column_1, column_2 and so on.")
        return distinct([""] * len(row))
    return None


def _chunks(
    layer: Layer, rows: Iterator[Row], width: int, dtype: Any
) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    """Yield frames of a fixed width, with the number of cells that each row really had."""
    total = 0
    while chunk := list(islice(rows, 1 + _CHUNK_CELLS // width)):
        total += len(chunk)
        limits.check_rows(layer.name, total, layer.role)
        lengths = np.fromiter(map(len, chunk), dtype=np.int64, count=len(chunk))
        for at in np.flatnonzero(lengths != width):
            row = chunk[at]
            if not filled(row[width:]):
                lengths[at] = min(len(row), width)
            chunk[at] = [*row[:width], *[None] * (width - len(row))]
        yield pd.DataFrame(chunk, dtype=dtype), lengths


def _drop_repeated_headers(layer: Layer) -> None:
    """Drop the copies of the header, which come of joining files and of printing in pages."""
    repeats = np.arange(len(layer) if layer.table.shape[1] > 1 else 0)
    for header, column in layer.table.items():
        repeats = repeats[(column.iloc[repeats] == header).to_numpy()]
    layer.drop(np.isin(np.arange(len(layer)), repeats), "row", "that repeat the header.")


def _ends_in_totals(table: pd.DataFrame) -> bool:
    """Return whether the last row holds sums. Its label is no proof: a site may be called Total."""
    if len(table) < 2 or not any(_TOTAL.fullmatch(plain(cell)) for cell in table.iloc[-1]):
        return False
    numbers = (loose_numbers(as_text(table[header])) for header in table)
    return any(each[-1] and np.isclose(np.nansum(each[:-1]), each[-1]) for each in numbers)


def _check_lengths(layer: Layer, lengths: np.ndarray, width: int, named_width: int) -> None:
    if (short := lengths < named_width).any():
        layer.warn(f"fewer cells than the header in {layer.name_rows(short)}; read as empty.")
    layer.reject(
        lengths > width,
        lambda at: f"it has {lengths[at]} cells, but the header has {width}",
        "A value that holds the separator, such as a decimal comma, needs quotes around it.",
    )
