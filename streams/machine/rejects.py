"""Whose events were rejected."""

import json
import re
from collections import deque
from collections.abc import Container, Iterable
from itertools import count
from typing import Any

from ...schemas.values import limits

Reject = dict[str, Any]
"""A record of the `rejects` topic."""

_MOST_RECENT = 50


def named(text: str, field: str) -> str | None:
    """The name in an event's field. The text may be cut short, or be no JSON at all."""
    match = re.search(rf'"{field}"\s*:\s*("(?:[^"\\]|\\.)*")', text[:10_000])
    try:
        name = json.loads(match[1]) if match else ""
    except ValueError:
        return None
    return name[: limits.MAX_NAME_LENGTH].encode(errors="backslashreplace").decode() or None


def market_of(reject: Reject) -> str | None:
    """A message need not have a key."""
    return reject["market"] or named(reject["text"], "market")


class RecentRejects:
    """The latest of each market, so that one's flood hides no other's. Read from any thread."""

    def __init__(self) -> None:
        self._by_market: dict[str | None, deque[tuple[int, Reject]]] = {}
        self._serial = count()

    def add(self, rejects: Iterable[Reject], markets: Container[str]) -> None:
        """A key can be anything, so those that name none of `markets` share one place."""
        kept = {name: each.copy() for name, each in self._by_market.items() if not name or name in markets}
        for reject in rejects:
            name = market_of(reject)
            place = kept.setdefault(name if name and name in markets else None, deque(maxlen=_MOST_RECENT))
            place.append((next(self._serial), reject | {"market": name}))
        self._by_market = kept

    def newest_first(self) -> list[Reject]:
        entries = (entry for each in self._by_market.values() for entry in each)
        return [reject for _, reject in sorted(entries, reverse=True)]
