"""Answers in JSON, refusals included."""

from typing import Any

import orjson
from aiohttp import web

Document = dict[str, Any]


class Refusal(Exception):
    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status, self.cause = status, cause


def encode(document: Document) -> bytes:
    return orjson.dumps({"v": 1} | document)


def answer(document: Document | bytes, status: int = 200) -> web.Response:
    body = document if isinstance(document, bytes) else encode(document)
    return web.Response(body=body, status=status, content_type="application/json")
