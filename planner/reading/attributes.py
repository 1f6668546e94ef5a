"""A layer's declared columns, checked, with its other columns left as they were."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from planner.core.fields import Field
from planner.core.wording import name_some, shell_word
from planner.reading.cells import NO_VALUE, as_text, cell_text
from planner.reading.headers import column_hint, given_column, plain, usual_names
from planner.reading.layer import Layer
from planner.reading.matching import match_fields, stop_at_lookalikes
from planner.reading.quantities import read_quantity

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_MOST_LISTED = 60


def read_fields(layer: Layer, fields: Sequence[Field]) -> None:
    """Put each declared column that the file has in `layer.places`, as `value:<name>`.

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
    """Each declared column that is among those `used`, labelled ones too, and its field's name."""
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
        layer.reject(values_of(layer, name).isna(), f"its {header} is empty", "Write 0 for none.")


def values_of(layer: Layer, name: str) -> pd.Series:
    return layer.places[f"value:{name}"]


def set_values(layer: Layer, name: str, values: object) -> None:
    layer.places = layer.places.assign(**{f"value:{name}": values})


def _read_words(layer: Layer, field: Field, header: str) -> None:
    text = as_text(layer.table[header])
    if field.kind != "flag" and not field.choices:
        set_values(layer, field.name, text.array)
        return
    meanings = _FLAGS if field.kind == "flag" else {word.lower(): word for word in field.choices}
    remark = given_column(layer, field.name)[1]
    told = {plain(word): choice for word, choice in re.findall(r"([^,=]+)=\s*(\w+)", remark)}
    words = text.mask(text.str.lower().isin(NO_VALUE))

    def meaning(word: str) -> object:
        spaced = plain(word).replace("_", " ")
        alike = (choice for choice, pattern in field.synonyms if re.fullmatch(pattern, spaced))
        return meanings.get(told.get(plain(word)) or next(alike, plain(word)), meanings.get(word))

    known = {word: meaning(word) for word in words.dropna().unique()}
    set_values(layer, field.name, words.map(known).array)
    if translated := [w for w, each in known.items() if each and plain(w) not in meanings]:
        pairs = name_some((f"'{word}' as {known[word]}" for word in translated), 10)
        layer.note(f"in {header}, read {pairs}.")
    unknown = [word for word, each in known.items() if each is None]
    ignore = f"If that column means something else, add {column_hint(layer, field.name, '')}."
    fixes = [ignore]
    if field.synonyms and 0 < len(unknown) <= 10 and not re.search("[][,=]", "".join(unknown)):
        choices = (
            ", ".join(filter(None, [remark, *(f"{word}={choice}" for word in unknown)]))
            for choice, _ in field.synonyms
        )
        options = (column_hint(layer, field.name, f"{header} [{each}]") for each in choices)
        drop = shell_word(f"{layer.role}.{header}!={','.join(unknown)}")
        fixes = [
            f"Say what each such word means, as in {' or '.join(options)}.",
            ignore,
            *([f"To leave those rows out, add --where {drop}."] * (len(unknown) < len(known))),
        ]
    layer.reject(
        words.isin(unknown),
        lambda at: f"{header} is '{text.iloc[at]}', not one of {', '.join(meanings)}",
        " ".join(fixes),
    )


def other_columns(layer: Layer, reserved: Iterable[str]) -> pd.DataFrame:
    """The columns that pass through. One whose name is taken becomes `input_<name>`."""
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
    """Text becomes numbers only if they would be written back the same: 7, but not 007 or 7.50."""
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
