"""What became of the events that were sent."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator

from ...schemas.errors import ServiceError
from ...schemas.outputs.rounds import RoundRecord
from ..kafka import timeouts
from ..kafka.reader import Reader, Record
from ..kafka.topics import count_partitions
from ..machine.rejects import Reject
from .rejects import decoded
from .sender import Sent

_TOPICS = "rounds", "rejects"


class Receipt:
    """Make it before sending: it reads on from here, and fails at once for a user who may not read."""

    def __init__(self, reader: Reader) -> None:
        self.sent = Sent()
        self.rejects: list[Reject] = []
        """Of the messages in `sent`, and of no others."""
        self.rounds: dict[str, RoundRecord] = {}
        """By market: the latest that has them all."""
        self._reader = reader
        self._reached: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._positions: defaultdict[tuple[str, int], int] = defaultdict(int)
        for partition in range(count_partitions(reader.cluster, *_TOPICS)):
            for topic in _TOPICS:
                self._positions[topic, partition] = reader.span(topic, partition)[1]

    def wait(self, seconds: float) -> None:
        deadline, waiting = time.monotonic() + seconds, self.sent.partitions
        has_topics = bool(self._positions)
        while waiting:
            if has_topics := has_topics or bool(count_partitions(self._reader.cluster, *_TOPICS)):
                self._read(waiting, settling=0)
                done = {at for at in waiting if self.sent.is_within(at, self._reached[at])}
                self._read(done, timeouts.READ)  # A commit shows on one topic before it does on another.
                waiting -= done
            if waiting and time.monotonic() > deadline:
                raise ServiceError(
                    f"the events were sent to the prefix {self._reader.cluster.prefix}, where they wait and "
                    f"must not be sent again. No round has taken them in {seconds:g} s; is a worker running?"
                )
            time.sleep(0.2 if waiting else 0)

    def _read(self, partitions: Collection[int], settling: float) -> None:
        for partition in partitions:
            reached = self._reached[partition]
            for record in self._news("rounds", partition, settling):
                round = RoundRecord.model_validate_json(record.value or b"")
                if self.sent.is_within(partition, round.offsets):
                    reached |= round.offsets
                    self.rounds[round.market] = round
            # Events that are all rejected make no market, and so no round.
            for reject in decoded(self._news("rejects", partition, settling)):
                topic, offset = reject["topic"].rpartition(".")[2], reject["offset"]
                reached[topic] = max(reached.get(topic, 0), offset + 1)
                if self.sent.has(reject):
                    self.rejects.append(reject)

    def _news(self, topic: str, partition: int, settling: float) -> Iterator[Record]:
        start, end = self._positions[topic, partition], self._reader.extent(topic, partition, settling).end
        self._positions[topic, partition] = max(start, end)
        return self._reader.records(topic, partition, start, end)
