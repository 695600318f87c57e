import numpy as np

from orgmarket.engine import reuse

COUNT = 300_001


def address(array):
    return array.__array_interface__["data"][0]


def test_a_dead_arrays_memory_is_taken_over_and_zeros_are_zeros():
    first = reuse.empty(COUNT)
    first[:], where = 7, address(first)
    del first
    second = reuse.zeros(COUNT + 5, np.int64)
    assert (address(second), second.shape, second.dtype) == (where, (COUNT + 5,), np.int64)
    assert not second.any()


def test_a_view_of_a_view_keeps_its_memory():
    view = reuse.zeros(COUNT)[1:].reshape(3, -1)[2].view(np.int64)
    others = [reuse.empty(COUNT) for _ in range(40)]
    assert not any(np.shares_memory(view, other) for other in others)
