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
from .chronicle import Chronicle
from .history import PriceHistory, series
from .lane import Lane
from .org_chart import FILTERS, KEYS, Listing
from .parameters import Parameters
from .source import Source
from .timeline import LONGEST_SECONDS

MOST_WAITING_EXPLANATIONS = 8
TIDY_SECONDS = 1.0
_MOST_ROWS = 500


class Api:
    """`_charts` belongs to the thread of `_browsing`, and `_explanations` to that of `_explaining`."""

    def __init__(self, worker: Source) -> None:
        self._worker = worker
        self._prices, self._chronicle = PriceHistory(), Chronicle(worker)
        self._charts, self._browsing = Charts(), Lane("the org chart", 256)
        self._explanations, self._explaining = Explanations(), Lane("explanations", MOST_WAITING_EXPLANATIONS)

    def routes(self) -> list[web.RouteDef]:
        handlers = self.markets, self.rejects, self.tree, self.path, self.search
        handlers += self.prices, self.history, self.explain
        return [web.get(f"/api/{handler.__name__}", handler) for handler in handlers]

    def record(self, round: Round) -> None:
        self._prices.record(round)
        self._chronicle.record(round)

    async def tidy(self) -> None:
        """Until it is cancelled, lets go of replaced clearings and of markets that have left this worker."""
        try:
            while True:
                await asyncio.sleep(TIDY_SECONDS)
                self._prices.keep_only(self._worker.rounds())
                self._chronicle.keep_only(self._worker.rounds())
                await self._browsing.run(self._charts.keep_only, self._worker.rounds())
                await self._explaining.run(self._explanations.keep_only, self._worker.rounds())
        finally:
            self._chronicle.close()
            self._browsing.close()
            self._explaining.close()

    async def markets(self, request: web.Request) -> web.Response:
        Parameters(request)
        worker, now = self._worker, datetime.now(UTC)
        markets = [_summary(round, now) for _, round in sorted(worker.rounds().items())]
        return answer(
            {"interval": worker.settings.interval, "troubles": worker.troubles(), "markets": markets}
        )

    async def rejects(self, request: web.Request) -> web.Response:
        """Those of no known market go with every market, since its name may be what was misspelt."""
        given = Parameters(request, "market", "limit")
        market, limit = given.optional("market"), given.count("limit", 20, _MOST_ROWS)
        others = self._worker.rounds().keys() - {market} if market else set()
        found = [reject for reject in self._worker.rejects() if reject["market"] not in others]
        return answer({"rejects": found[:limit], "more": len(found) > limit})

    async def tree(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node", "resource", "sort", "filter", "offset", "limit")
        node, listing = given.optional("node"), _listing(given)
        page = given.count("offset", 0, limits.MAX_NODES), given.count("limit", 50, _MOST_ROWS)
        return await self._browse(given, lambda at: self._charts.of(at).branch(node, listing, *page))

    async def path(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node", "resource", "sort")
        node, listing = given.required("node"), _listing(given)
        return await self._browse(given, lambda clearing: self._charts.of(clearing).path(node, listing))

    async def search(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "text", "limit")
        text, limit = given.required("text"), given.count("limit", 20, _MOST_ROWS)
        return await self._browse(given, lambda clearing: self._charts.of(clearing).search(text, limit))

    async def prices(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node")
        node, points = given.optional("node"), self._prices.of(given.required("market"))

        def lines(clearing: Clearing) -> Document:
            chart = self._charts.of(clearing)
            path = [chart.outline.name(place) for place in chart.outline.path(chart.place_of(node))]
            return series(points, path, chart.resources)

        return await self._browse(given, lines)

    async def history(self, request: web.Request) -> web.Response:
        given = Parameters(request, "market", "node", "seconds")
        market, node = given.required("market"), given.optional("node")
        seconds = given.count("seconds", 3_600, LONGEST_SECONDS)

        def subtree(clearing: Clearing) -> set[str]:
            chart = self._charts.of(clearing)
            place = chart.place_of(node)
            return set(map(chart.outline.name, range(place, chart.outline.end[place])))

        async with self._browsing.turn():
            nodes = await self._browsing.run(subtree, self._latest(market)[1])
        round, clearing = self._latest(market)
        has_usage = bool(len(clearing.snapshot.controls.usage))
        return answer(
            _heading(round) | {"has_usage": has_usage} | await self._chronicle.of(round, nodes, seconds)
        )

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
        round, clearing = self._latest(market)
        return answer(await lane.run(lambda: encode(_heading(round) | work(clearing))))

    def _latest(self, market: str) -> tuple[Round, Clearing]:
        round = self._worker.rounds().get(market)
        if round is None:
            raise Refusal(404, f"this worker has no market {shorten(market)}")
        if round.clearing is None:
            raise Refusal(404, f"market {market} has had no good round on this worker: {round.error}")
        return round, round.clearing


def _listing(given: Parameters) -> Listing:
    sort = given.choice("sort", [*KEYS, *(f"-{key}" for key in KEYS)])
    return Listing(given.optional("resource"), sort, given.choice("filter", FILTERS))


def _heading(round: Round) -> Document:
    return {"market": round.market, "round": round.number, "time": format_time(round.time)}


def _summary(round: Round, now: datetime) -> Document:
    return _heading(round) | {
        "age": max((now - round.time).total_seconds(), 0.0),
        "converged": round.converged,
        "error": round.error,
        "moved": float(round.moved),
        "held": round.held.total,
        **({"frozen": True} if round.is_frozen else {}),
        **({"short_guarantees": short} if (short := _short_guarantees(round)) else {}),
    }


def _short_guarantees(round: Round) -> int:
    return len(round.clearing.planning.shortfalls) if round.clearing and round.clearing.planning else 0
