"""This module turns scenario files, assignments and Python mappings into checked settings."""

import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from planner.core.declaration import Model
from planner.core.errors import InputError, unknown_name
from planner.core.fields import Field
from planner.core.messages import Blank, Fix, Message, Option, Part, named
from planner.core.private_paths import recall
from planner.models import NAMES, get_model
from planner.network.columns import CELL_COLUMNS
from planner.network.settings import RadioSettings
from planner.network.technologies import TECHNOLOGY_KEYS, technology_settings

DEFAULT_MODEL = "power"
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_OPTIONS = ("method", "seed", "time_limit", "crs", "links")
_BACKSLASHES = (
    "Between double quotes a backslash is an escape, so write a path between single quotes, as in "
    r"'C:\data\dem.tif', or with forward slashes."
)
_CALIBRATED = Model("radio", "", "", {}, CELL_COLUMNS, (), RadioSettings)
"""A calibration's scenario states the settings and the columns of this radio."""
RIVALS = (("threshold_dbm", "threshold_rsrp_dbm"), ("indoor", "indoor_loss_db"))
"""Either setting of such a pair takes the place of the other."""
_GROUPED = re.compile(r"\s*[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?\s*")
"""Such a number has commas between its thousands, as the pages write it."""
_LARGEST, _LARGEST_COUNT = 1e30, 1e12
"""No quantity comes near these, and much larger ones overflow."""


def gather_settings(
    model_name: str | None,
    scenario: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any] | None,
) -> tuple[Model, dict[str, Any]]:
    """Return the model, and the unchecked settings by dotted key. Arguments beat the scenario."""
    from_file = _read_scenario(Path(scenario)) if scenario else {}
    given = dotted(overrides or {})
    names = (model_name, given.pop("model", None), from_file.pop("model", None), DEFAULT_MODEL)
    model = get_model(str(next(name for name in names if name is not None)))
    if from_file.get("propagation") == "fitted" and "propagation" in setting_fields(model):
        from_file = {k: v for k, v in from_file.items() if not _is_spare(model, k, v)}
    return model, _check_scenario(model, from_file, Path(scenario or "")) | given


def gather_for_command(
    command: Model, scenario: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None
) -> tuple[dict[str, Any], list[str]]:
    """Return the settings of a command that makes no plan, and the scenario's keys that it lacks.

    Those are the settings of the scenario's own model, so that one file can serve both.
    """
    from_file = _read_scenario(Path(scenario)) if scenario else {}
    model = get_model(str(from_file.pop("model", DEFAULT_MODEL)))
    unused = [key for key in from_file if _field_of(model, key) and not _field_of(command, key)]
    used = {key: value for key, value in from_file.items() if key not in unused}
    return _check_scenario(command, used, Path(scenario or "")) | dotted(overrides or {}), unused


def resolve_settings(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every setting of the model, checked and nested. Given keys may be dotted or nested.

    `sites` and `users` hold the values for rows that have none.
    """
    values = {
        key: checked_value(setting_field(model, key), value, key)
        for key, value in dotted(given).items()
    }
    for pair in (each for each in RIVALS if values.keys() >= set(each)):
        fixes = (Fix(f"For {kept}", settings={lost: None}) for kept, lost in (pair, pair[::-1]))
        raise InputError(f"Give either {' or '.join(pair)}, not both.", *fixes, subject=pair[0])
    settings = _with_defaults(model.settings, implied_settings(model, values) | values)
    for table, columns in (("sites", model.site_columns), ("users", model.user_columns)):
        defaults = {column.name: column.default for column in columns if column.fills_blanks}
        settings[table] = dotted(defaults) | _under(table, values)
    return settings


def implied_settings(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the defaults that follow from the given settings, such as those of a `technology`."""
    return technology_settings(given) | dict(model.implied_settings(given))


def chosen_settings(model: Model, resolved: Mapping[str, Any]) -> dict[str, Any]:
    """Return, by dotted key, the fewest of the model's settings that resolve to these again."""
    usual = technology_settings({key: resolved.get(key) for key in TECHNOLOGY_KEYS})
    return {
        key: value
        for key, value in dotted(resolved).items()
        if (field := _field_of(model, key)) and value != usual.get(key, field.default)
    }


def split_generator_options(
    model: Model, given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return every option of the model's generator, and the settings in `given`, both checked."""
    generator = {field.name: field for field in model.generator}
    options: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    for key, value in dotted(given).items():
        fields = setting_fields(model, entry_of(key)) | generator
        if key not in fields:
            raise unknown_name(f"{model.name} generator option or setting", key, fields)
        (options if key in generator else settings)[key] = checked_value(fields[key], value, key)
    return _with_defaults(model.generator, options), settings


def setting_fields(model: Model, entry: str = "NAME") -> dict[str, Field]:
    """Return the field of each dotted key, with `entry` for the name of an entry in a table."""
    fields: dict[str, Field] = {}
    for field in model.settings:
        entries = {f"{field.name}.{entry}.{part.name}": part for part in field.entries}
        fields |= entries or {field.name: field}
    fields |= {f"sites.{column.name}": column for column in model.site_columns}
    return fields | {f"users.{column.name}": column for column in model.user_columns}


def settings_of_other_variants(model: Model, settings: Mapping[str, Any]) -> list[str]:
    """Return the keys that are not at their defaults, and that the chosen variant lacks."""
    variant = model.variant(settings) or model
    changed = (k for k, v in dotted(settings).items() if v != setting_field(model, k).default)
    return [key for key in changed if not _field_of(variant, key)]


def setting_field(model: Model, key: str) -> Field:
    """Return the field of one dotted key, or refuse a key that the model lacks."""
    fields = setting_fields(model, entry_of(key))
    if key in fields:
        return fields[key]
    if key in _OPTIONS:
        raise InputError(f"'{key}' is not a setting. Give it as ", Option(key), ".")
    raise unknown_name(f"{model.name} setting", key, fields)


def checked_value(field: Field, value: Any, key: Part) -> Any:
    """Return a value, which may be text, as the field's type. Refuse one that is out of range."""
    subject = key.name if isinstance(key, Option) else str(key)
    key = named(key) if isinstance(key, str) and key.endswith(f".{field.name}") else key
    if field.kind in ("number", "integer") or _is_number_for_path(field, value):
        return _checked_number(field, value, key, subject)
    if field.takes_list and isinstance(value, Iterable) and not isinstance(value, str):
        value = ",".join(map(str, value))
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value).strip()
    if field.kind == "flag":
        if text.lower() not in _FLAGS:
            raise InputError(key, f" must be true or false, not '{text}'.", subject=subject)
        return _FLAGS[text.lower()]
    if not isinstance(value, str | int | os.PathLike):
        wanted = "a file's path" if field.kind == "path" else "text"
        raise InputError(key, f" must be {wanted}, not a {type(value).__name__}.", subject=subject)
    by_lower_case = {choice.lower(): choice for choice in field.choices}
    if text.lower() in by_lower_case:
        return by_lower_case[text.lower()]
    if field.choices and field.kind != "path":
        raise unknown_name(key, text, field.choices)
    return text


def dotted(nested: Mapping[str, Any], prefix: str = "", *, unset: bool = False) -> dict[str, Any]:
    """Return `{"sites": {"capacity": 10}}` as `{"sites.capacity": 10}`.

    None means that a key is not given, and it is left out unless `unset` asks for it.
    """
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= dotted(value, f"{prefix}{key}.", unset=unset)
        elif unset or value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def parse_assignments(assignments: Iterable[str], option: str = "settings") -> dict[str, str]:
    """Return the `KEY=VALUE` words of an option as a mapping. The last value of a key wins."""
    values = {}
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        if not key or not value:
            raise InputError(Option(option), f" takes KEY=VALUE, not '{assignment}'.")
        values[key] = value
    return values


def files_named(model: Model, given: Mapping[str, Any]) -> list[str]:
    """Return the files that dotted settings refer to."""
    return [str(value) for key, value in given.items() if _names_file(model, key, value)]


def scenario_text(model: Model, given: Mapping[str, Any]) -> str:
    """Return settings as the text of a scenario file."""
    lines = [f'model = "{model.name}"'] if model.name in NAMES else []
    for key, value in dotted(given).items():
        checked = checked_value(setting_field(model, key), value, key)
        parts = (p if re.fullmatch(r"[\w-]+", p, re.ASCII) else f'"{p}"' for p in key.split("."))
        is_float = isinstance(checked, float)
        literal = repr(checked) if is_float else json.dumps(checked, ensure_ascii=False)
        lines.append(f"{'.'.join(parts)} = {literal}")
    return "\n".join(lines) + "\n"


def entry_of(key: str) -> str:
    """Return the entry that a key names, such as `macro` in `types.macro.cost`."""
    return ".".join(key.split(".")[1:-1]) or "NAME"


def _field_of(model: Model, key: str) -> Field | None:
    return setting_fields(model, entry_of(key)).get(key)


def _is_spare(model: Model, key: str, value: Any) -> bool:
    """Return whether a model has no use for one setting of the radio that a calibration states.

    A model that chooses the power, for instance, has no `sites.power_dbm`, and the `environment` of
    a UAV is none of a mast's.
    """
    theirs, own = _field_of(_CALIBRATED, key), _field_of(model, key)
    if theirs is None or own is None:
        return theirs is not None
    return value in theirs.choices and value not in own.choices


def _read_scenario(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        values = dotted(tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot read the scenario {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the scenario as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        advice = f" {_BACKSLASHES}" if b"\\" in content else ""
        raise InputError(f"{path} is not valid TOML: {error}.{advice}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Write settings as KEY = VALUE.") from None
    # In "C:\temp\new.tif", TOML reads a tab and a new line.
    for key in (k for k, v in values.items() if isinstance(v, str) and re.search("[\b-\r]", v)):
        raise InputError(f"{path}: {key} holds a control character. {_BACKSLASHES}")
    # A calibration of version 0.1.0 does not state the clutter that its weights were fitted to.
    if values.get("fit_diffraction") and content.startswith(b"# From planner calibrate"):
        values.setdefault("clutter_height_m", 10.0)
    return values


def _check_scenario(model: Model, given: dict[str, Any], path: Path) -> dict[str, Any]:
    """Name the file in any error, and take the paths in it as relative to it."""
    try:
        values = {k: checked_value(setting_field(model, k), v, k) for k, v in given.items()}
    except InputError as error:
        raise InputError(f"{path}: ", error.message) from None
    return {
        key: _beside(path, value) if _names_file(model, key, value) else value
        for key, value in values.items()
    }


def _beside(scenario: Path, name: str) -> str:
    """Return the path of a scenario's file. A scenario of ours gives only a far file's name."""
    path = scenario.parent / name
    return str(path) if path.exists() else recall(scenario.parent, name) or str(path)


def _names_file(model: Model, key: str, value: Any) -> bool:
    return (field := _field_of(model, key)) is not None and names_file(field, value)


def names_file(field: Field, value: Any) -> bool:
    """Return whether a setting's value is a path, and not a word or numbers that it also takes."""
    if field.kind != "path":
        return False
    if field.takes_list and re.fullmatch(r"[\d\s.,;e+\[\]-]+", str(value)):
        return False
    return value not in field.choices and not _is_number_for_path(field, value)


def _is_number_for_path(field: Field, value: Any) -> bool:
    """Return whether a value is a number, for a path that takes one because its default is one."""
    is_number = re.fullmatch(r"\s*[+-]?[\d.,]+(e[+-]?\d+)?\s*", str(value)) is not None
    return field.kind == "path" and isinstance(field.default, float) and is_number


def _checked_number(field: Field, value: Any, key: Part, subject: str) -> float | int:
    is_grouped = isinstance(value, str) and _GROUPED.fullmatch(value)
    try:
        plain = value.replace(",", "") if is_grouped else value
        number = math.inf if str(value).lower() == "unlimited" else float(plain)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or isinstance(value, bool):
        point = " Write decimals with a point." if re.search(r"\d,\d", str(value)) else ""
        raise InputError(key, f" must be a number, not '{value}'.{point}", subject=subject)
    largest = _LARGEST_COUNT if field.kind == "integer" else _LARGEST
    rules = (
        (math.isinf(number) and number != field.default, "finite"),
        (field.kind == "integer" and math.isfinite(number) and number % 1, "a whole number"),
        *((is_beyond(number), rule) for is_beyond, rule in field.limits()),
        (largest < abs(number) < math.inf, f"smaller than {largest:g}"),
        (field.choices and f"{number:g}" not in field.choices, " or ".join(field.choices)),
    )
    for broken, rule in rules:
        if broken:
            cause = " ".join(field.likely_causes(number)) or f"It is: {field.help}."
            raise InputError(key, f" must be {rule}, not {value}. {cause}", subject=subject)
    return int(number) if field.kind == "integer" and math.isfinite(number) else number


def _with_defaults(
    fields: Iterable[Field], values: Mapping[str, Any], prefix: str = ""
) -> dict[str, Any]:
    resolved: dict[str, Any] = {}
    for field in fields:
        key = prefix + field.name
        value = _table(field, values) if field.kind == "table" else values.get(key, field.default)
        if value is None and not field.optional:
            example = f"{key}.NAME.{field.entries[0].name}" if field.entries else key
            raise InputError(
                Message("The setting ", named(key), f" is needed: {field.help}."),
                Fix("Give it in a scenario file, or else", settings={example: Blank("VALUE")}),
                subject=key,
            )
        resolved[field.name] = value
    return resolved


def _table(field: Field, values: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the table's entries. Given ones replace the default ones, and do not add to them."""
    if not _under(field.name, values):
        values = dotted({field.name: field.default})
    names = dict.fromkeys(key.rpartition(".")[0] for key in _under(field.name, values))
    entries = {
        name: _with_defaults(field.entries, values, f"{field.name}.{name}.") for name in names
    }
    return entries or None


def _under(table: str, values: Mapping[str, Any]) -> dict[str, Any]:
    prefix = f"{table}."
    return {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
