"""This module reads CSV and its relatives. Every cell is read as text, so that nothing is lost."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from planner.core.cells import unescape_formulas
from planner.core.wording import name_some
from planner.reading import limits
from planner.reading.formats.encoding import detect_encoding
from planner.reading.formats.shapes import WKT_START
from planner.reading.formats.sheet import SAMPLE_ROWS, fill_from_rows, header_row
from planner.reading.layer import Layer

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_CHARACTERS = 200_000
_LONGEST_CELL = 2**26


def read(layer: Layer, path: Path) -> None:
    """Fill a layer from a text file, whatever its encoding and its separator."""
    data = path.read_bytes()
    limits.check_rows(layer.name, data.count(b"\n") - SAMPLE_ROWS, layer.role)
    encoding = detect_encoding(layer, data)
    # The default refuses a long WKT outline.
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    with io.TextIOWrapper(io.BytesIO(data), encoding, newline="") as lines:
        start = lines.read(_SAMPLE_CHARACTERS)
        if re.match(r"\s*<(!doctype|html|\?xml|table)", start, re.IGNORECASE):
            raise layer.error("it is a web page or XML, not a table. Save it as CSV or xlsx.")
        separator = _choose_separator(layer, start)
        layer.format = f"text, {encoding}, separated by {_SEPARATORS[separator]}"
        # Semicolons are the mark of a locale in which 1.234 may be a thousand and more.
        layer.decimal = None if separator == ";" else "."
        lines.seek(0)
        is_plain = encoding.startswith(("ascii", "utf-8")) and separator != " " and b'"' not in data
        shortcut = partial(_plain_cells, data, separator) if is_plain else None
        fill_from_rows(layer, _rows(layer, lines, separator), "str", shortcut)
    if b"'" in data and _is_own_table(path):
        # Its ids are the same without the guard against formulas.
        for header, column in layer.table.items():
            layer.table[header] = unescape_formulas(pa.array(column)).to_pylist()


def _is_own_table(path: Path) -> bool:
    """Return whether a file is a table of a plan, or of a project or one of its subfolders."""
    marks = [path.with_name("plan.json"), *(each / "project.json" for each in path.parents[:3])]
    return path.name in ("sites.csv", "users.csv", "links.csv") and any(map(Path.exists, marks))


def _plain_cells(data: bytes, separator: str, skipped: int, width: int) -> pd.DataFrame | None:
    """Read all the cells with Arrow, which is quick, or return None if a row is irregular."""
    names = [str(column) for column in range(width)]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(data),
            pa.csv.ReadOptions(skip_rows=skipped, column_names=names, use_threads=False),
            pa.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return table.to_pandas().apply(lambda column: column.str.lstrip(" "))


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _choose_separator(layer: Layer, start: str) -> str:
    """Return the separator that reveals a known header, or else splits the most rows alike."""
    if re.match(r"\w+[\r\n]+\"?(SRID=\d+;)?" + WKT_START, start):
        return "\t"  # one column of WKT, whose spaces and commas separate nothing

    def merit(separator: str) -> tuple[bool, bool, int]:
        rows = list(islice(_reader(io.StringIO(start, newline=""), separator), SAMPLE_ROWS))
        widths = Counter(len(row) for row in rows if len(row) > 1)
        header = header_row(layer, rows)
        alike = max(widths.values(), default=0) if header is None else widths[len(rows[header])]
        return separator != " " and header is not None, separator != " " and alike > 1, alike

    return max((each for each in _SEPARATORS if each in start), key=merit, default=",")


def _rows(layer: Layer, lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Yield the rows, and stop at an unclosed quote, which would swallow the rest of the file."""
    ended, suspects = False, []

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader, number, extra_lines = _reader(watched(), separator), 0, 0
    try:
        for number, row in enumerate(reader, start=1):
            if ended:
                raise layer.error(f'row {number} opens a quote (") that is never closed.')
            if reader.line_num > number + extra_lines:
                extra_lines = reader.line_num - number
                if any("\n" in cell and cell.count(separator) >= len(row) - 1 for cell in row):
                    suspects.append(number)
            yield row
    except csv.Error as error:
        raise layer.error(f"row {number + 1} cannot be read: {error}.") from None
    if suspects:
        layer.warn(
            f"in row {name_some(suspects)}, a quoted cell runs over several lines that look like "
            'rows. If a stray quote (") has swallowed them, remove it.'
        )
