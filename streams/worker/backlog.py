"""How far a partition is behind its input, and whether it is getting anywhere."""

import time
from collections.abc import Mapping

from ..kafka import timeouts
from ..kafka.spans import Span
from ..machine.status import Hidden


class Backlog:
    """Changed on the event loop, and read from any thread."""

    def __init__(self) -> None:
        self._spans: dict[str, Span] = {}
        self._moved_at: dict[str, float] = {}
        self._hidden_since: dict[str, float] = {}
        self._observed_at = 0.0

    def observe(self, spans: dict[str, Span], offsets: Mapping[str, int]) -> None:
        self._observed_at = now = time.monotonic()
        for topic, span in spans.items():
            before = self._spans.get(topic)
            if not before or offsets[topic] >= before.end:
                self._moved_at[topic] = now
            if not (before and before.hidden and span.hidden and before.end == span.end):
                self._hidden_since[topic] = now
        self._spans = spans

    def moved(self, topic: str) -> None:
        self._moved_at[topic] = time.monotonic()

    def lag(self, offsets: Mapping[str, int]) -> dict[str, int]:
        """Unread messages by topic, as of the last look."""
        spans = self._spans
        return {topic: max(spans[topic].end - at, 0) if spans else 0 for topic, at in offsets.items()}

    def stuck(self, offsets: Mapping[str, int]) -> str | None:
        for topic, unread in self.lag(offsets).items():
            if unread and (seconds := time.monotonic() - self._moved_at[topic]) > timeouts.STALL:
                return f"{topic} has {unread:,} unread messages, and none has come for {seconds:.0f} s"
        return None

    @property
    def hidden(self) -> dict[str, Hidden]:
        """By topic, what lies behind an open transaction, as of the last look."""
        return {
            topic: Hidden(span.end, span.hidden, max(self._observed_at - self._hidden_since[topic], 0))
            for topic, span in self._spans.items()
        }
