"""Decorators for Numba kernels: cached, free of the GIL, and compiled off the solver's clock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from planner.core.clock import THREAD_CLOCK
from planner.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a function anew for each width of integer, and for each literal, that it is
# called with. These casts keep it to one version, and are plain integers to the type checker.
int32: Callable[[Any], int] = cast(Any, np.int32)
int64: Callable[[Any], int] = cast(Any, np.int64)

# Numba's type stubs leave out the options used here.
_njit: Any = numba.njit


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates no array, and so is spared Numba's reference counting."""
    return _cached(function, _nrt=False)


def inner(function: Function, **more: bool) -> Function:
    """A function that only kernels call, and that allocates no array.

    Leaving out the Python wrapper and the reference counting makes it quicker both to compile
    and to call, most of all when it takes tuples of arrays.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, _njit(error_model="numpy", **options, **more)(function))


def inlined(function: Function) -> Function:
    """An `inner` function with so many arguments that a call would cost as much as its work."""
    return inner(function, forceinline=True)


@inner
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Copy a vector in a kernel, where `target[:] = source` would be slow and might allocate."""
    for place in range(len(source)):
        target[place] = source[place]


def awaits_compiling(compiled: Any) -> bool:
    """Return whether a kernel is neither in memory nor in the cache."""
    cache = getattr(compiled, "_cache", None)
    return isinstance(cache, KernelCache) and not compiled.signatures and cache.is_empty()


def _cached(function: Function, **options: bool) -> Function:
    compiled = _njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


class _PauseClock(event.Listener):
    """The clock stands still while a kernel is loaded or compiled, and counts the latter."""

    def on_start(self, happened: event.Event) -> None:
        if clock := THREAD_CLOCK.get():
            clock.pause()
            clock.compilations += happened.kind == "numba:compile"

    def on_end(self, happened: event.Event) -> None:
        if clock := THREAD_CLOCK.get():
            clock.resume()
            clock.compilations -= happened.kind == "numba:compile"


event.register("numba:compiler_lock", _PauseClock())
event.register("numba:compile", _PauseClock())
