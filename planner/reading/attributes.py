"""A layer's declared columns, checked, with its other columns left as they were."""

import math
import re
import shlex
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from planner.core.declaration import Field
from planner.core.wording import name_some, number
from planner.reading.cells import NO_VALUE, as_text, cell_text, read_numbers, sample
from planner.reading.headers import column_hint, find_column, nearest_header, plain, split_header
from planner.reading.layer import Layer

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_LIKE_DEMAND = re.compile(
    r"\b(\w*pop(n|tot\w*|est\w*)?|tot p|pax|ew|hh|z|value|count|weights?|load|users|[kmg]bps)\b"
    r"|popul|popol|pobla|einwohner|bevolk|inwoner|habitant|abitant|resident|people|person|ludnosc"
    r"|mieszkan|nufus|penduduk|befolk|household|haushalt|dwelling|premises|subscriber|customers"
    r"|visitor|demand|domanda|bedarf|nachfrage|traf+ic|trafego|verkehr|erlang|throughput|населен"
    r"|жител|трафик|人口|人数|用户数|流量|业务量|话务|需求|世帯|인구|pessoas|morador|bewoner"
    r"|obyvatel|\b(homes|buildings|volume|usage|devices|subs|clients|students|employees|footfall"
    r"|density|ppp|wgt|total)\b"
)


def read_fields(layer: Layer, fields: Sequence[Field]) -> None:
    """Put each declared column that the file has in `layer.places`, as `value:<name>`."""
    # A header that is one field's own name is never another's alias.
    own = {plain(header) for header in layer.table}
    for field in sorted(fields, key=lambda field: field.name not in own):
        header = find_column(layer, field.name, field.aliases)
        if header is None or _means_something_else(layer, field, header):
            continue
        layer.used[field.name] = header
        if field.kind in ("number", "integer"):
            _read_quantity(layer, field, header)
        else:
            _read_words(layer, field, header)
    for field in fields:
        if field.labelled and not layer.options.columns.get(field.name):
            _read_labelled(layer, field)
    _report_near_misses(layer, fields)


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
        _read_quantity(layer, replace(field, name=name), header)
        layer.reject(values_of(layer, name).isna(), f"its {header} is empty", "Write 0 for none.")


def values_of(layer: Layer, name: str) -> pd.Series:
    return layer.places[f"value:{name}"]


def set_values(layer: Layer, name: str, values: object) -> None:
    layer.places = layer.places.assign(**{f"value:{name}": values})


def _means_something_else(layer: Layer, field: Field, header: str) -> bool:
    """A register's own `status` (granted, expired) is no mistake, but a mistyped `onn` is."""
    if not field.choices or field.name in layer.options.columns:
        return False
    text = as_text(layer.table[header])
    words = text.dropna().unique()
    if text.isna().mean() >= 0.5 or any(
        nearest_header(word, field.choices, cutoff=0.75) for word in words[:100]
    ):
        return False
    where = shlex.quote(f"{layer.role}.{header}={words[0]}")
    layer.warn(
        f"{header} holds {name_some(words, 3)}, not {' / '.join(field.choices)}, so it has no "
        f"effect on the plan. To keep some rows only, use --where {where}."
    )
    return True


def _read_words(layer: Layer, field: Field, header: str) -> None:
    text = as_text(layer.table[header])
    meanings = _FLAGS if field.kind == "flag" else {word.lower(): word for word in field.choices}
    if not meanings:
        set_values(layer, field.name, text.array)
        return
    words = text.str.normalize("NFKC").str.lower()
    set_values(layer, field.name, words.map(meanings).array)
    layer.reject(
        words.notna() & ~words.isin([*meanings, *NO_VALUE]),
        lambda at: f"{header} is '{text.iloc[at]}', not one of {', '.join(meanings)}",
        f"If that column means something else, add {column_hint(layer, field.name, '')}.",
    )


def _read_quantity(layer: Layer, field: Field, header: str) -> None:
    read = read_numbers(layer, header)
    set_values(layer, field.name, read.values)
    cells, values = layer.table[header], read.values
    rules = [(read.unreadable, "a number")]
    if field.default != math.inf:
        rules.append((np.isposinf(values), "finite"))
    if field.at_least is not None:
        rules.append((values < field.at_least, f"at least {number(field.at_least)}"))
    if field.above is not None:
        rules.append((values <= field.above, f"above {number(field.above)}"))
    if field.at_most is not None:
        rules.append((values > field.at_most, f"at most {number(field.at_most)}"))
    if field.kind == "integer":
        rules.append((np.isfinite(values) & (values != np.round(values)), "a whole number"))
    rules.append((np.isneginf(values), "finite"))

    def fault(at: int) -> str:
        rule = next(rule for broken, rule in rules if broken[at])
        return f"{header} is '{cell_text(cells.iloc[at])}', but must be {rule}"

    guessed = plain(header) != plain(field.name) and field.name not in layer.options.columns
    fix = f"If that is not the {field.name}, add {column_hint(layer, field.name, '')}."
    layer.reject(np.any([broken for broken, _ in rules], axis=0), fault, fix if guessed else "")


def _report_near_misses(layer: Layer, fields: Sequence[Field]) -> None:
    """`capacty` or `max_radius_km` would otherwise give way to a default without a word."""
    names = {field.name for field in fields}
    spare = [h for h in layer.table if h not in layer.used.values() and plain(h) not in names]
    for field in fields:
        if field.name in layer.used or field.name in layer.options.columns or field.choices:
            continue
        if field.kind != "number" or field.optional:
            continue
        alike = [header for header in spare if _is_like(layer, header, field.name)]
        if header := nearest_header(field.name, spare, cutoff=0.85) or next(iter(alike), None):
            others = [f"'{each}'" for each in alike if each != header]
            layer.warn(
                f"the column '{header}' is not used. If it is the {field.name}, in the same "
                f"unit, add {column_hint(layer, field.name, header)}."
                + (f" Likewise {name_some(others)}." if others else "")
            )


def _is_like(layer: Layer, header: str, name: str) -> bool:
    words = re.sub(r"[_\d]+", " ", f"{plain(header)} {' '.join(split_header(header).words)}")
    is_amount = not {"id", "code", "rank", "year"} & set(words.split())
    if f"_{name}_" in f"_{plain(header)}_" or (name == "demand" and _LIKE_DEMAND.search(words)):
        return is_amount and bool(sample(layer, header).str.fullmatch(r"[\d\s.,'’eE+-]+").any())
    return False


def other_columns(layer: Layer, reserved: Iterable[str]) -> pd.DataFrame:
    """The columns that pass through. One whose name is taken becomes `input_<name>`."""
    used = dict(layer.used)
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
