"""A worker's partition with no broker."""

import json
from contextlib import suppress
from datetime import timedelta

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.schemas.errors import Rejection
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.streams.checkpoint.image import image_of, still_of
from orgmarket.streams.checkpoint.store import Checkpoint, Head, restore
from orgmarket.streams.machine.markets import Markets
from orgmarket.streams.machine.records import RoundRecords
from orgmarket.streams.machine.replay import EPOCH
from support import markets


class Run:
    """A worker's partition, and the grants that its subscriber has."""

    def __init__(self, document=None, reclaims=False):
        self.markets, self.now, self.view = Markets(), EPOCH, {}
        self.checkpoint, self.topic = Checkpoint(Head(partitions=1)), {}
        self._reclaims, self.reclaimed = reclaims, 0
        self.send(*(validate_market(document).events() if document else ()))

    def send(self, *events):
        for event in events:
            with suppress(Rejection):
                self.markets.apply(markets.event(**event) if isinstance(event, dict) else event)

    def step(self, *events, minutes=1):
        """Returns what is published."""
        self.send(*events)
        self.now += timedelta(minutes=minutes)
        market = self.markets.due("m")
        self.reclaimed += self._reclaims and market.reclaim()
        self.round = market.next_round(market.freeze(), self.now, Rules())
        assert self.round.error is None
        published = [json.loads(value) for _, value in RoundRecords(self.round).changes("allocations")]
        self.view |= {
            (node["node"], row["resource"]): row for node in published for row in node["allocations"]
        }
        self.save(market, [self.round])
        return published

    def save(self, market, rounds):
        image = image_of(still_of(market.state, market.state.snapshot()), market.memory, market.basis)
        self.topic |= dict(
            self.checkpoint.drop("m") if market.is_removed else self.checkpoint.save("m", image)
        )
        self.topic |= [self.checkpoint.seal(rounds, time=self.now)]

    def restart(self):
        self.checkpoint, self.markets = restore(self.topic.items(), "it"), Markets()
        for market in self.checkpoint.markets():
            self.markets.add(market)

    @property
    def granted(self):
        return {cell: row["granted"] for cell, row in self.view.items() if row["granted"]}

    @property
    def balances(self):
        return {row["node"]: row["balance"] for row in render.result(self.round.clearing).get("accounts", ())}
