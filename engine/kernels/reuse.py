"""Large arrays that take over the memory of dead ones.

The allocator hands a large array's pages back to the system, and a virtual machine hands them on to its
host. Faulting them in again each round can cost many times the pass that fills them.
"""

import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LARGE = 1 << 17


class _Shelf(list[NDArray[np.uint8]]):
    """The idle blocks of one size.

    Only live arrays of that size hold on to it, so it is freed once its markets are gone or have grown.
    """


_shelves: weakref.WeakValueDictionary[int, _Shelf] = weakref.WeakValueDictionary()


def empty(count: int, kind: DTypeLike = float) -> Any:
    """As np.empty. Blocks come in powers of two, and take memory only as far as they have been written."""
    if count < _LARGE:
        return np.empty(count, kind)
    size = 1 << (int(count) * np.dtype(kind).itemsize - 1).bit_length()
    shelf = _shelves.setdefault(size, _Shelf())
    try:
        block = shelf.pop()
    except IndexError:  # Asking first would race with other threads.
        block = np.empty(size, np.uint8)
    # Through a buffer, so that views keep this array alive and not just the block.
    array = np.frombuffer(block.data, kind, count)
    weakref.finalize(array, shelf.append, block).atexit = False
    return array


def zeros(count: int, kind: DTypeLike = float) -> Any:
    if count < _LARGE:
        return np.zeros(count, kind)
    array = empty(count, kind)
    array.fill(0)
    return array
