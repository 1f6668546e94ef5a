"""Replacing the files of a folder all at once, so that no kill, full disk or lock splits it."""

import ctypes
import glob
import os
import secrets
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from planner.core.errors import InputError

_DRAFT = ".planner-draft"
_INCOMING = ".planner-incoming"
_STALE = ".planner-stale"
_SYSTEM_FILES = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")


class LockedError(InputError):
    """A folder's files could not be replaced, so the new ones were put in `kept`."""

    kept: Path


@contextmanager
def replacing(folder: Path, replaced: Collection[str]) -> Iterator[Path]:
    """Yield an empty draft folder; if the block succeeds, the draft's files become `folder`'s.

    The files named in `replaced` go. All others stay, under a new name if the draft took theirs.
    """
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    finish_replacing(folder)
    home = folder.parent if _can_move(folder) else folder
    prefix = f"{_DRAFT}-{folder.name[:100]}-"
    _remove_abandoned(home, prefix)
    draft = home / f"{prefix}{os.getpid()}-{secrets.token_hex(4)}"
    draft.mkdir()
    try:
        yield draft
        _flush(draft)
        try:
            _commit(draft, folder, replaced)
        except OSError as error:
            if draft.exists():
                raise _keep(draft, folder, error) from error
            finish_replacing(folder)  # it could not be undone either
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def finish_replacing(folder: Path) -> None:
    """Complete a file-by-file replacement, which a kill may have cut short."""
    incoming = folder / _INCOMING
    if incoming.is_dir() and not incoming.is_symlink():
        try:
            _empty_incoming(folder)
        except OSError as error:
            raise InputError(
                f"{folder} is partly replaced, and the other new files wait in {incoming}. "
                f"{_cause(error)} The next command completes it."
            ) from error


def is_vacant(folder: Path) -> bool:
    """Whether there is nothing at `folder` that anybody would miss."""
    if not folder.is_dir():
        return not folder.exists()
    return all(name in _SYSTEM_FILES or name.startswith(_DRAFT) for name in os.listdir(folder))


def _can_move(folder: Path) -> bool:
    """A mount point cannot be renamed, and a shell would be left behind in its working folder."""
    if not folder.exists():
        return True
    in_use = Path.cwd().is_relative_to(folder)
    return not in_use and not _is_mount(folder) and os.access(folder.parent, os.W_OK)


def _is_mount(folder: Path) -> bool:
    """`os.path.ismount` misses a bind mount, such as a container's volume."""
    with suppress(OSError):
        mounts = Path("/proc/self/mounts").read_bytes()
        if b" %s " % os.fsencode(folder).replace(b" ", rb"\040") in mounts:
            return True
    return os.path.ismount(folder)


def _remove_abandoned(home: Path, prefix: str) -> None:
    """Remove the drafts of processes that were killed."""
    for draft in home.glob(f"{glob.escape(prefix)}*"):
        process_id = draft.name.removeprefix(prefix).partition("-")[0]
        if os.name == "posix" and process_id.isdigit():
            try:
                os.kill(int(process_id), 0)
            except ProcessLookupError:
                shutil.rmtree(draft, ignore_errors=True)
            except (PermissionError, OverflowError):
                continue


def _flush(draft: Path) -> None:
    for path in draft.iterdir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _commit(draft: Path, folder: Path, replaced: Collection[str]) -> None:
    if not folder.exists():
        draft.rename(folder)
        return
    with ExitStack() as undo:
        for name in os.listdir(draft):
            spare = path = folder / name
            if name not in replaced and os.path.lexists(path):
                while os.path.lexists(spare):
                    spare = spare.with_stem(f"{spare.stem}-yours")
                path.rename(spare)
                undo.callback(spare.rename, path)
        if draft.parent == folder or not _swap(draft, folder, replaced):
            _move_in(draft, folder, replaced)
        undo.pop_all()


def _keep(draft: Path, folder: Path, error: OSError) -> LockedError:
    kept, copies = draft.with_name(f"{folder.name}-new"), 1
    while os.path.lexists(kept):
        copies += 1
        kept = draft.with_name(f"{folder.name}-new-{copies}")
    (draft / _STALE).unlink(missing_ok=True)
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


def _swap(draft: Path, folder: Path, replaced: Collection[str]) -> bool:
    """Exchange the two folders in one step, where the system can."""
    kept = [path for path in folder.iterdir() if path.name not in replaced]
    if any(path.is_dir() and not path.is_symlink() for path in kept):
        return False
    try:
        for path in kept:
            os.link(path, draft / path.name, follow_symlinks=False)
        shutil.copymode(folder, draft)
        if _exchange(os.fsencode(draft), os.fsencode(folder)):
            return True
    except (OSError, AttributeError, NotImplementedError):
        pass  # no hard links here, or a C library without the call
    for path in kept:
        (draft / path.name).unlink(missing_ok=True)
    return False


def _exchange(first: bytes, second: bytes) -> bool:
    current_folder, exchange = -100, 2  # AT_FDCWD; RENAME_EXCHANGE and RENAME_SWAP alike
    if sys.platform == "linux":
        rename = ctypes.CDLL(None).renameat2
        return bool(rename(current_folder, first, current_folder, second, exchange) == 0)
    return sys.platform == "darwin" and ctypes.CDLL(None).renamex_np(first, second, exchange) == 0


def _move_in(draft: Path, folder: Path, replaced: Collection[str]) -> None:
    """Commit with one rename, after which `finish_replacing` can always complete the job.

    Windows will not replace or remove a file that a program holds open. Then every step is undone.
    """
    old, new = set(os.listdir(folder)).intersection(replaced), os.listdir(draft)
    incoming, backup = folder / _INCOMING, draft.with_name(f"{draft.name}-old")
    backup.mkdir()
    try:
        for name in old:
            shutil.copy2(folder / name, backup, follow_symlinks=False)
        (draft / _STALE).write_text("\n".join(old.difference(new)), encoding="utf-8")
        draft.rename(incoming)
        try:
            _empty_incoming(folder)
        except OSError:
            for name in set(new).difference(os.listdir(incoming)):
                (folder / name).replace(incoming / name)
            for name in old.difference(os.listdir(folder)):
                (backup / name).replace(folder / name)
            incoming.rename(draft)
            raise
    finally:
        shutil.rmtree(backup, ignore_errors=True)


def _empty_incoming(folder: Path) -> None:
    incoming = folder / _INCOMING
    if (stale := incoming / _STALE).exists():
        for name in set(stale.read_text(encoding="utf-8").split("\n")) & set(os.listdir(folder)):
            (folder / name).unlink()
    for name in sorted(set(os.listdir(incoming)) - {_STALE}):
        (incoming / name).replace(folder / name)
    shutil.rmtree(incoming, ignore_errors=True)
