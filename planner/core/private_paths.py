"""Results are sent to others, so the paths of the user's machine are kept out of them.

A result gives only the name of a file. Where the file lies is noted among the user's own
application data, so that the result still leads to it on this machine.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import click

from planner.core.messages import edited, map_texts


def short_path(path: Path) -> str:
    """Return a path as seen from the working folder, if it lies within that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """Map each path to its last part, or to as many parts as tell it from the others."""
    parts = {path: PureWindowsPath(path).parts for path in paths}  # It splits at either slash.

    def shortest(own: tuple[str, ...]) -> str:
        others = {*parts.values()} - {own}
        is_shared = (any(own[-n:] == other[-n:] for other in others) for n in range(1, len(own)))
        return "/".join(own[-1 - sum(is_shared) :]) or "."

    return {path: name for path, own in parts.items() if (name := shortest(own)) != path}


def without_paths(value: Any, names: Mapping[str, str]) -> Any:
    """Replace each path by its short name, in text and in lists and mappings of it."""
    if not names:
        return value
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    shorten = partial(re.sub, longest_first, lambda found: names[found[0]])
    return map_texts(value, partial(edited, change=shorten))


def remember(folder: Path, names: Mapping[str, str]) -> None:
    """Note where the files lie that the result in `folder` calls by these short names."""
    with suppress(OSError):  # The result is whole without it.
        for path, name in names.items():
            note = _note(folder, name)
            note.parent.mkdir(parents=True, exist_ok=True)
            note.write_bytes(os.fsencode(os.path.abspath(os.path.expanduser(path))))


def recall(folder: Path, name: str) -> str | None:
    """Return the path that `remember` noted, if there is still something at it."""
    with suppress(OSError):
        if os.path.exists(path := os.fsdecode(_note(folder, name).read_bytes())):
            return path
    return None


def _note(folder: Path, name: str) -> Path:
    key = hashlib.sha256(os.fsencode(folder.resolve() / name)).hexdigest()[:32]
    return Path(click.get_app_dir("planner"), "paths", key)
