"""The market's input topics: what they state, kept up to date, and the way to add to them."""

import time
from collections.abc import Sequence
from contextlib import ExitStack

import orjson

from ....schemas.errors import ServiceError
from ....schemas.inputs.decode import Refused, decode_message
from ....schemas.inputs.events import INPUT_TOPICS
from ....streams.checkpoint.store import read_checkpoint
from ....streams.clients.sender import Sender
from ....streams.kafka.cluster import Cluster
from ....streams.kafka.reader import Reader
from ....streams.kafka.topics import count_partitions, partition_of
from ....streams.machine.fold import Fold
from .adapter import Reading
from .report import Fields, news
from .stated import Stated, stated_in

_RESEND_SECONDS = 60


class NotTaken(ServiceError):
    """The brokers are well, but the market does not state what it was told."""


class Feed:
    """News is worked out against the topics, never against memory, so a restart or a rival loses nothing."""

    def __init__(self, cluster: Cluster, market: str) -> None:
        self._market, self._stated = market, Stated(market)
        self._changes = -1
        self._unheard: tuple[Sequence[Fields], float] = (), 0.0
        self._told: Reading | None = None
        with ExitStack() as clients:
            self._sender = clients.enter_context(Sender(cluster))
            self._reader = clients.enter_context(Reader(cluster))
            partitions = count_partitions(cluster, *INPUT_TOPICS)
            self._partition = partition_of(market, partitions)
            self._fold = Fold(cluster.prefix, self._partition, partitions)
            if count_partitions(cluster, "checkpoints"):
                end = self._reader.settled_end("checkpoints", self._partition)
                if checkpoint := read_checkpoint(self._reader, self._partition, end, market):
                    self._fold.offsets = dict(checkpoint.head.offsets)
                    for running in checkpoint.markets():
                        self._fold.markets.add(running)
            self._clients = clients.pop_all()
        self.needed = dict(self._fold.offsets)
        """How far a round must have read each topic to know all that is stated."""

    def stated(self) -> Stated:
        fold, key = self._fold, self._market.encode()
        fold.rejects.clear()
        for topic, start in list(fold.offsets.items()):
            end = self._reader.span(topic, self._partition)[1]
            records = self._reader.records(topic, self._partition, start, end)
            ours = [record for record in records if record.key in (None, b"", key)]
            fold.apply(topic, ours, end)
            if ours:
                self.needed[topic] = ours[-1].offset + 1
        if (running := fold.markets.running.get(self._market)) and running.state.changes != self._changes:
            running.reclaim()
            self._changes, self._stated = running.state.changes, stated_in(running.state.snapshot())
        return self._stated

    def is_ending(self) -> bool:
        """As of `stated`: from the first event of a `remove`, until the planner states the market again."""
        if not (running := self._fold.markets.running.get(self._market)):
            return False
        state = running.state
        if "topology" in state.ended and state.topics & {"topology", "budget"}:
            state.ended.clear()
        return bool(state.ended - state.topics)

    def was_overwritten(self, stated: Stated) -> bool:
        """Whether someone has undone part of the last report, so that a round may be of another cluster."""
        return self._told is not None and bool(news(stated, self._told))

    def report(self, stated: Stated, reading: Reading) -> int:
        """Returns how many events that took, once the topics state them.

        `stated` is what the reading was made from. What the planner has changed since is not news to undo.
        """
        self._told = reading
        if not (events := self._still_news(news(stated, reading), reading)):
            return 0
        if events != self._unheard[0] or time.monotonic() > self._unheard[1]:
            self._send(events)
        if unheard := self._still_news(events, reading):
            if unheard != self._unheard[0] or time.monotonic() > self._unheard[1]:
                self._unheard = unheard, time.monotonic() + _RESEND_SECONDS
            causes = [reject["detail"] for reject in self._fold.rejects]
            cause = causes[0] if causes else "it was rejected, or something else writes the same entry"
            raise NotTaken(f"the market has not taken {orjson.dumps(unheard[0]).decode()}: {cause}")
        self._unheard = (), 0.0
        return len(events)

    def close(self) -> None:
        # As after a failure, so that nothing waits for a broker that is gone.
        self._clients.__exit__(ServiceError, None, None)

    def _still_news(self, events: list[Fields], reading: Reading) -> list[Fields]:
        known = {orjson.dumps(event) for event in events}
        now = events and news(self.stated(), reading)
        return [] if self.is_ending() else [event for event in now if orjson.dumps(event) in known]

    def _send(self, events: Sequence[Fields]) -> None:
        checked = [decode_message(orjson.dumps(event))[0] for event in events]
        for event in checked:
            if isinstance(event, Refused):
                raise NotTaken(f"the market cannot take {event.text}: {event.rejection.detail}")
        for event in checked:
            assert not isinstance(event, Refused)
            self._sender.send(event)
        self._sender.flush()
