"""Filling in what the files left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from planner.declaration import Field, Model
from planner.errors import InputError
from planner.gis.sources import Sources, declared_columns
from planner.inputs import Inputs
from planner.wording import count, name_some, number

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
        frame, assumed = getattr(inputs, role), []
        for position, field in enumerate(fields, start=1):
            setting = (settings.get(role) or {}).get(field.name)
            value = field.default if setting is None else setting
            given = frame.pop(field.name) if field.name in frame else None
            column = pd.Series(np.nan, frame.index) if given is None else given
            column = column.astype(_DTYPES.get(field.kind, object))
            empty = column.isna()
            if empty.any() and value is None and not field.optional:
                raise _no_value(sources, role, field, frame["id"][empty])
            if empty.any() and value is not None:
                some = "" if empty.all() else f" for the {int(empty.sum()):,} with none"
                if some or field.name != "status" or value != field.default:
                    assumed.append(f"{field.name} {_shown(value)}{some}")
            elif len(frame) and setting is not None and setting != field.default:
                inputs.warnings.append(
                    f"{role}.{field.name} = {_shown(setting)} has no effect: it is for rows with no "
                    f"value, and every row has one. --column {role}.{field.name}= ignores theirs."
                )
            frame.insert(position, field.name, _filled(column, field, value))
        if assumed:
            inputs.notes.append(f"Assumed for the {role}: {', '.join(assumed)}.")
    return inputs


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
