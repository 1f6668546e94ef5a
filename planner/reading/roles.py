"""Which rows are sites and which are users."""

from typing import Any

import pandas as pd

from planner.reading.cells import as_text
from planner.reading.formats import layer_names, open_layer
from planner.reading.headers import column_hint, find_column
from planner.reading.layer import Layer, Log
from planner.reading.options import ReadOptions

_ROLE_WORDS = {"site": "sites", "sites": "sites", "user": "users", "users": "users"}


def open_one_of_two(source: Any, role: str, options: ReadOptions, log: Log) -> Layer:
    """A file given as the sites or as the users. If it holds both, its own part of it."""
    layer = open_layer(source, options.for_file(role), log)
    parts = _split_by_role(layer, options)
    if parts and role not in parts:
        raise layer.error(
            f"it is given as the {role}, but its role column names none. The sites come first."
        )
    if len(parts) > 1:
        layer.note(f"only the rows whose role is {role[:-1]} are read as {role}.")
    return parts.get(role, layer)


def open_lone(source: Any, role: str, options: ReadOptions, log: Log) -> dict[str, Layer]:
    """One file's layers by role: two named layers, a role column, or else all in `role`."""
    both = ("sites", "users")
    chosen = {options.for_file(each).layer for each in both}
    named = chosen == {None} and set(both) <= {name.lower() for name in layer_names(source)}
    if named or (len(chosen) == 2 and None not in chosen):
        return {each: open_layer(source, options.for_file(each), log) for each in both}
    layer = open_layer(source, options.for_file(role), log)
    return _split_by_role(layer, options) or {role: layer}


def _split_by_role(layer: Layer, options: ReadOptions) -> dict[str, Layer]:
    """Nothing, if the file has no `role` column or one that means something else."""
    header = find_column(layer, "role")
    if header is None:
        return {}
    words = as_text(layer.table[header]).fillna("")
    roles = words.str.normalize("NFKC").str.lower().map(_ROLE_WORDS)
    known = roles.notna()
    if not known.any() and "role" not in layer.options.columns:
        layer.note(f"{header} says neither site nor user, so it is an ordinary column.")
        return {}
    layer.reject(
        ~known,
        lambda at: f"{header} is '{words.iloc[at]}', not site or user",
        f"If that column means something else, add {column_hint(layer, 'role', '')}.",
    )
    layer.used["role"] = header
    roles = roles[known]
    parts = {
        role: layer.subset(roles == role, options.for_file(role))
        for role in ("sites", "users")
        if (roles == role).any()
    }
    filled = {role: _filled_columns(part.table) for role, part in parts.items()}
    for role, part in parts.items():
        others = set().union(*filled.values()) - filled[role]
        part.table = part.table.drop(columns=list(others))
    return parts


def _filled_columns(table: pd.DataFrame) -> set[str]:
    return {header for header in table if as_text(table[header]).notna().any()}
