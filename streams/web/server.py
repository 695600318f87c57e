"""The worker's HTTP port: probes, metrics, and the live page with its JSON routes."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from contextlib import asynccontextmanager, closing
from importlib.resources import files

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from ...schemas.errors import ServiceError
from .answers import answer
from .api import Api
from .guards import Guard, is_loopback
from .lane import Lane
from .source import Source

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# Room for two of the longest names, with every character percent-encoded.
_LONGEST_REQUEST_LINE = 16_384

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(worker: Source) -> AsyncGenerator[None]:
    if not worker.settings.http:
        yield
        return
    host, port = worker.settings.http
    api, guard = Api(worker), Guard(host)
    with closing(Lane("metrics", 16)) as scraping:
        app = web.Application(middlewares=[guard.middleware])
        app.add_routes([*_probes(worker, scraping), *_page(), *api.routes()])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, max_line_size=_LONGEST_REQUEST_LINE)
        await runner.setup()
        worker.round_listeners.append(api.record)
        tidying = asyncio.create_task(api.tidy())
        try:
            await _listen(runner, host, port)
            guard.is_private = all(is_loopback(address[0]) for address in runner.addresses)
            yield
        finally:
            worker.round_listeners.remove(api.record)
            await runner.cleanup()
            tidying.cancel()


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    shown = f"[{host}]" if ":" in host else host
    try:
        await web.TCPSite(runner, host, port).start()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ServiceError(f"cannot serve HTTP on {shown}:{port}: {cause}; choose another --http") from None
    log.info("serving on http://%s:%d", shown, runner.addresses[0][1])


def _probes(worker: Source, scraping: Lane) -> list[web.RouteDef]:
    async def metrics(request: web.Request) -> web.Response:
        render, content_type = choose_encoder(request.headers.get("Accept", ""))
        async with scraping.turn():
            body = await scraping.run(render, worker.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": content_type})

    async def alive(_: web.Request) -> web.Response:
        return answer({"alive": True})

    async def ready(_: web.Request) -> web.Response:
        troubles = worker.troubles()
        return answer({"ready": not troubles, "troubles": troubles}, 503 if troubles else 200)

    return [web.get("/metrics", metrics), web.get("/healthz", alive), web.get("/readyz", ready)]


def _page() -> list[web.RouteDef]:
    """A route for each file, read once, so that no request ever names a path on disk."""

    def route(name: str, body: bytes, content_type: str) -> web.RouteDef:
        async def send(_: web.Request) -> web.Response:
            return web.Response(body=body, content_type=content_type, charset="utf-8")

        return web.get("/" if name == "index.html" else f"/static/{name}", send)

    return [
        route(file.name, file.read_bytes(), content_type)
        for file in (files(__package__ or "") / "static").iterdir()
        if (content_type := _TYPES.get(file.name.rpartition(".")[2]))
    ]
