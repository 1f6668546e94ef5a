"""This module converts the cells of a table to text and to numbers, however they were typed."""

import datetime
import json
import numbers
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_numeric_dtype

from planner.core.arrays import Flags, Floats
from planner.core.messages import Fix, Option
from planner.reading.layer import Layer

MINUS_SIGNS = "[−–—‐‑‒]"
NO_VALUE = (
    *("", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n"),
    *("nil", "n.a.", "#div/0!", "/0"),
)
FLAG_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_UNLIMITED = ("inf", "+inf", "infinity", "unlimited", "∞")
_SAMPLE_ROWS, _SAMPLE_CELLS = 2_000, 50
_CURRENCY = (
    r"((?:us|[acrs]|au|ca|nz|hk|nt)?\$|[€£¥₹₽₩₺₦₱₪₫฿₴₸₵₡₲元円]|zł|kč|руб\.?|(?<![a-z])(?:usd|eur|gbp|chf"
    r"|jpy|cny|rmb|inr|aud|cad|nzd|brl|mxn|zar|pln|czk|sek|nok|dkk|kr|fr|rs|rp|rm|aed|sar"
    r"|egp|kes|ngn|ghs|idr|myr|php|thb|vnd|krw|sgd|hkd|twd|try|rub|uah|huf|ron|ars|clp|cop|pen|ils)"
    r"(?![a-z])\.?)"
)


def _grammar(decimal: str, grouping: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?"


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Numbers(NamedTuple):
    """`Numbers` holds a column's values, and says which of its cells could not be read."""

    values: Floats
    """A value is NaN where its cell is empty or unreadable."""
    unreadable: Flags


def cell_text(value: Any) -> str | None:
    """Return a value as a person would write it: 7.0 is `7`, and a date has no midnight."""
    if isinstance(value, np.ndarray | list | tuple | dict):
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        return json.dumps(plain, ensure_ascii=False, default=str)
    if pd.isna(value):
        return None
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e18:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return value.hex() if isinstance(value, bytes) else str(value)


def as_text(column: pd.Series) -> pd.Series:
    """Return a column as trimmed text, which is missing where a cell is blank."""
    if not (isinstance(column.dtype, pd.StringDtype) or is_integer_dtype(column)):
        column = pd.Series([cell_text(value) for value in column], index=column.index, dtype=object)
    text = column.astype("str").str.strip()
    return text.mask(text == "")


def sample(layer: Layer, header: str) -> pd.Series:
    """Return the first cells that have a value, by which to judge what a column holds."""
    cells = ((cell_text(cell) or "").strip() for cell in layer.table[header].iloc[:_SAMPLE_ROWS])
    filled = (cell for cell in cells if cell == "-" or cell.lower() not in NO_VALUE)
    return pd.Series(list(islice(filled, _SAMPLE_CELLS)), dtype="str")


def loose_numbers(text: pd.Series) -> Floats:
    """Return numbers with either decimal mark, and NaN for all else. Use it only for guesses."""
    return pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """Return the decimal marks that some cell leaves no doubt about."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str):
            fits = [mark for mark, form in _GRAMMAR.items() if re.fullmatch(form, cell.strip())]
            marks.update(fits if len(fits) == 1 else ())
    return marks


def read_numbers(
    layer: Layer, header: str, *, grouped: bool = True, column: pd.Series | None = None
) -> Numbers:
    """Return the numbers under a header, or those of a `column` that stands in for its cells.

    Without `grouped`, as for degrees, no mark separates thousands.
    """
    column = layer.table[header] if column is None else column
    none = np.zeros(len(column), dtype=bool)
    if is_numeric_dtype(column) and not is_bool_dtype(column):
        return Numbers(column.to_numpy(dtype=float, na_value=np.nan, copy=True), none)
    if column.dtype == object:
        # A spreadsheet's true numbers owe nothing to the way that its text is spelled.
        typed = np.array([_is_number(value) for value in column], dtype=bool)
        read = _parse(layer, header, as_text(column.mask(typed)), grouped)
        read.values[typed] = column[typed].to_numpy(dtype=float)
        return read
    text = as_text(column)
    if (layer.options.decimal or layer.decimal) == ".":
        try:
            return Numbers(_to_floats(text), none)
        except pa.ArrowInvalid:
            pass
    return _parse(layer, header, text, grouped)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _to_floats(text: pd.Series) -> Floats:
    """Convert text with Arrow, which rounds correctly, unlike the quick parser of pandas."""
    return np.array(pa.array(text, pa.large_string()).cast(pa.float64()), dtype=float)


def _parse(layer: Layer, header: str, text: pd.Series, grouped: bool) -> Numbers:
    text = text.fillna("").str.normalize("NFKC").str.lower()
    text = text.str.replace(MINUS_SIGNS, "-", regex=True)
    if grouped:
        text = _without_currency(layer, header, text)
        fits = {mark: text.str.fullmatch(form).to_numpy(bool) for mark, form in _GRAMMAR.items()}
        mark = layer.options.decimal or _choose_mark(layer, header, text, fits)
        readable = fits[mark]
    else:
        text, mark = text.str.replace(",", "."), "."
        readable = text.str.fullmatch(_grammar(".", " ")).to_numpy(bool)
    bare = text.where(readable).str.replace(rf"[^0-9e+\-{mark}]", "", regex=True)
    values = _to_floats(bare.str.replace(",", "."))
    values[text.isin(_UNLIMITED).to_numpy()] = np.inf
    return Numbers(values, np.isnan(values) & ~text.isin(NO_VALUE).to_numpy())


def _without_currency(layer: Layer, header: str, text: pd.Series) -> pd.Series:
    """Strip the currency from `$1,500.50` or `CHF 1'500.-`, if the column keeps to one."""
    text = text.str.replace(r"^(-?)\$(.*\d) ?(usd|cad|aud|nzd|mxn)$", r"\1\2 \3", regex=True)
    lettered = text[text.str.contains(r"[^0-9.,' +-]")]
    found = lettered.str.extract(rf"^-?{_CURRENCY}|[0-9-] ?{_CURRENCY}$").stack().dropna()
    if found.empty:
        return text
    signs = found.replace({"usd": "$", "us$": "$", "eur": "€", "gbp": "£"}).unique()
    if len(signs) > 1:
        raise layer.error(f"{header} mixes {signs[0]} and {signs[1]}. Give it in one currency.")
    sign = "|".join(map(re.escape, found.unique()))
    text = text.str.replace(rf"^(-?)(?:{sign}) *", r"\1", regex=True)
    return text.str.replace(rf"(?:[.,]-+)? *(?:{sign})$|[.,]-+$", "", regex=True)


def _choose_mark(layer: Layer, header: str, text: pd.Series, fits: dict[str, Flags]) -> str:
    """Return the decimal mark that the column shows or, failing that, the rest of the file."""
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    mark = ("." if points >= commas else ",") if points or commas else layer.decimal
    in_doubt = fits["."] & fits[","] & text.str.contains("[.,]").to_numpy(bool)
    grouped = in_doubt & ~text.str.contains(mark, regex=False).to_numpy(bool) if mark else in_doubt
    if not grouped.any():
        return mark or "."
    example = text[grouped].iloc[0]
    if mark is None or not (points or commas or layer.decimal_is_shown):
        raise layer.error(
            f"'{example}' ({header}, {layer.name_rows(grouped, 1)}) could have a decimal mark or "
            "a thousands separator.",
            *(Fix(f"For a decimal {m}", decimal={layer.role: m}) for m in ("point", "comma")),
        )
    read = f"'{example}' in {header} is read as {re.sub('[.,]', '', example)}"
    layer.note(f"{read} (", Option("decimal"), ").", about="decimal")
    return mark
