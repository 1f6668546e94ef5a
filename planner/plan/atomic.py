"""A folder's files are replaced so that no kill, full disk or second run leaves a mixture.

New files are written to a draft folder inside it. One rename commits the draft, and from then on
`finish_replacing` can always complete the move.
"""

import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from planner.core.errors import InputError
from planner.core.messages import Option

LOCK = ".planner-lock"
_DRAFT, _INCOMING = ".planner-draft", ".planner-incoming"
_STALE, _OLD = ".planner-stale", ".planner-old"
_SYSTEM_FILES = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", LOCK)


class BusyError(InputError):
    """Another run holds the folder."""


class LockedError(InputError):
    """A folder's files could not be replaced, so the new ones were put in `kept`."""

    kept: Path


@contextmanager
def holding(folder: Path) -> Iterator[bool]:
    """Keep other runs out of a folder, and yield whether this thread held it already.

    The system ends the lock when its process dies. A folder that is made here and stays empty
    is removed again.
    """
    folder = folder.resolve()
    made = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    lock = FileLock(folder / LOCK, blocking=False, is_singleton=True)
    was_held = lock.is_locked
    with as_input_error(folder):
        try:
            lock.acquire()
        except Timeout:
            raise BusyError(
                f"Another run is writing to {folder}. Wait for it, or choose another ",
                Option("out"),
                ".",
            ) from None
    try:
        yield was_held
    finally:
        if not was_held:
            with suppress(OSError):  # Windows cannot remove it until it is released, and then does.
                (folder / LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()


@contextmanager
def as_input_error(folder: Path) -> Iterator[None]:
    """Report a failure to write, such as a full disk, in a sentence."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {folder}: {cause}. It is as it was.") from error


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for the new files of a folder that is held."""
    draft = folder / _DRAFT
    shutil.rmtree(draft, ignore_errors=True)  # A run that was killed may have left one.
    try:
        with as_input_error(folder):
            draft.mkdir()
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def commit(draft: Path, replaced: Collection[str], renamed: Mapping[str, str]) -> None:
    """Move a draft's files into its folder, in place of those that are `replaced` or `renamed`.

    Windows will not move a file that a program holds open. Then every step is undone.
    """
    folder, new = draft.parent, sorted(os.listdir(draft))
    incoming = folder / _INCOMING
    for name in new:
        with (draft / name).open("rb+") as file:
            os.fsync(file.fileno())
    (draft / _STALE).write_text("\n".join({*replaced} - {*new}), encoding="utf-8")
    (draft / _OLD).mkdir()
    moves = [(folder / name, folder / spare) for name, spare in renamed.items()]
    moves += [(draft, incoming)]
    moves += [(folder / name, incoming / _OLD / name) for name in replaced]
    moves += [(incoming / name, folder / name) for name in new]
    try:
        with ExitStack() as undo:
            for source, target in moves:
                target.parent.mkdir(exist_ok=True)
                source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()
    except OSError as error:
        if draft.exists():
            raise _keep(draft, error) from error
    finish_replacing(folder)


def finish_replacing(folder: Path) -> None:
    """Complete a commit, which a kill may have cut short."""
    incoming = folder / _INCOMING
    if not incoming.is_dir() or incoming.is_symlink():
        return
    with holding(folder):
        try:
            if (stale := incoming / _STALE).exists():
                names = set(stale.read_text(encoding="utf-8").split("\n"))
                for name in names.intersection(os.listdir(folder)):
                    (folder / name).unlink()
            for name in sorted(set(os.listdir(incoming)) - {_STALE, _OLD}):
                (incoming / name).replace(folder / name)
        except OSError as error:
            raise InputError(
                f"{folder} is partly replaced, and the other new files wait in {incoming}. "
                f"{_cause(error)} The next command completes it."
            ) from error
        shutil.rmtree(incoming, ignore_errors=True)


def is_vacant(folder: Path) -> bool:
    """Return whether there is nothing at `folder` that anybody would miss."""
    if not folder.is_dir():
        return not folder.exists()
    return all(name in _SYSTEM_FILES or name.startswith(_DRAFT) for name in os.listdir(folder))


def numbered(name: str) -> Iterator[str]:
    """Yield `name`, `name-2`, `name-3` and so on."""
    return (f"{name}-{number}" if number > 1 else name for number in count(1))


def _keep(draft: Path, error: OSError) -> LockedError:
    """Move a draft that could not be committed to where the user will find it."""
    folder = draft.parent.resolve()
    is_beside = not Path.cwd().is_relative_to(folder) and os.access(folder.parent, os.W_OK)
    places = ((folder.parent if is_beside else folder) / n for n in numbered(f"{folder.name}-new"))
    kept = next(place for place in places if not os.path.lexists(place))
    (draft / _STALE).unlink()
    (draft / _OLD).rmdir()
    shutil.move(draft, kept)
    locked = LockedError(
        f"The files in {folder} were not replaced, and the new ones are in {kept}. {_cause(error)}"
    )
    locked.kept = kept
    return locked


def _cause(error: OSError) -> str:
    cause = f"{error.strerror or error}."
    if error.filename:
        cause = f"{Path(error.filename).name}: {cause}"
    if isinstance(error, PermissionError):
        return f"{cause} If a file is open in another program, such as Excel, close it."
    return cause
