"""This module fills the gaps in the tables, from the settings and the declared defaults."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from planner.core.declaration import Model, S
from planner.core.errors import InputError
from planner.core.fields import Field
from planner.core.messages import Blank, Fix, Message, named
from planner.core.settings import Settings
from planner.core.wording import count, name_some, number
from planner.geo.space import Space, coordinates
from planner.reading.inputs import USUAL_RADIUS_M, Inputs, ReadTables, is_outside
from planner.reading.layer import HEADER
from planner.reading.pixels import add_pixels
from planner.reading.settings import TerrainSettings
from planner.reading.sources import Sources, declared_columns

_DTYPES = {"number": float, "integer": float, "flag": "boolean"}


def prepare(sources: Sources, model: Model[S], settings: Mapping[str, Any]) -> Inputs[S]:
    """Give every row every declared column: its own value, else the setting, else the default.

    `model` is the one `under` the given settings. Sites alone get the pixels of their area.
    """
    read = {each.name: getattr(sources, each.name) for each in fields(ReadTables)}
    read |= {name: read[name].copy() for name in ("sites", "users", "notes", "warnings")}
    inputs = Inputs(**read, settings=model.settings_type.of(settings))
    _refuse_missing_columns(sources, model, inputs.settings)
    # On a plane or along given links a length need not be in metres, so it has no usual limit.
    is_unset = any(each.name == "max_radius_m" and not each.is_set for each in model.site_columns)
    if is_unset and sources.links is None and Space.of(sources.sites).geographic:
        usual = inputs.settings.sites | {"max_radius_m": USUAL_RADIUS_M}
        inputs.settings = replace(inputs.settings, sites=usual)
    if is_outside(inputs.sites).any():
        _keep_outside_cells(inputs)
    if "antenna_altitude_m" in {*inputs.sites, *inputs.settings.sites}:
        from planner.reading.altitudes import take_the_ground_off

        take_the_ground_off(inputs, sources.names.get("sites", "sites"))
    for role, declared in declared_columns(model).items():
        if role == "users" and inputs.users.empty and model.lone_file == "sites" and model.methods:
            add_pixels(inputs, model, sources.reading.cell_m)
        frame, given = getattr(inputs, role), getattr(inputs.settings, role)
        assumed = [_fill(inputs, sources, role, each, given.get(each.name)) for each in declared]
        leading = ["id", *(each.name for each in declared)]
        setattr(inputs, role, frame[[*leading, *frame.columns.drop(leading)]])
        if any(assumed):
            note = f"Assumed for the {role}: {', '.join(filter(None, assumed))}."
            inputs.notes.append(Message(note, subject=f"{role}.defaults"))
    if sources.skipped:
        inputs.tables["skipped"] = pd.DataFrame(sources.skipped)
    return inputs


def _keep_outside_cells(inputs: Inputs) -> None:
    """Say that cells outside the study area count, and drop those beyond the terrain."""
    sites, settings = inputs.sites, TerrainSettings.of(inputs.settings)
    if settings.terrain:
        from planner.reading.terrain import has_terrain

        is_known = has_terrain(settings, xy := coordinates(sites), xy, Space.of(sites))
        if (unknown := is_outside(sites) & ~is_known).any():
            cells = f"{count(unknown.sum(), 'cell')} ({name_some(sites['id'][unknown])})"
            text = f"Left out, as outside both the study area and the terrain: {cells}."
            inputs.warnings.append(Message(text, subject="terrain"))
            inputs.sites = sites[~unknown].reset_index(drop=True)
    if kept := int(is_outside(inputs.sites).sum()):
        text = f"Outside the study area, but serving and interfering in it: {count(kept, 'cell')}."
        inputs.notes.append(Message(text, subject="clip"))


def _fill(inputs: Inputs, sources: Sources, role: str, field: Field, setting: Any) -> str | None:
    """Complete one column, and say what was assumed, if that is worth saying."""
    frame, key = getattr(inputs, role), f"{role}.{field.name}"
    is_read = field.name in frame
    if not field.is_set and not (is_read and frame[field.name].notna().any()):
        inputs.assumed.add(key)
    value = setting
    if setting is None and (field.fills_blanks or not is_read):
        value = field.default
    if not is_read and value is None and field.kind == "number":  # This is the commonest case.
        frame[field.name] = np.nan
        return None
    column = frame[field.name] if is_read else pd.Series(np.nan, frame.index)
    column = column.astype(_DTYPES.get(field.kind, object))
    empty = column.isna()
    if empty.any() and value is None and not field.optional:
        rows = f"{count(empty.sum(), role[:-1])} (id {name_some(frame['id'][empty])})"
        text = f"{sources.names.get(role, role)}: {field.name} is empty for {rows}. Fill it in."
        raise InputError(text, Fix("To give those rows a value", settings={key: Blank("VALUE")}))
    frame[field.name] = _filled(column, field, value)
    if field.forms:
        stated = pd.DataFrame(getattr(sources, role)).filter(field.forms).notna().any(axis=1)
        frame[field.name] = frame[field.name].mask(empty & stated)
        is_read, empty = is_read or stated.any(), empty & ~stated
    if is_read and not empty.any() and field.is_set and setting not in (None, field.default):
        futile = f" = {_shown(setting)} has no effect: it is for rows with no value"
        fix = Fix("To ignore the file's", columns={key: ""})
        inputs.warnings.append(Message(named(key), f"{futile}, and every row has one.", fix))
    if not empty.any() or value is None or (field.choices and value == field.default):
        return None
    if (
        field.name == "max_radius_m"
        and value == field.default
        and TerrainSettings.of(inputs.settings).terrain
    ):
        return None  # The radio then has a default of its own, and states it.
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


def _refuse_missing_columns(sources: Sources, model: Model, settings: Settings) -> None:
    """Name every column that is needed, and that neither a file nor a setting gives."""
    causes, keys = [], []
    for role, declared in declared_columns(model).items():
        frame, given = getattr(sources, role), getattr(settings, role)
        needed = (each for each in declared if each.default is None and not each.optional)
        missing = [each for each in needed if each.name not in (*frame, *given)]
        if missing and len(frame):
            columns = ", ".join(f"{each.name} ({each.help})" for each in missing)
            noun = "columns" if missing[1:] else "column"
            causes.append(f"{sources.names.get(role, role)} has no {noun} {columns}.")
            keys += [f"{role}.{each.name}" for each in missing]
    if keys:
        give = Fix("To give every row a value", settings=dict.fromkeys(keys, Blank("VALUE")))
        name = Fix("If a column has another name", columns={keys[0]: HEADER})
        raise InputError(" ".join(causes), give, name)
