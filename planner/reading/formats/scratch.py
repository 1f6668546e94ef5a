"""Folders in which GDAL sees only what it is meant to, under names that it cannot misread.

GDAL and its bindings take `!`, `;` and `:` in a path for the syntax of archives and URLs. They
also open files that lie beside the one named, with any driver, and some drivers fetch URLs.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def scratch_folder() -> Iterator[Path]:
    is_misread = os.name == "posix" and re.search('[!:"]', tempfile.gettempdir())
    with tempfile.TemporaryDirectory(dir="/tmp" if is_misread else None) as folder:
        yield Path(folder)


def parts_of(path: Path) -> dict[str, Path]:
    """The files that share a file's stem, by the rest of their names in lower case."""
    beside = (part for part in path.parent.iterdir() if part.name.startswith(f"{path.stem}."))
    return {part.name.removeprefix(path.stem).lower(): part for part in beside if part.is_file()}


@contextmanager
def set_apart(
    path: Path, suffix: str, sidecars: Mapping[str, Path], stem: str = "input"
) -> Iterator[Path]:
    """The file as `stem` and `suffix`, with nothing beside it but `sidecars`, by their endings."""
    with scratch_folder() as folder:
        for ending, part in {**sidecars, suffix: path}.items():
            _link(part.resolve(), folder / f"{stem}{ending}")
        yield folder / f"{stem}{suffix}"


def _link(source: Path, target: Path) -> None:
    for link in (os.symlink, os.link):  # Windows may allow neither
        with suppress(OSError):
            return link(source, target)
    shutil.copyfile(source, target)
    return None
