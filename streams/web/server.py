"""The worker's HTTP port."""

import logging
from collections.abc import AsyncGenerator
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web
from prometheus_client import generate_latest

from ...schemas.errors import ServiceError

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(worker: Any) -> AsyncGenerator[None]:
    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(worker.metrics.registry), content_type="text/plain")

    async def ready(_: web.Request) -> web.Response:
        troubles = worker.troubles()
        return web.json_response({"v": 1, "troubles": troubles}, status=503 if troubles else 200)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/readyz", ready)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        if worker.settings.http:
            host, port = worker.settings.http
            try:
                await web.TCPSite(runner, host, port).start()
            except OSError as error:
                raise ServiceError(
                    f"cannot serve HTTP on {host}:{port}: {error.strerror}; choose another --http"
                ) from None
            log.info("serving on http://%s:%d", host, runner.addresses[0][1])
        yield
    finally:
        await runner.cleanup()
