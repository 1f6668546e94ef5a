"""This module reads and checks a file's declared columns, and passes its other columns through."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from planner.core.fields import Field
from planner.core.messages import Fix, Message
from planner.core.wording import name_some
from planner.reading.cells import FLAG_WORDS, NO_VALUE, as_text, cell_text
from planner.reading.headers import given_column, plain, usual_names
from planner.reading.layer import Layer
from planner.reading.matching import match_fields, stop_at_lookalikes
from planner.reading.quantities import read_quantity

_MOST_LISTED = 60


def read_fields(layer: Layer, fields: Sequence[Field]) -> None:
    """Read each declared column that the file has, so that `layer.values` gives it.

    An unread column stops the reading if it looks like a quantity that would be assumed.
    """
    found = match_fields(layer, fields)
    for field in fields:
        if field.name not in found:
            continue
        if field.kind in ("number", "integer"):
            read_quantity(layer, field, found[field.name])
        else:
            _read_words(layer, field, found[field.name])
    for field in fields:
        if field.labelled and not layer.options.columns.get(field.name):
            _read_labelled(layer, field)
    stop_at_lookalikes(layer, fields)


def account_for_columns(layer: Layer) -> str:
    """Return sentences that say which columns were read, as what, and which were not."""
    names: dict[str, list[str]] = {header: [] for header in layer.table}
    for name, header in [*(("id", each) for each in layer.id_headers), *layer.used.items()]:
        if header in names and name not in names[header]:
            names[header].append(name)
    read = []
    for header, keys in names.items():
        units = [f" (from {layer.converted[key]})" for key in keys if key in layer.converted]
        if keys:
            meaning = "" if keys == [plain(header)] else f" as {' and '.join(keys)}"
            read.append(f"{header}{meaning}{''.join(units)}")
    lists = {"Columns read": read, "Not read": [header for header in names if not names[header]]}
    sentences = (f"{k}: {name_some(each, _MOST_LISTED)}." for k, each in lists.items() if each)
    return " ".join(sentences)


def names_read(used: Collection[str], fields: Sequence[Field]) -> dict[str, str]:
    """Return the name of the field for each column in `used` that is declared or labelled."""
    names = {field.name: field.name for field in fields if field.name in used}
    for field in fields:
        if field.labelled:
            names |= {name: field.name for name in used if name.startswith(f"{field.name}_")}
    return names


def _read_labelled(layer: Layer, field: Field) -> None:
    for header in layer.table:
        found = re.fullmatch(rf"{field.name}[_ ](.+)", header, re.IGNORECASE)
        if not found or header in layer.used.values():
            continue
        name = f"{field.name}_{found[1]}"
        if name in layer.used or header.endswith(" (2)"):
            raise layer.error(f"two columns are called {name.removesuffix(' (2)')}. Rename one.")
        layer.used[name] = header
        read_quantity(layer, replace(field, name=name), header)
        layer.reject_empty(name, "Write 0 for none.")


def _read_words(layer: Layer, field: Field, header: str) -> None:
    text = as_text(layer.table[header])
    if field.kind != "flag" and not field.choices:
        layer.set_values(field.name, text.array)
        return
    meanings = FLAG_WORDS if field.kind == "flag" else {w.lower(): w for w in field.choices}
    remark = given_column(layer, field.name)[1]
    told = {plain(word): choice for word, choice in re.findall(r"([^,=]+)=\s*(\w+)", remark)}
    words = text.mask(text.str.lower().isin(NO_VALUE))

    def meaning(word: str) -> object:
        spaced = plain(word).replace("_", " ")
        alike = (choice for choice, pattern in field.synonyms if re.fullmatch(pattern, spaced))
        return meanings.get(told.get(plain(word)) or next(alike, plain(word)), meanings.get(word))

    known = {word: meaning(word) for word in words.dropna().unique()}
    layer.set_values(field.name, words.map(known).array)
    if translated := [w for w, each in known.items() if each and plain(w) not in meanings]:
        pairs = name_some((f"'{word}' as {known[word]}" for word in translated), 10)
        layer.note(f"in {header}, read {pairs}.", about=field.name)
    unknown = [word for word, each in known.items() if each is None]
    fixes = [layer.fix("If that column means something else", {field.name: ""})]
    if field.synonyms and 0 < len(unknown) <= 10 and not re.search("[][,=]", "".join(unknown)):
        for choice, _ in reversed(field.synonyms):
            said = ", ".join(filter(None, [remark, *(f"{word}={choice}" for word in unknown)]))
            fixes.insert(0, layer.fix(f"If such words mean {choice}", {field.name: header}, said))
        if len(unknown) < len(known):
            rule = f"{layer.role}.{header}!={','.join(unknown)}"
            fixes.append(Message(Fix("To keep only the other rows", where=rule)))
    layer.reject(
        words.isin(unknown),
        lambda at: f"{header} is '{text.iloc[at]}', not one of {', '.join(meanings)}",
        *fixes,
    )


def other_columns(layer: Layer, reserved: Iterable[str]) -> pd.DataFrame:
    """Return the columns that pass through. One whose name is taken becomes `input_<name>`."""
    # A name that serves as the id is still worth having under its own header.
    is_plain_id = plain(layer.used.get("id", "")) in ("id", *usual_names("id", layer.role))
    is_plain_id = "id" in layer.options.columns or (is_plain_id and len(layer.id_headers) < 2)
    used = {key: header for key, header in layer.used.items() if key != "id" or is_plain_id}
    if layer.crs is not None and layer.crs.is_projected:
        # The plan is in degrees, so the grid references are worth keeping.
        used = {key: header for key, header in used.items() if key not in ("x", "y")}
    table = layer.table.drop(columns=list(set(used.values()))).reset_index(drop=True)
    # GeoPackage takes `Load` and `load` for one column.
    taken = {name.lower() for name in reserved}
    names, is_typed = [], not layer.format.startswith(("text", "KML"))
    for header in table:
        name = header
        while name.lower() in taken:
            name = f"input_{name}"
        taken.add(name.lower())
        names.append(name)
        table[header] = _passed_through(table[header], is_typed=is_typed)
    return table.set_axis(names, axis="columns")


def _passed_through(column: pd.Series, *, is_typed: bool) -> pd.Series:
    """Turn text into numbers only if they would be written back the same: 7, but not 007."""
    if column.dtype == object:
        return pd.Series([cell_text(value) for value in column], dtype="str")
    if is_typed:
        return column
    column = column.mask(column == "")
    text = pa.array(column.dropna(), pa.large_string())
    try:
        numbers = text.cast(pa.float64())
    except pa.ArrowInvalid:
        return column
    values = np.asarray(numbers)
    if not (len(text) and numbers.cast(pa.large_string()) == text and np.abs(values).max() < 1e10):
        return column
    return column.astype(float).astype("Int64" if (values == values.round()).all() else float)
