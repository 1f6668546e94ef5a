"""Diffraction losses kept on disk, under a digest of all that they were computed from.

A cache that is full, damaged or read-only only costs time. The least recently used files go first.
"""

import contextlib
import hashlib
import logging
import os
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError

LEAST_PAIRS = 10_000
"""Fewer are computed about as quickly as they are found."""
_DEFAULT_MB = 1_000
_MOST_FILES = 1_000  # Each write lists the folder.
_SUFFIX = ".losses"

_log = logging.getLogger(__name__)


def digest(*parts: object) -> str:
    """Of arrays, and of values that their `repr` gives in full."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(repr((part.dtype, part.shape)).encode())
            hashed.update(np.ascontiguousarray(part).data)
        else:
            hashed.update(repr((part,)).encode())
    return hashed.hexdigest()


def load(key: str) -> Floats | None:
    if not _most_bytes():
        return None
    path = _folder() / f"{key}{_SUFFIX}"
    try:
        # A zip, as its checksum shows any damage.
        with zipfile.ZipFile(path) as archive:
            loss_db = np.frombuffer(archive.read("loss_db"), "<f8")
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
        return None
    with contextlib.suppress(OSError):
        path.touch()
    _log.info("Read %s diffraction losses from the cache", f"{len(loss_db):,}")
    return loss_db


def save(key: str, loss_db: Floats) -> None:
    room_bytes = _most_bytes() - loss_db.nbytes
    if room_bytes < 0:
        return
    folder = _folder()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        _evict(folder, room_bytes)
        # What a crash leaves of this has the same suffix, so it is evicted in its turn.
        handle, draft = tempfile.mkstemp(_SUFFIX, dir=folder)
        with os.fdopen(handle, "wb") as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("loss_db", loss_db.astype("<f8", copy=False).tobytes())
        os.replace(draft, folder / f"{key}{_SUFFIX}")


def _evict(folder: Path, room_bytes: float) -> None:
    files = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(FileNotFoundError):  # Another process may be evicting too.
            status = path.stat()
            files.append((status.st_mtime_ns, status.st_size, path))
    for rank, (_, size_bytes, path) in enumerate(sorted(files, reverse=True), start=1):
        room_bytes -= size_bytes
        if room_bytes < 0 or rank >= _MOST_FILES:
            path.unlink(missing_ok=True)


def _folder() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("PLANNER_CACHE_DIR") or Path(user_cache, "planner", "losses"))


def _most_bytes() -> int:
    text = os.environ.get("PLANNER_CACHE_MB", "").strip() or str(_DEFAULT_MB)
    if not text.isdecimal():
        raise InputError(f"PLANNER_CACHE_MB is '{text}'. Set it to whole megabytes, or 0 for none.")
    return int(text) * 10**6
