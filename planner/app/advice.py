"""On the workbench's page, a message's option is a field of a form, and its fix is a button."""

import traceback
from collections.abc import Iterator, Mapping
from typing import Any

from planner.app.view import Button, Parts
from planner.core.errors import InputError
from planner.core.messages import PLAIN, Blank, Fix, Wording, map_texts, worded_parts
from planner.core.wording import sentence_case
from planner.project.labels import READING_LABELS, label_and_unit

_SEARCH = ("method", "time_limit")
_FILES = ("sites", "users", "links", "measurements")


def parts(message: str) -> Parts:
    """Return a message as text and buttons. A button has a `label`, and the `edit` it makes."""
    found: Parts = []
    for piece in worded_parts(message, PAGE):
        if isinstance(piece, str):
            found.append(piece.strip(" "))
        elif button := _button(piece):
            found += [f"{piece.purpose}, " if piece.purpose else "", button, "."]
        else:
            found.append(piece.worded(PAGE))
        found.append(" ")
    return [part for part in found[:-1] if part]


def failure(error: Exception, *, quietly: bool = False) -> str:
    """Return what the page says of an error. A bug's traceback is printed, unless `quietly`."""
    if isinstance(error, InputError):
        return error.message
    if isinstance(error, MemoryError):
        return "There is not enough memory. Draw a smaller study area."
    if not quietly:
        traceback.print_exception(error)
    return f"This is a bug in planner: {error!r}. The terminal has the details."


def _button(fix: Fix) -> Button | None:
    """Return the button that makes a change, or None if the page cannot make all of it."""
    texts: list[str] = []
    map_texts(fix.options, texts.append)
    fields = [list(_fields(name, value)) for name, value in fix.options.items()]
    if not all(fields) or any(isinstance(text, Blank) for text in texts):
        return None
    edit: dict[str, Any] = {"op": "follow", "set": {}, "read": {}}
    steps = []
    for name, each in zip(fix.options, fields, strict=True):
        for key, label, value in each:
            edit["set" if name in ("settings", *_SEARCH) else "read"][key] = value
            steps.append(_step(name, key, label, value))
    words = " and ".join(steps)
    return {"label": words if fix.purpose else sentence_case(words), "edit": edit}


def _step(name: str, key: str, label: str, value: Any) -> str:
    if value is None:
        return f"clear {label}"
    if name == "columns":
        column = key.rpartition(".")[2]
        return f"read {column} from {value}" if value else f"read no {column} column"
    return f"tick {label}" if value is True else f"set {label} to {value}"


def _fields(name: str, value: Any) -> Iterator[tuple[str, str, Any]]:
    """Yield the key, the label and the value of each field of the page that an option sets."""
    if name in _SEARCH:
        name, value = "settings", {name: value}
    if name == "settings":
        for key, each in (value or {}).items():
            table, _, setting = key.rpartition(".")
            yield key, _label(label_and_unit(setting)[0], table.rpartition(".")[2]), each
    elif name == "columns":
        for key, header in (value or {}).items():
            role, _, column = key.rpartition(".")
            if role in ("", *_FILES):
                yield f"column.{role or 'users'}.{column}", _label(f"{column} column", role), header
    elif name in READING_LABELS:
        for role, each in _by_file(name, value).items():
            if role in ("", *_FILES):
                yield f"{name}.{role}" if role else name, _label(READING_LABELS[name], role), each


def _by_file(name: str, value: Any) -> Mapping[str, Any]:
    """Return the values of a reading option by their file's role, which is "" for every file."""
    if name == "swap_xy" and value:
        return dict.fromkeys(("sites", "users") if value == "both" else [value], True)
    if isinstance(value, Mapping):
        if name != "where":
            return value
        value = [f"{column}={each}" for column, each in value.items()]
    if isinstance(value, list | tuple):
        value = (";" if name == "where" else ",").join(map(str, value))
    return {"": value}


def _label(label: str, table: str) -> str:
    return f"“{label}” of the {table}" if table else f"“{label}”"


def _as_field(name: str, value: Any) -> str:
    named = (
        label if each in (None, True) or isinstance(each, Blank) else f"{label} ({each or 'none'})"
        for _, label, each in _fields(name, value)
    )
    return " and ".join(named) or PLAIN.spell(name, value)


PAGE = Wording(_as_field, "set", " and ")
"""A user of the workbench reads `set “CRS” of the sites`."""
