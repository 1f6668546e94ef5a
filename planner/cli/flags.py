"""The terminal words each keyword of `planner.solve` as its flag."""

from collections.abc import Mapping
from typing import Any

from planner.core.messages import Wording
from planner.core.wording import shell_line, shell_word

_FLAGS = {"settings": "set", "columns": "column"}
"""The flags of these keywords have other names."""


def as_flag(name: str, value: Any) -> str:
    """Return an option as a user would type it, such as `--set missing_terrain=sea`."""
    flag = f"--{_FLAGS.get(name, name).replace('_', '-')}"
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        words = [key if each is None else f"{key}={_typed(each)}" for key, each in value.items()]
    else:
        is_repeated = isinstance(value, list | tuple) and all(isinstance(v, str) for v in value)
        words = list(value) if is_repeated else [_typed(value)]
    return " ".join(f"{flag} {_quoted(word)}" for word in words)


def _quoted(word: str) -> str:
    """Quote `KEY=` too, which would otherwise take a sentence's full stop for its value."""
    return shell_word(f" {word}").replace(" ", "", 1) if word.endswith("=") else shell_word(word)


def command_line(*words: object, **options: Any) -> str:
    """Return a command of ours, ready to paste. An option whose value is None is left out."""
    flags = (as_flag(name, value) for name, value in options.items() if value is not None)
    return " ".join(filter(None, [shell_line(["planner", *words]), *flags]))


def _typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_typed, value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


TERMINAL = Wording(as_flag, "add", " ", shows_keys=True)
