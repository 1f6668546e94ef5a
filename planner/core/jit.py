"""Decorators for Numba kernels: cached, free of the GIL, and compiled off the solver's clock."""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from planner.core.clock import THREAD_CLOCK

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a function anew for each width of integer, and for each literal, that it is
# called with. These casts keep it to one version, and are plain integers to the type checker.
int32: Callable[[Any], int] = cast(Any, np.int32)
int64: Callable[[Any], int] = cast(Any, np.int64)

# Numba's type stubs leave out the options and settings used here.
_njit: Any = numba.njit
_config: Any = numba.config


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates no array, and so is spared Numba's reference counting."""
    return _cached(function, _nrt=False)


def inner(function: Function) -> Function:
    """A function that only kernels call, and that allocates no array.

    Leaving out the Python wrapper and the reference counting makes it quicker both to compile
    and to call, most of all when it takes tuples of arrays.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, _njit(error_model="numpy", **options)(function))


def awaits_compiling(compiled: Any) -> bool:
    """Whether a kernel is neither in memory nor in a cache that another process could fill."""
    if not hasattr(compiled, "stats") or compiled.signatures or not compiled.stats.cache_path:
        return False
    return not any(Path(compiled.stats.cache_path).glob(f"*.{compiled.__name__}-*.nbi"))


def _cached(function: Function, **options: bool) -> Function:
    cache_folder = _cache_folder(Path(function.__code__.co_filename))
    configured_folder = _config.CACHE_DIR
    _config.CACHE_DIR = cache_folder or ""
    try:
        compile_lazily = _njit(
            cache=cache_folder is not None,
            nogil=True,
            error_model="numpy",
            no_cfunc_wrapper=True,
            **options,
        )
        return cast(Function, compile_lazily(function))
    finally:
        _config.CACHE_DIR = configured_folder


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


@functools.cache
def _cache_folder(module: Path) -> str | None:
    """A writable folder named after all the source that goes into a module's kernels.

    Numba would not notice a change to a kernel that a cached one calls from another file.
    """
    digest = hashlib.sha256(b"".join(sorted(_kernel_sources(module))))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = filter(None, (os.environ.get("NUMBA_CACHE_DIR"), os.path.join(user_cache, "planner")))
    for root in (*roots, None):
        try:
            folder = Path(root or _private_temporary_folder(), digest.hexdigest()[:16])
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _private_temporary_folder() -> Path:
    """The last resort. A cache holds code, so it must not be one that others can write to."""
    if not hasattr(os, "getuid"):
        return Path(tempfile.gettempdir(), "planner-cache")
    folder = Path(tempfile.gettempdir(), f"planner-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(folder)
    return folder


class _PauseClock(event.Listener):
    def on_start(self, _: event.Event) -> None:
        if clock := THREAD_CLOCK.get():
            clock.pause()

    def on_end(self, _: event.Event) -> None:
        if clock := THREAD_CLOCK.get():
            clock.resume()


class _CountCompilations(event.Listener):
    def on_start(self, _: event.Event) -> None:
        if clock := THREAD_CLOCK.get():
            clock.compilations += 1

    def on_end(self, _: event.Event) -> None:
        if clock := THREAD_CLOCK.get():
            clock.compilations -= 1


event.register("numba:compiler_lock", _PauseClock())
event.register("numba:compile", _CountCompilations())
