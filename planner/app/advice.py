"""Messages name the option that settles a doubt. On the page, each such option is a button.

Errors, warnings and notes all spell their options as they would be typed, so one parser serves.
"""

import re
import shlex
from collections.abc import Callable
from typing import Any, NamedTuple

from planner.app.questions import label_and_unit
from planner.core.wording import sentence_case

_ROLE = "(?:(sites|users|links)=)?"
_WORD = r"""(?:'[^']*'|"'")+|[^\s']*[^\s'.,;:)]"""
_PLACEHOLDER = re.compile(r"=(HEADER|VALUE|FILE|FOLDER|MBPS|UNIT|N|DEG\+MIN\+SEC)$|[=:]$|:CODE$")


class _Option(NamedTuple):
    noun: str
    """What to call it where it comes with no value."""
    value: str = ""
    """The pattern of its value."""
    fix: Callable[..., tuple[str, dict[str, Any]]] | None = None
    """From the pattern's groups: a button's label, and the choices that it makes."""


def _per_file(name: str, label: str) -> Callable[..., tuple[str, dict[str, Any]]]:
    def fix(role: str | None, value: str) -> tuple[str, dict[str, Any]]:
        words = label.format("a plane in metres" if value == "local" else value)
        return words, {f"{name}.{role}" if role else name: value}

    return fix


def _column(role: str | None, key: str, header: str) -> tuple[str, dict[str, Any]]:
    label = f"read {key} from {header}" if header else f"read no {key} column"
    return label, {f"column.{role or 'users'}.{key}": header}


def _swap(role: str) -> tuple[str, dict[str, Any]]:
    if role == "both":
        return "swap both files' axes", {"swap_xy.sites": True, "swap_xy.users": True}
    return f"swap the {role}' axes", {f"swap_xy.{role}": True}


def _set(key: str, value: str) -> tuple[str, dict[str, Any]]:
    return f"set {label_and_unit(key.rpartition('.')[2])[0].lower()} to {value}", {key: value}


_OPTIONS = {
    "column": _Option("the columns under Data", r"(?:(sites|users|links)\.)?(\w+)=(.*)", _column),
    "crs": _Option("the CRS", rf"{_ROLE}(local|\w+:\d+)", _per_file("crs", "read as {}")),
    "layer": _Option("the sheet", r"(sites|users|links)=(.+)", _per_file("layer", "read {}")),
    "decimal": _Option("the decimal mark", rf"{_ROLE}(point|comma)", _per_file("decimal", "a {}")),
    "swap-xy": _Option("swapped axes", "(sites|users|both)", _swap),
    "merge": _Option("merging", "(position|id)", lambda by: (f"merge by {by}", {"merge": by})),
    "where": _Option("the filter", "(.+[=<>].*)", lambda rule: (f"filter {rule}", {"where": rule})),
    "clip": _Option(
        "the study area",
        r"([-\d.e]+(?:,[-\d.e]+){3})",
        lambda box: (f"the box {box}", {"clip": box}),
    ),
    "skip-bad-rows": _Option("leave out the bad rows"),
    "set": _Option("the settings", r"([\w.]+)=(.*)", _set),
    "method": _Option("the method", "(auto|exact)", lambda name: _set("method", name)),
    "encoding": _Option("the encoding"),
    "cell-m": _Option("the grid spacing"),
    "links": _Option("a table of links"),
    "time-limit": _Option("the time limit"),
    "scenario": _Option("scenario"),
}
_FLAG = re.compile(rf"--({'|'.join(_OPTIONS)})\b(?!-)(?= ({_WORD})(:?\.\.\.)?|)")


def parts(message: str, reading: dict[str, Any]) -> list[Any]:
    """The message as text and buttons. A button has a `label`, and the `edit` that it makes."""
    found: list[Any] = []
    at = 0
    for flag in _FLAG.finditer(message):
        if flag.start() < at or message.endswith("edit-info ", 0, flag.start()):
            continue
        before = message[at : flag.start()]
        label, choices, at = _read_flag(flag)
        is_setting = flag[1] in ("set", "method")
        if re.search("[Ll]eave out $", before) and choices:
            before, label, choices = before[:-10], f"do not {label}", dict.fromkeys(choices)
        elif choices and all(reading.get(key) == value for key, value in choices.items()):
            label, choices = _OPTIONS[flag[1]].noun, {}
        if not choices and before == " " and found[-1:] == [label]:
            continue
        if not choices:
            found.append(
                re.sub(r"\b([Aa])dd $", lambda m: "Use " if m[1] == "A" else "use ", before)
            )
            found.append(_in_its_place(label, before))
            continue
        edit = {"op": "set" if is_setting else "read", "values": choices}
        if before == " " and found and isinstance(found[-1], dict):
            found[-1]["label"] += f" and {label.removeprefix('read ')}"
            found[-1]["edit"]["values"] |= choices
            continue
        before = re.sub(r"\b([Aa]dd|[Uu]se) $", "", before)
        found += [before, {"label": _in_its_place(label, before), "edit": edit}]
    return [part for part in (*found, message[at:]) if part]


def _in_its_place(label: str, before: str) -> str:
    return sentence_case(label) if not before or before.endswith(". ") else label


def _read_flag(flag: re.Match[str]) -> tuple[str, dict[str, Any], int]:
    """Its label, its choices if it spells them out, and where it ends."""
    option, word = _OPTIONS[flag[1]], flag[2] or ""
    if flag[1] == "skip-bad-rows":
        return option.noun, {"skip_bad_rows": True}, flag.end()
    end = max(flag.end(2), flag.end(3))
    value = shlex.split(word)[0] if word.startswith("'") else word
    if not word.startswith("'") and (flag[3] or _PLACEHOLDER.search(value)):
        key = value.partition("=")[0]
        return f"the setting {key}" if flag[1] == "set" else option.noun, {}, end
    if option.fix and (given := re.fullmatch(option.value, value, re.DOTALL)):
        return *option.fix(*given.groups()), end
    return option.noun, {}, flag.end()
