"""Large arrays that take over the memory of dead ones.

The allocator hands a large array's pages back to the system, and a virtual machine hands them on to its
host. Faulting them in again each round can cost many times the pass that fills them.
"""

import weakref
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LARGE = 1 << 17
_idle: defaultdict[int, list[NDArray[np.uint8]]] = defaultdict(list)


def empty(count: int, kind: DTypeLike = float) -> Any:
    """As np.empty. Blocks come in powers of two, and the end that is never written takes no memory."""
    if count < _LARGE:
        return np.empty(count, kind)
    size = 1 << (int(count) * np.dtype(kind).itemsize - 1).bit_length()
    try:
        block = _idle[size].pop()
    except IndexError:  # Asking first would race with other threads.
        block = np.empty(size, np.uint8)
    # Through a buffer, so that views keep this array alive and not just the block.
    array = np.frombuffer(block.data, kind, count)
    weakref.finalize(array, _idle[size].append, block)
    return array


def zeros(count: int, kind: DTypeLike = float) -> Any:
    if count < _LARGE:
        return np.zeros(count, kind)
    array = empty(count, kind)
    array.fill(0)
    return array
