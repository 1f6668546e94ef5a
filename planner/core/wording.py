"""This module words numbers, lists and commands for messages."""

import math
import re
import shlex
import sys
from collections.abc import Iterable


def number(value: float, digits: int = 6) -> str:
    """Return a number to so many significant digits, but a whole one in full, as in 1,022,868."""
    if math.isinf(value):
        return "unlimited"
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:z,.{digits}g}"


def count(amount: int, noun: str) -> str:
    """Return a count with its noun, such as `1 site` or `1,474 sites`."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def name_some(names: Iterable[object], most: int = 5) -> str:
    """Return the first few names, as in `a, b, c, d, e and 12 more`."""
    listed = list(names)
    shown = ", ".join(str(name) for name in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"


def time_of_day(minutes: float) -> str:
    """Return a time such as `04:30`, for so many minutes after any midnight."""
    return "{:02}:{:02}".format(*divmod(round(minutes) % 1440, 60))


def sentence_case(text: str) -> str:
    """Return a text with a capital first letter. Unlike `str.capitalize`, this keeps `UAV`."""
    return text[:1].upper() + text[1:]


def shell_word(word: object) -> str:
    """Quote one word of a command, if it needs that, so that the user can paste it in a shell."""
    text = str(word)
    if sys.platform != "win32":
        return text if re.fullmatch(r"[\w@%+=:,./-]+", text) else shlex.quote(text)
    if re.fullmatch(r"[\w+=:./\\-]+", text):
        return text
    # Both cmd and PowerShell take double quotes. A backslash before one would escape it.
    return '"' + re.sub(r'(\\+)("|$)', r"\1\1\2", text).replace('"', '""') + '"'


def shell_line(words: Iterable[object]) -> str:
    """Join the words of a command so that the user can paste it in a shell."""
    return " ".join(map(shell_word, words))


def percent(share: float) -> str:
    """Return a share as a percentage, which is never rounded up to 100% or down to 0%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return "over 99.9%" if 0.999 < share < 1 else f"{round(100 * share, 1):g}%"
