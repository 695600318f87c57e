"""Blocking work, off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def in_thread(
    function: Callable[..., _Result], *args: Any, if_abandoned: Callable[[_Result], object] | None = None
) -> asyncio.Future[_Result]:
    """In a thread of its own, which unlike a pool's can be abandoned while it waits for a broker."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(function(*args))
            except BaseException as error:
                outcome.set_exception(error)

    threading.Thread(target=run, name=getattr(function, "__name__", None), daemon=True).start()
    awaited = asyncio.wrap_future(outcome)
    if if_abandoned:

        def tidy(done: Future[_Result]) -> None:
            if not (done.cancelled() or done.exception()):
                if_abandoned(done.result())

        awaited.add_done_callback(lambda _: awaited.cancelled() and outcome.add_done_callback(tidy))
    return awaited
