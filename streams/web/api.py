"""The JSON routes behind the live page. docs/guides/live-page.md describes them."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime

from aiohttp import web

from ...engine.round.clearing import Clearing
from ...schemas.errors import shorten
from ...schemas.values import limits
from ...schemas.values.fields import format_time
from ..machine.markets import Round
from .answers import Document, Refusal, answer, encode
from .cache import Charts, Explanations
from .history import PriceHistory, series
from .lane import Lane
from .parameters import Parameters
from .source import Source

MOST_WAITING_EXPLANATIONS = 8
TIDY_SECONDS = 1.0
_MOST_ROWS = 500


class Api:
    """`_charts` belongs to the thread of `_browsing`, and `_explanations` to that of `_explaining`."""

    def __init__(self, worker: Source) -> None:
        self._worker = worker
        self.history = PriceHistory()
        self._charts, self._browsing = Charts(), Lane("the org chart", 256)
        self._explanations, self._explaining = Explanations(), Lane("explanations", MOST_WAITING_EXPLANATIONS)

    def routes(self) -> list[web.RouteDef]:
        handlers = self.markets, self.tree, self.path, self.search, self.prices, self.explain
        return [web.get(f"/api/{handler.__name__}", handler) for handler in handlers]

    async def tidy(self) -> None:
        """Until it is cancelled, lets go of replaced clearings and of markets that have left this worker."""
        try:
            while True:
                await asyncio.sleep(TIDY_SECONDS)
                self.history.keep_only(self._worker.rounds())
                await self._browsing.run(self._charts.keep_only, self._worker.rounds())
                await self._explaining.run(self._explanations.keep_only, self._worker.rounds())
        finally:
            self._browsing.close()
            self._explaining.close()

    async def markets(self, request: web.Request) -> web.Response:
        Parameters(request)
        worker, now = self._worker, datetime.now(UTC)
        markets = [_summary(round, now) for _, round in sorted(worker.rounds().items())]
        return answer(
            {"interval": worker.settings.interval, "troubles": worker.troubles(), "markets": markets}
        )

    async def tree(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node", "resource", "offset", "limit")
        node, resource = given.optional("node"), given.optional("resource")
        page = given.count("offset", 0, limits.MAX_NODES), given.count("limit", 50, _MOST_ROWS)
        return await self._browse(given, lambda at: self._charts.of(at).branch(node, resource, *page))

    async def path(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node")
        node = given.required("node")
        return await self._browse(given, lambda clearing: self._charts.of(clearing).path(node))

    async def search(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "text", "limit")
        text, limit = given.required("text"), given.count("limit", 20, _MOST_ROWS)
        return await self._browse(given, lambda clearing: self._charts.of(clearing).search(text, limit))

    async def prices(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node")
        node, points = given.optional("node"), self.history.of(given.required("market"))

        def lines(clearing: Clearing) -> Document:
            chart = self._charts.of(clearing)
            path = [chart.outline.name(place) for place in chart.outline.path(chart.place_of(node))]
            return series(points, path, chart.resources)

        return await self._browse(given, lines)

    async def explain(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node")
        market, node = given.required("market"), given.required("node")
        async with self._explaining.turn():
            if request.transport is None:
                raise Refusal(503, "the client has gone")
            return await self._answer(self._explaining, market, lambda at: self._explanations.of(at, node))

    async def _browse(self, given: Parameters, work: Callable[[Clearing], Document]) -> web.Response:
        market = given.required("market")
        async with self._browsing.turn():
            return await self._answer(self._browsing, market, work)

    async def _answer(self, lane: Lane, market: str, work: Callable[[Clearing], Document]) -> web.Response:
        """The round is looked up only now, so that a request in a queue keeps no old clearing alive."""
        round = self._worker.rounds().get(market)
        if round is None:
            raise Refusal(404, f"this worker has no market {shorten(market)}")
        if (clearing := round.clearing) is None:
            raise Refusal(404, f"market {market} has had no good round on this worker: {round.error}")
        return answer(await lane.run(lambda: encode(_heading(round) | work(clearing))))


def _heading(round: Round) -> Document:
    return {"market": round.market, "round": round.number, "time": format_time(round.time)}


def _summary(round: Round, now: datetime) -> Document:
    return _heading(round) | {
        "age": max((now - round.time).total_seconds(), 0.0),
        "converged": round.converged,
        "error": round.error,
        "moved": float(round.moved),
        "held": round.held.total,
        **({"short_guarantees": short} if (short := _short_guarantees(round)) else {}),
    }


def _short_guarantees(round: Round) -> int:
    return len(round.clearing.planning.shortfalls) if round.clearing and round.clearing.planning else 0
