"""Loopback links that can be stalled: nothing passes, nothing is refused, and all arrives afterwards."""

import asyncio
import contextlib
import threading

from orgmarket.ops.demo.embedded import HOST
from support.ports import own_port


class Relay:
    def __init__(self, target):
        self.port, self._target = own_port(), target
        self._loop, self._open = asyncio.new_event_loop(), asyncio.Event()
        self._open.set()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, HOST, self.port))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def stall(self):
        self._loop.call_soon_threadsafe(self._open.clear)

    def resume(self):
        self._loop.call_soon_threadsafe(self._open.set)

    def close(self):
        asyncio.run_coroutine_threadsafe(self._hang_up(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _hang_up(self):
        self._server.close()
        lines = asyncio.all_tasks() - {asyncio.current_task()}
        for line in lines:
            line.cancel()
        await asyncio.gather(*lines, return_exceptions=True)

    async def _serve(self, near_reader, near_writer):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(near_writer):
            far_reader, far_writer = await asyncio.open_connection(HOST, self._target)
            await asyncio.gather(self._carry(near_reader, far_writer), self._carry(far_reader, near_writer))

    async def _carry(self, reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while True:
                data = await reader.read(1 << 16)
                await self._open.wait()
                if not data:
                    return
                writer.write(data)
                await writer.drain()
