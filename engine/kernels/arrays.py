"""Array types, and the decorator that compiles a kernel."""

import os
import zlib
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from . import reuse

# Names for the reader. numpy's stubs take `a[b[i]]` for an array, and kernels are made of such terms.
Floats = Annotated[Any, np.float64]
Ints = Annotated[Any, np.int64]
Ids = Annotated[Any, np.int32]
"""Also for other numbers that fit, where halving an array keeps it in the cache."""
Indices = Annotated[Any, np.uint32]
"""Unsigned, which spares numba a check for negative ones."""
Codes = Annotated[Any, np.int8]
Flags = Annotated[Any, np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_stamps: dict[str, tuple[object, ...]] = {}


def kernel(function: _Function) -> _Function:
    """Compiles on first use, caches on disk, and runs without the GIL.

    Kernels allocate nothing: callers pass scratch arrays. That spares the reference counting which
    otherwise outweighs a small kernel's work. Without fastmath, every machine gets the same bits.

    Where a branch would be a coin toss, they filter a list without one: an item is always written to
    the next place, and then counted or not, as in `count += condition`.
    """
    # numba names its cache files after the function, and looks only at that function's own file for
    # changes. This way an upgrade never meets a stale copy of a part or a type from another file.
    function.__qualname__ += f"_{zlib.crc32(repr(_stamp(function)).encode()):08x}"
    try:
        compiled: Any = numba.njit(**_OPTIONS, cache=True)(function)
    except RuntimeError:  # There is nowhere to write a cache.
        return numba.njit(**_OPTIONS)(function)  # pyright: ignore[reportReturnType]
    if compiled is not function:  # With NUMBA_DISABLE_JIT, it is.
        # Before it looks in the cache, numba imports its whole compiler: 0.7 s of every command's start.
        compiled._cache.load_overload = compiled._cache._load_overload
    return compiled


def part(function: _Function) -> _Function:
    """A piece of a kernel. It is compiled into the kernels that call it, and Python cannot call it."""
    _stamp(function)
    return numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function)  # pyright: ignore


def _stamp(function: Callable[..., Any]) -> tuple[object, ...]:
    """Changes with the function's file, and with the kernel files that it imports from."""
    module = function.__module__
    if module not in _stamps:
        source = os.stat(function.__code__.co_filename)
        imported = {value.__module__ for value in function.__globals__.values() if callable(value)}
        below = [_stamps[name] for name in sorted(imported & _stamps.keys())]
        _stamps[module] = (source.st_mtime, source.st_size, *below)
    return _stamps[module]


def starts(counts: NDArray[Any]) -> Ints:
    """Where each run begins when runs of these lengths are laid end to end, and where the last one ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


@part
def accumulate(counts: Ints) -> None:
    """In place, each becomes the sum up to and including it."""
    for index in range(1, len(counts)):
        counts[index] += counts[index - 1]


def owners(start: Ints) -> Ints:
    """The run that each item belongs to: the inverse of `starts`."""
    result = reuse.empty(start[-1], np.int64)
    _number_runs(start, result)
    return result


@kernel
def _number_runs(start: Ints, owner: Ints) -> None:
    for run in range(len(start) - 1):
        for item in range(start[run], start[run + 1]):
            owner[item] = run


def positions(ids: Ints, count: int) -> Ints:
    """Where each of `count` ids stands in `ids`, or -1. One more -1 at the end maps -1 to itself."""
    result = reuse.empty(count + 1, np.int64)
    result.fill(-1)
    _number_ids(ids, result)
    return result


@kernel
def _number_ids(ids: Ints, position: Ints) -> None:
    for index in range(len(ids)):
        position[ids[index]] = index
