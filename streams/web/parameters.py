"""Query parameters. Names come as these and never in a path, since a name may be `..` or hold a slash."""

import re
from collections.abc import Sequence

from aiohttp import web

from ...schemas.errors import shorten
from ...schemas.values import limits
from .answers import Refusal

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


class Parameters:
    def __init__(self, request: web.Request, *known: str) -> None:
        self._query = request.query
        for name in self._query:
            if name not in known:
                takes = ", ".join(known) or "none"
                raise Refusal(400, f"{shorten(name)} is not a parameter; {request.path} takes {takes}")
            if len(self._query.getall(name)) > 1:
                raise Refusal(400, f"{name} is given more than once")

    def optional(self, name: str) -> str | None:
        text = self._query.get(name)
        if text is not None and (not 0 < len(text) <= limits.MAX_NAME_LENGTH or _CONTROL.search(text)):
            raise Refusal(400, f"{name} must be 1 to {limits.MAX_NAME_LENGTH} printable characters")
        return text

    def required(self, name: str) -> str:
        if (text := self.optional(name)) is None:
            raise Refusal(400, f"{name} is missing")
        return text

    def choice(self, name: str, choices: Sequence[str]) -> str | None:
        if (text := self._query.get(name)) is not None and text not in choices:
            raise Refusal(400, f"{name} must be one of {', '.join(choices)}, not {shorten(text)}")
        return text

    def count(self, name: str, default: int, most: int) -> int:
        text = self._query.get(name, str(default))
        if not (re.fullmatch(r"[0-9]{1,9}", text) and int(text) <= most):
            raise Refusal(400, f"{name} must be a whole number from 0 to {most:,}, not {shorten(text)}")
        return int(text)
