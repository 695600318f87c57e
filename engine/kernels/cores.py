"""Hands a part of a large market's work to a second core.

Only work is handed over that shares no sum with the rest, so the bits never depend on who did it.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_LARGE = 1 << 17
"""With fewer bids or rows, waking a thread costs more than it saves."""


def is_shared(size: int) -> bool:
    return size >= _LARGE


def beside(work: Callable[[], _Result], size: int) -> Callable[[], _Result]:
    """Starts `work`, and gives what fetches its result. If no other core has begun by then, this one does."""
    if not (is_shared(size) and (helper := _helper(os.getpid()))):
        return work
    try:
        future = helper.submit(work)
    except RuntimeError:  # The main thread has ended.
        return work
    return lambda: work() if future.cancel() else future.result()


def in_halves(kernel: Callable[..., None], count: int, size: int, *arguments: Any) -> None:
    """`kernel` takes the start and the end of its part of `count` items first."""
    if not is_shared(size):
        return kernel(0, count, *arguments)
    finish = beside(partial(kernel, count // 2, count, *arguments), size)
    kernel(0, count // 2, *arguments)
    finish()


@cache
def _helper(_process: int) -> ThreadPoolExecutor | None:
    """By process, since a thread does not survive a fork."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(1, "second-core") if cores > 1 else None
