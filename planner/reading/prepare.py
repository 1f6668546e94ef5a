"""Filling in what the files left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from planner.core.declaration import Field, Model
from planner.core.errors import InputError
from planner.core.wording import count, name_some, number
from planner.reading.inputs import Inputs
from planner.reading.sources import Sources, declared_columns

_DTYPES = {"number": float, "integer": float, "flag": "boolean"}


def prepare(sources: Sources, model: Model, settings: Mapping[str, Any]) -> Inputs:
    """Give every row every declared column: its own value, else the setting, else the default."""
    inputs = Inputs(
        sites=sources.sites.copy(),
        users=sources.users.copy(),
        settings=dict(settings),
        links=sources.links,
        source_crs=sources.source_crs,
        notes=list(sources.notes),
        warnings=list(sources.warnings),
    )
    for role, fields in declared_columns(model).items():
        frame, given = getattr(inputs, role), settings.get(role) or {}
        assumed = [_fill(inputs, sources, role, field, given.get(field.name)) for field in fields]
        leading = ["id", *(field.name for field in fields)]
        setattr(inputs, role, frame[[*leading, *frame.columns.drop(leading)]])
        if any(assumed):
            inputs.notes.append(f"Assumed for the {role}: {', '.join(filter(None, assumed))}.")
    if sources.skipped:
        inputs.tables["skipped"] = pd.DataFrame(sources.skipped)
    return inputs


def _fill(inputs: Inputs, sources: Sources, role: str, field: Field, setting: Any) -> str | None:
    """Complete one column, and say what was assumed, if that is worth saying."""
    frame, key = getattr(inputs, role), f"{role}.{field.name}"
    is_read = field.name in frame
    value = setting
    if setting is None and (field.fills_blanks or not is_read):
        value = field.default
    column = frame[field.name] if is_read else pd.Series(np.nan, frame.index)
    column = column.astype(_DTYPES.get(field.kind, object))
    empty = column.isna()
    if empty.any() and value is None and not field.optional:
        raise _no_value(sources, role, field, frame["id"][empty])
    frame[field.name] = _filled(column, field, value)
    if is_read and not empty.any() and setting not in (None, field.default):
        inputs.warnings.append(
            f"{key} = {_shown(setting)} has no effect: it is for rows with no value, and every "
            f"row has one. --column {key}= ignores the file's."
        )
    if not empty.any() or value is None or (field.choices and value == field.default):
        return None
    some = "" if empty.all() else f" for the {int(empty.sum()):,} with none"
    return f"{field.name} {_shown(value)}{some}"


def _filled(column: pd.Series, field: Field, value: Any) -> pd.Series:
    if value is not None:
        column = column.where(column.notna(), value)
    if field.kind == "number":
        return column
    if column.isna().any():
        return column if field.kind in _DTYPES else column.where(column.notna(), None)
    return column.astype({"integer": "int64", "flag": "bool"}.get(field.kind, "str"))


def _shown(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


def _no_value(sources: Sources, role: str, field: Field, ids: pd.Series) -> InputError:
    name, key = sources.names.get(role, role), f"{role}.{field.name}"
    if field.name in getattr(sources, role):
        return InputError(
            f"{name}: {field.name} is empty for {count(len(ids), role[:-1])} (id {name_some(ids)})."
            f" Fill it in, or give those rows a value with --set {key}=VALUE."
        )
    return InputError(
        f"{name} has no column {field.name} ({field.help}). Give every row a value with "
        f"--set {key}=VALUE, or name the column with --column {key}=HEADER."
    )
