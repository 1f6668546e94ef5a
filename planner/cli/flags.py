"""The terminal's wording of options: each keyword of `planner.solve` as its flag."""

from collections.abc import Mapping
from typing import Any

from planner.core.messages import Wording
from planner.core.wording import shell_word

_FLAGS = {"settings": "set", "columns": "column"}
"""The flags whose names are not their keywords'."""


def as_flag(name: str, value: Any) -> str:
    """Return an option as a user would type it, such as `--set missing_terrain=sea`."""
    flag = f"--{_FLAGS.get(name, name).replace('_', '-')}"
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        words = [key if each is None else f"{key}={_typed(each)}" for key, each in value.items()]
    else:
        words = [_typed(each) for each in (value if isinstance(value, list) else [value])]
    return " ".join(f"{flag} {shell_word(word)}" for word in words)


def _typed(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


TERMINAL = Wording(as_flag, "add", " ")
