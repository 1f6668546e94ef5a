"""Reading a plan's CSV tables, which a person or a spreadsheet may have saved again."""

import codecs
import csv
import io
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from planner.errors import InputError
from planner.plan.cells import Kind, unescape_formulas
from planner.wording import name_some

# Spreadsheets save flags in their own language.
_TRUE = ("true", "1", "yes", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar", "prawda")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "onwaar", "fałsz")
_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"


class TableError(InputError):
    """A table of a plan no longer has the columns or the kinds of value that it was saved with."""


def read_table(path: Path, kinds: Mapping[str, Kind]) -> pd.DataFrame:
    """The table, with each saved column as its kind and any added column as text."""
    if not path.is_file():
        raise InputError(f"{path} is missing, so the plan folder is incomplete.")
    content = _as_utf8(path.read_bytes())
    delimiter, header = _header(content, kinds)
    if missing := [name for name in kinds if name not in header]:
        raise TableError(f"{path} has lost the column {name_some(missing)}.")
    if repeated := [name for name in kinds if header.count(name) > 1]:
        raise TableError(f"{path} repeats the column {name_some(repeated)}.")
    try:
        cells = _cells(content, delimiter, len(header))
    except pa.ArrowInvalid as error:
        raise TableError(f"{path} is not a table: {str(error)[:200]}") from None
    columns = {}
    for name, text in zip(header, cells.columns, strict=True):
        if name or name in kinds:
            columns[name] = _column(text, kinds.get(name, "text"), name, path)
    return pd.DataFrame(columns)


def _as_utf8(content: bytes) -> bytes:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace").encode()
    try:
        content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _header(content: bytes, kinds: Mapping[str, Kind]) -> tuple[str, list[str]]:
    """The delimiter that shows most of the saved columns, and the header that it gives."""
    headers = {}
    for delimiter in ",;\t":
        lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
        try:
            names = next(csv.reader(lines, delimiter=delimiter), [])
        except csv.Error:
            names = []
        names = unescape_formulas(pa.array(names, pa.string())).to_pylist()
        headers[delimiter] = [name if name in kinds else name.strip() for name in names]
    return max(headers.items(), key=lambda item: len(set(item[1]) & set(kinds)))


def _cells(content: bytes, delimiter: str, width: int) -> pa.Table:
    """Every cell below the header as text, null where blank, without the rows that are blank."""
    names = [str(position) for position in range(width)]
    cells = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    ).slice(1)
    filled = pc.coalesce(*cells.columns).is_valid()
    return cells if pc.all(filled).as_py() else cells.filter(filled)


def _column(text: pa.ChunkedArray, kind: Kind, name: str, path: Path) -> pd.Series:
    if kind == "text":
        return unescape_formulas(text).to_pandas()
    trimmed = pc.utf8_trim_whitespace(text)
    trimmed = pc.if_else(pc.equal(trimmed, ""), None, trimmed)
    values = _flags(trimmed) if kind == "flag" else _numbers(trimmed, whole=kind == "integer")
    wrong = values.is_null() if name == "on" else pc.and_(values.is_null(), trimmed.is_valid())
    if (row := pc.index(wrong, True).as_py()) >= 0:
        wanted = "true or false" if kind == "flag" else "a number"
        found = f"'{text[row]}'" if trimmed[row].is_valid else "a blank"
        raise TableError(f"{path}, row {row + 2}, column {name}: {found} is not {wanted}.")
    nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    return values.to_pandas(types_mapper=nullable.get if values.null_count else None)


def _flags(text: pa.ChunkedArray) -> pa.ChunkedArray:
    words = pc.utf8_lower(text)
    known = pc.is_in(words, pa.array(_TRUE + _FALSE))
    return pc.if_else(known, pc.is_in(words, pa.array(_TRUE)), None)


def _numbers(text: pa.ChunkedArray, whole: bool) -> pa.ChunkedArray:
    """Null where the text is not a number. A comma is a decimal comma."""
    try:
        return text.cast(pa.int64() if whole else pa.float64())
    except pa.ArrowInvalid:
        text = pc.replace_substring(pc.replace_substring(text, ",", "."), "unlimited", "inf")
        return pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None).cast(pa.float64())
