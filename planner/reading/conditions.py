"""Keeping the rows that meet --where."""

import re
import shlex
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.errors import InputError
from planner.core.wording import name_some
from planner.reading.cells import as_text, read_numbers
from planner.reading.headers import match_header, no_such_column
from planner.reading.layer import Layer
from planner.reading.options import ReadOptions

_CONDITION = re.compile(r"(?:(sites|users|links)\.)?(.+?)\s*(!=|<=|>=|==|=|<|>)\s*(.*)", re.DOTALL)
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


class _Condition(NamedTuple):
    role: str | None
    column: str
    operator: str
    value: str

    def __str__(self) -> str:
        return f"--where {self.column}{self.operator}{self.value}"


def apply_where(layers: Sequence[Layer], options: ReadOptions) -> None:
    """A condition with no prefix applies to the sites and users that have its column, or else to
    the links.
    """
    for condition in _conditions(options):
        named = [layer for layer in layers if condition.role in (None, layer.role)]
        if not named:
            raise InputError(f"{condition} has no table of {condition.role or 'rows'} to work on.")
        holders = [(layer, h) for layer in named if (h := match_header(layer, condition.column))]
        if not holders:
            refusals = (no_such_column(layer, condition.column, "--where") for layer in named)
            raise InputError(" ".join(dict.fromkeys(map(str, refusals))))
        if len(holders) > 1 and holders[-1][0].role == "links":
            flag = shlex.quote(f"links.{condition.column}{condition.operator}{condition.value}")
            holders.pop()[0].warn(f"{condition} leaves the links alone, unlike --where {flag}.")
        for layer, header in holders:
            meets = _compares if condition.operator in _COMPARISONS else _matches
            wanted = meets(layer, header, condition)
            if not wanted.any():
                held = name_some(as_text(layer.table[header]).value_counts().index, 8) or "nothing"
                raise layer.error(f"no row meets {condition}. {header} holds: {held}.")
            layer.select(wanted, str(condition))


def _conditions(options: ReadOptions) -> Iterator[_Condition]:
    where = options.where or ()
    if isinstance(where, Mapping):
        where = [
            f"{column}={','.join(map(str, value)) if isinstance(value, list | tuple) else value}"
            for column, value in where.items()
        ]
    for text in [where] if isinstance(where, str) else where:
        parts = _CONDITION.fullmatch(text.strip())
        if parts is None:
            raise InputError(f"--where needs COLUMN=VALUE, such as radio=LTE, not '{text}'.")
        yield _Condition(*parts.groups())


def _compares(layer: Layer, header: str, condition: _Condition) -> NDArray[np.bool_]:
    try:
        bound = float(condition.value)
    except ValueError:
        raise InputError(f"{condition} needs a number to compare with.") from None
    values = read_numbers(layer, header).values
    if (unknown := np.isnan(values)).any():
        layer.warn(f"{condition} leaves out {layer.name_rows(unknown)}: {header} has no number.")
    return np.asarray(_COMPARISONS[condition.operator](values, bound))


def _matches(layer: Layer, header: str, condition: _Condition) -> NDArray[np.bool_]:
    words = as_text(layer.table[header]).fillna("").str.normalize("NFKC").str.casefold()
    held, value = set(words.unique()), unicodedata.normalize("NFKC", condition.value).casefold()
    # A value may itself hold a comma, so the whole is tried before its parts.
    values = [value] if value in held else [part.strip().strip("'\"") for part in value.split(",")]
    if absent := [each for each in values if each not in held]:
        layer.warn(f"{header} is never '{absent[0]}' ({condition}).")
    equal = words.isin(values).to_numpy()
    return ~equal if condition.operator == "!=" else equal
