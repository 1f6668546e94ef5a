"""This module makes folders in which GDAL sees only what it is meant to, under names that it cannot
misread.

GDAL and its bindings take `!`, `;` and `:` in a path for the syntax of archives and URLs. They
also open files that lie beside the one named, with any driver, and some drivers fetch URLs.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder whose path GDAL reads as a plain path."""
    is_misread = os.name == "posix" and re.search('[!:"]', tempfile.gettempdir())
    parent = "/tmp" if is_misread else None
    # Windows cannot delete a hard link to a file that a GIS holds open.
    with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def parts_of(path: Path) -> dict[str, Path]:
    """Return the files that share a file's stem, by the rest of their names in lower case."""
    beside = (part for part in path.parent.iterdir() if part.name.startswith(f"{path.stem}."))
    return {part.name.removeprefix(path.stem).lower(): part for part in beside if part.is_file()}


@contextmanager
def set_apart(
    path: Path, suffix: str, sidecars: Mapping[str, Path], stem: str = "input"
) -> Iterator[Path]:
    """Yield the file as `stem` and `suffix`, with nothing beside it but `sidecars`, by ending.

    Windows allows few users a symbolic link. A file that already stands alone is then used where
    it is, which spares a copy of a large tile on another drive.
    """
    parts = {**sidecars, suffix: path}
    with scratch_folder() as folder:
        apart = folder / f"{stem}{suffix}"
        links = {folder / f"{stem}{ending}": part.resolve() for ending, part in parts.items()}
        try:
            for link, part in links.items():
                os.symlink(part, link)
        except OSError:
            if stem in ("input", path.stem) and _stands_alone(path.absolute(), parts):
                apart = path.absolute()
            else:
                for link, part in links.items():
                    _link_or_copy(part, link)
        yield apart


def _stands_alone(path: Path, parts: Mapping[str, Path]) -> bool:
    """Return whether GDAL would read this path rightly, and find only these parts beside it."""
    stem = path.stem.lower()
    beside = {name for name in map(str.lower, os.listdir(path.parent)) if name.startswith(stem)}
    is_plain = not re.search('[!;:"]', str(path).removeprefix(path.drive))
    return is_plain and beside == {stem + ending for ending in parts}


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
