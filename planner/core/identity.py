"""What identifies a file's content, and this release."""

import hashlib
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

VERSION = version("planner")


def file_digest(path: Path) -> str:
    """Return a digest of every byte of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def cached_digest(path: Path) -> str:
    """Return `file_digest`, reading the file only if it has been written to since the last call."""
    status = path.stat()
    return _digest_at(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=4096)
def _digest_at(path: Path, *_status: int) -> str:
    return file_digest(path)
