"""What an operator does to a whole market: freeze, thaw and remove it."""

import time
from datetime import UTC, datetime
from typing import Any

from ...engine.explain.what_if import what_if
from ...engine.round.clearing import Rules
from ...engine.state.market import MarketState
from ...schemas.errors import InputError, Reason, shorten
from ...schemas.inputs.events import INPUT_TOPICS, Event
from ...schemas.inputs.market_check import Speller
from ..checkpoint.store import Head, read_head
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader
from ..kafka.topics import count_partitions, partition_of
from .live import catch_up, checkpointed_fold, current_state, market_names
from .rejects import latest_rejects
from .sender import Sender, Sent

_SLACK_SECONDS = 20


def existing(cluster: Cluster, name: str) -> MarketState:
    """An event for a misspelt name would make a market of it."""
    if (state := current_state(cluster, name)).topics:
        return state
    names = sorted(market_names(cluster))
    hint = Speller(names).hint(name) or f"; those that have had a round: {', '.join(names[:10]) or 'none'}"
    raise InputError.at("", f"there is no market {shorten(name)}{hint}")


def throw(cluster: Cluster, events: list[Event]) -> Sent:
    """Sends one market's events in this order, also from topic to topic."""
    sent = Sent()
    with cluster.reporting(), Sender(cluster, {event.topic for event in events}, sent) as sender:
        for event in events:
            sender.send(event)
            sender.flush()
    return sent


def taken(cluster: Cluster, sent: Sent) -> bool:
    """Waits for a commit that has these events, for as long as a worker that is running would need."""
    with cluster.reporting(), Reader(cluster) as reader:
        if not count_partitions(cluster, "checkpoints"):
            return False
        (partition,), started = sent.partitions, time.monotonic()
        while head := read_head(reader, partition):
            if sent.is_within(partition, head.offsets):
                return True
            if max(_age(head), time.monotonic() - started) > 2 * head.interval + _SLACK_SECONDS:
                break
            time.sleep(min(head.interval / 4, 1))
    return False


def refusal(cluster: Cluster, sent: Sent) -> str | None:
    """Why the worker rejected these events, if it did."""
    (partition,) = sent.partitions
    with cluster.reporting(), Reader(cluster) as reader:
        for reject in filter(sent.has, latest_rejects(reader, partition)):
            if reject["reason"] == Reason.event_must_match_schema:
                return "the worker is of a release that cannot do that. Upgrade it first"
            return f"the worker rejected that: {reject['detail']}"
    return None


def thawed(cluster: Cluster, name: str) -> tuple[dict[str, Any] | None, bool]:
    """What a thaw would change, as `what-if` puts it (None if no round stands), and if it has a plan."""
    with cluster.reporting(), Reader(cluster) as reader:
        partitions = count_partitions(cluster, *INPUT_TOPICS, "checkpoints")
        head = partitions and read_head(reader, partition_of(name, partitions))
        if not head:
            return None, False
        fold = checkpointed_fold(reader, name, partitions)
        catch_up(reader, fold, name, partition_of(name, partitions))
    rules, market = Rules(head.margin, interval=head.interval), fold.markets.running.get(name)
    if not (market and (standing := market.recovered(rules))):
        return None, False
    document = what_if(market.state, standing._replace(time=time.time()), [], rules)
    return document | {"round": None, "time": None}, standing.is_all_planned


def _age(head: Head) -> float:
    return (datetime.now(UTC) - head.time).total_seconds() if head.time else 0.0
