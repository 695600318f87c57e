import subprocess
import sys
import weakref

import numpy as np

from orgmarket.engine.kernels import reuse

COUNT = 3_000_003
"""No other test has arrays of about this size."""


def block_of(array):
    return weakref.ref(array.base.obj)


def test_a_dead_arrays_memory_is_taken_over_until_none_of_its_size_lives():
    staying, first = reuse.empty(COUNT), reuse.empty(COUNT)
    first[:], block = 7, block_of(first)
    del first
    second = reuse.zeros(COUNT + 5, np.int64)
    assert block_of(second)() is block()
    assert (second.shape, second.dtype, second.any()) == ((COUNT + 5,), np.int64, False)
    del second
    assert block() is not None
    del staying
    assert block() is None


def test_a_view_of_a_view_keeps_its_memory():
    staying, view = reuse.empty(COUNT), reuse.zeros(COUNT).reshape(3, -1)[2].view(np.int64)
    assert not any(np.shares_memory(view, other) for other in (staying, reuse.empty(COUNT)))


def test_a_live_array_is_not_handed_out_at_exit():
    script = f"""
import atexit
atexit.register(lambda: print(reuse.zeros({COUNT}).sum(), live.min()))
from orgmarket.engine.kernels import reuse
live = reuse.zeros({COUNT})
live += 7
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0.0 7.0\n"
