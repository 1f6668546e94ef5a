"""The files in which compiled kernels are kept between runs.

Numba's own cache fails on a damaged file or a full disk, passes over a folder that is read-only,
and misses a change to a kernel that is called from another file. This one takes its place.
"""

import functools
import glob
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize


class KernelCache(caching.NullCache):
    """Keeps a kernel in one file for each signature and processor, behind a checksum."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = Path(function.__code__.co_filename)
        self._name = function.__name__

    def is_empty(self) -> bool:
        pattern = f"{_source_digest(self._module)}/{self._name}-*.nbc"
        return not any(glob.glob(pattern, root_dir=root) for root in cache_roots())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the kernel from the first folder that holds it whole, or None to compile it."""
        target_context.refresh()
        for root in cache_roots():
            with suppress(OSError):
                stored = (root / self._file(sig, target_context.codegen())).read_bytes()
                if stored[:32] == hashlib.sha256(stored[32:]).digest():
                    parts = pickle.loads(stored[32:])
                    return compiler.CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Write the kernel to the first folder that takes it."""
        code = serialize.dumps(cres._reduce())
        for root in cache_roots():
            path = root / self._file(sig, cres.codegen)
            draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(path)
                return
            except OSError as error:
                _note_unwritable(root, error.strerror)
                with suppress(OSError):
                    draft.unlink()

    def _file(self, sig: Any, codegen: Any) -> Path:
        variant = hashlib.sha256(repr((sig, codegen.magic_tuple())).encode()).hexdigest()
        return Path(_source_digest(self._module), f"{self._name}-{variant[:16]}.nbc")


@functools.cache
def cache_roots() -> tuple[Path, ...]:
    """Return the folders in which kernels are looked for and kept, in order of preference."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = os.environ.get("NUMBA_CACHE_DIR"), Path(user_cache, "planner"), _temporary_folder()
    return tuple(Path(root) for root in roots if root)


def _temporary_folder() -> Path | None:
    """The last resort. A cache holds code, so it must not be one that others can write to."""
    with suppress(OSError):
        if not hasattr(os, "getuid"):
            return Path(tempfile.gettempdir(), "planner-cache")
        folder = Path(tempfile.gettempdir(), f"planner-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
    return None


@functools.cache
def _note_unwritable(root: Path, cause: str) -> None:
    logging.getLogger(__name__).warning(
        f"Note: compiled kernels cannot be kept in {root}: {cause}. Set NUMBA_CACHE_DIR to a "
        "folder that you can write, or to one that `planner compile` filled and you can read."
    )


@functools.cache
def _source_digest(module: Path) -> str:
    """Return a digest of the compiler's version and all the source of a module's kernels."""
    versions = f"{numba.__version__} {sys.implementation.cache_tag} {module.name}".encode()
    return hashlib.sha256(versions + b"".join(sorted(_kernel_sources(module)))).hexdigest()[:16]


@functools.cache
def _kernel_sources(path: Path) -> frozenset[bytes]:
    """The source of a module, and of those that it takes kernels, tuples or constants from."""
    source = path.read_bytes() if path.is_file() else b""
    if not re.search(rb"^from planner.core.jit |^class \w+\(NamedTuple", source, re.MULTILINE):
        return frozenset()
    names = re.findall(rb"^from planner\.([\w.]+) import", source, re.MULTILINE)
    package = Path(__file__).parents[1]
    imported = (package / f"{name.decode().replace('.', '/')}.py" for name in names)
    return frozenset({source}).union(*map(_kernel_sources, imported))
