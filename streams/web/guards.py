"""What holds for every request: who may ask, and what a browser may do with the answer."""

import ipaddress
import logging
import re

from aiohttp import web
from aiohttp.typedefs import Handler

from ...schemas.errors import shorten
from .answers import Refusal, answer

PROBES = "/metrics", "/healthz", "/readyz"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_REFUSAL_HEADERS = {405: {"Allow": "GET, HEAD"}, 503: {"Retry-After": "1"}}
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+?)\.?)(?::\d*)?")

log = logging.getLogger(__name__)


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, bound_name: str) -> None:
        self.is_private = True
        """On loopback. Any website could read such a port by pointing a name of its own at it."""
        self._names = "localhost", bound_name.lower()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._check(request)
            response = await handler(request)
        except Refusal as refusal:
            response = answer({"error": refusal.cause}, refusal.status)
            response.headers.update(_REFUSAL_HEADERS.get(refusal.status, {}))
        except web.HTTPNotFound:
            response = answer({"error": f"there is nothing at {shorten(request.path)}"}, 404)
        except Exception:
            log.exception("could not answer %s", shorten(request.path))
            response = answer({"error": "the worker could not answer; its log says why"}, 500)
        response.headers.update(_HEADERS)
        return response

    def _check(self, request: web.Request) -> None:
        if request.method not in ("GET", "HEAD"):
            raise Refusal(405, "this port is read-only: it takes GET and HEAD")
        if self.is_private and request.path not in PROBES:
            match = _HOST.fullmatch(request.headers.get("Host", "localhost").lower())
            if not (match and ((name := match[1] or match[2]) in self._names or is_loopback(name))):
                raise Refusal(
                    403, "this port is on loopback, so Host must be localhost or a loopback address"
                )
