"""The start screen offers the projects that were opened lately, and those in the working folder."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path

import click
import msgspec

from planner.app.view import Entry
from planner.core.private_paths import short_path
from planner.core.wording import name_some
from planner.project.intake import is_sidecar
from planner.project.state import FILES, MANIFEST

_MOST = 8


def _list_file() -> Path:
    return Path(click.get_app_dir("planner"), "recent.json")


def _projects() -> list[Path]:
    """Return the projects that still exist, with the one that was saved last first."""
    folders = {path.parent for path in Path.cwd().glob(f"*/{MANIFEST}")}
    with suppress(OSError, ValueError):
        folders.update(map(Path, msgspec.json.decode(_list_file().read_bytes(), type=list[str])))
    saved = {}
    for folder in folders:
        with suppress(OSError):
            if (folder / FILES).is_dir():
                saved[folder] = (folder / MANIFEST).stat().st_mtime
    return sorted(saved, key=saved.__getitem__, reverse=True)


def remember(folder: Path) -> None:
    """Put a project on the list. A list that cannot be written is not worth a message."""
    folders = dict.fromkeys(map(str, [folder, *_projects()[:_MOST]]))
    with suppress(OSError, ValueError):
        _list_file().parent.mkdir(parents=True, exist_ok=True)
        _list_file().write_bytes(msgspec.json.encode(list(folders)))


def entries(besides: Path) -> list[Entry]:
    """Return the recent projects but the open one, each with its files and when it was saved."""
    listed: list[Entry] = []
    for folder in [each for each in _projects() if each != besides][:_MOST]:
        saved = datetime.fromtimestamp((folder / MANIFEST).stat().st_mtime)
        files = sorted(each.name for each in (folder / FILES).glob("*.*") if not is_sidecar(each))
        about = f"{saved:%Y-%m-%d %H:%M} · {name_some(files, 3)}"
        listed.append({"name": str(folder), "title": short_path(folder), "about": about})
    return listed
