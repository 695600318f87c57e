"""One partition's markets, from their checkpoint to their commits."""

import logging
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ...engine.state.snapshot import Snapshot
from ...schemas.errors import Reason, Rejection, ServiceError
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import INPUT_TOPICS
from ...schemas.outputs.rounds import RoundRecord
from ...schemas.values.fields import format_time
from ..checkpoint.baselines import origin
from ..checkpoint.image import Still, image_of, still_of
from ..checkpoint.store import BadCheckpoint, Checkpoint, Entry, Head, read_checkpoint
from ..clients.rejects import latest_rejects
from ..kafka import topics
from ..kafka.reader import InputLost, Reader
from ..kafka.spans import Span
from ..kafka.topics import PartitionsChanged
from ..machine.fold import Fold
from ..machine.markets import Round, RunningMarket
from .commit import Committer, Outputs
from .history import last_baseline, write_baseline
from .losses import loss, resumption
from .settings import Settings

log = logging.getLogger(__name__)


class Cut(NamedTuple):
    """The partition at one moment, between two input records."""

    time: datetime
    offsets: dict[str, int]
    rejects: list[dict[str, Any]]
    due: list[tuple[RunningMarket, Snapshot | None]]
    changed: list[tuple[RunningMarket, Still]]


class Shard:
    """`fold` and `cut` belong to the event loop. The constructor and `commit` block, and run in a thread."""

    def __init__(self, settings: Settings, partition: int, partitions: int) -> None:
        self.fold = Fold(settings.cluster.prefix, partition, partitions)
        self._settings, self._partition = settings, partition
        self._committer = Committer(settings.cluster, partition)
        try:
            with Reader(settings.cluster) as reader:
                found = self._read_checkpoint(reader)
                has_rounds = found and any(chain.rounds for chain in found.head.markets.values())
                self._rounds_before = {} if has_rounds else self._published_rounds(reader)
                if self._rounds_before and not found:
                    self._start_again(reader)
                self._baseline_time = last_baseline(reader, partition, settings.history)
                self.earlier_rejects = latest_rejects(reader, partition)
            self._checkpoint = found or Checkpoint(Head(partitions=partitions))
            check_partitions(self._checkpoint.head, partitions)
        except BaseException:
            self.close()
            raise
        if found:
            found.load_into(self.fold)
        self._is_afresh = False
        if self._rounds_before and not found:
            self._need_baseline()
        self._restored_at = dict(self.fold.offsets)
        self._topic_ids = self._checkpoint.head.topic_ids
        self._saved = dict.fromkeys(self.fold.markets.running if found else (), 0)

    @property
    def waiting_since(self) -> float | None:
        return self._committer.waiting_since

    def check_input(self, spans: dict[str, Span], offsets: dict[str, int]) -> list[str]:
        """`offsets` were ours when `spans` were asked for. Returns the topics whose loss was accepted."""
        lost: dict[str, int] = {}
        for topic, span in spans.items():
            offset = self.fold.offsets[topic]
            if cause := loss(span, offset if offset == offsets[topic] else None, self._topic_ids.get(topic)):
                if self._settings.accept_data_loss and self.fold.offsets != self._restored_at:
                    # What was read since the last commit may be of the new topic, and would count twice.
                    raise ServiceError(f"input is missing from {self._settings.cluster.topic(topic)}")
                self._accept_loss(topic, cause)
                self.fold.reject(
                    topic, offset, None, Refused(Rejection(Reason.input_must_not_be_lost, cause), "")
                )
                lost[topic] = resumption(span, offset, self._topic_ids.get(topic))
        if lost:
            self.fold.offsets |= lost
            self._need_baseline()
        self._topic_ids = {topic: span.topic_id for topic, span in spans.items()}
        return list(lost)

    def cut(self, with_rounds: bool) -> Cut:
        """Unless memory is reclaimed, it only copies arrays, and holds the event loop for milliseconds."""
        due, changed = [], []
        for name, market in sorted(self.fold.markets.running.items()):
            market.rounds, snapshot = self._rounds_before.pop(name, market.rounds), None
            if with_rounds:
                if self.fold.markets.due(name).reclaim():
                    self._saved.pop(name, None)
                snapshot = market.freeze()
                snapshot = snapshot or (market.state.snapshot() if self._is_afresh else None)
                due.append((market, snapshot))
            if market.is_removed:
                self._saved.pop(name, None)
            elif snapshot or self._saved.get(name) != market.state.changes:
                changed.append((market, still_of(market.state, snapshot or market.state.snapshot())))
                self._saved[name] = market.state.changes
        self._is_afresh &= not with_rounds
        rejects, self.fold.rejects = self.fold.rejects, []
        now = datetime.now(UTC)
        now = now.replace(microsecond=now.microsecond // 1000 * 1000)
        dated = {"time": format_time(now)}
        return Cut(now, dict(self.fold.offsets), [each | dated for each in rejects], due, changed)

    def commit(self, cut: Cut) -> tuple[list[Round], float]:
        """Clears and commits. Returns the rounds, and the seconds that the transaction took."""
        rules = self._settings.rules
        rounds = [market.next_round(snapshot, cut.time, rules) for market, snapshot in cut.due]
        started = time.perf_counter()
        self._committer.commit(Outputs(cut.offsets, rules, rounds, cut.rejects, self._entries(cut, rounds)))
        return rounds, time.perf_counter() - started

    @property
    def is_baseline_due(self) -> bool:
        history, last, now = self._settings.history, self._baseline_time, self._checkpoint.head.time
        spacing = history.spacing if history else topics.BASELINE_SPACING
        return bool(now and (not last or abs(now - last).total_seconds() >= spacing))

    def write_baseline(self) -> datetime:
        self._baseline_time = write_baseline(
            self._settings, self._partition, self._committer, self._checkpoint
        )
        # Whoever starts from it clears every market in the next round, as after a restore. So must we.
        self._is_afresh = True
        return self._baseline_time

    def close(self) -> None:
        self._committer.close()

    def _need_baseline(self) -> None:
        """After a loss, no earlier one leads to the rounds that follow."""
        if self._settings.history:
            self._baseline_time = None

    def _entries(self, cut: Cut, rounds: list[Round]) -> Iterator[Entry]:
        for market, still in cut.changed:
            yield from self._checkpoint.save(market.state.name, image_of(still, market.memory, market.basis))
        for round in rounds:
            yield from self._checkpoint.drop(round.market) if round.is_removed else ()
        rules = self._settings.rules
        facts = {"offsets": cut.offsets, "topic_ids": self._topic_ids, "time": cut.time}
        yield self._checkpoint.seal(rounds, **facts, margin=rules.margin, interval=rules.interval)

    def _read_checkpoint(self, reader: Reader) -> Checkpoint | None:
        try:
            return read_checkpoint(reader, self._partition, self._committer.mark())
        except BadCheckpoint:
            # This raises if another owner has come, whose commits and compaction changed what we read.
            self._committer.mark()
            raise

    def _start_again(self, reader: Reader) -> None:
        """From the input that is left. A baseline's grants no longer stand, so they are dropped."""
        self._accept_loss("checkpoints", "rounds have been published, but their checkpoint is gone")
        if baseline := origin(reader, self._partition, INPUT_TOPICS):
            old = baseline.checkpoint()
            self.fold.offsets = dict(old.head.offsets)
            for market in old.markets():
                self.fold.markets.add(RunningMarket(market.state))

    def _published_rounds(self, reader: Reader) -> dict[str, int]:
        """There are none, unless the checkpoint has been lost. Numbers must then go on, not start again."""
        latest = reader.latest_rounds(self._partition).values()
        rounds = [RoundRecord.model_validate_json(record.value or b"") for record in latest]
        return {round.market: 0 if round.removed else round.round for round in rounds}

    def _accept_loss(self, topic: str, cause: str) -> None:
        place = f"{self._settings.cluster.topic(topic)}, partition {self._partition}"
        if not self._settings.accept_data_loss:
            advice = "To go on without it, restart with --accept-data-loss and `send --sync` the markets"
            raise InputLost(f"data is lost from {place}: {cause}. {advice}")
        log.error("going on without the data lost from %s: %s", place, cause)


def check_partitions(head: Head | None, partitions: int) -> None:
    if head and head.partitions != partitions:
        raise PartitionsChanged(f"the partition count has changed from {head.partitions} to {partitions}")
