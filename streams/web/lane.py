"""Work that is kept off the event loop, and that no number of requests can make take more than one core."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from .answers import Refusal

_Result = TypeVar("_Result")


class Lane:
    """One thread, and a bounded queue for it. What only this thread touches needs no lock."""

    def __init__(self, name: str, room: int) -> None:
        self._name, self._room = name, room
        self._thread, self._lock = ThreadPoolExecutor(1, name), asyncio.Lock()

    @asynccontextmanager
    async def turn(self) -> AsyncGenerator[None]:
        if not self._room:
            raise Refusal(503, f"too many requests for {self._name} are waiting; try again shortly")
        self._room -= 1
        try:
            async with self._lock:
                yield
        finally:
            self._room += 1

    async def run(self, function: Callable[..., _Result], *args: Any) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *args)

    def start(self, function: Callable[..., object], *args: Any) -> None:
        """Without waiting. Once the lane is closed, nothing starts."""
        with suppress(RuntimeError):
            self._thread.submit(function, *args)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
