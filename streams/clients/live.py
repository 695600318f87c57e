"""A live market's state, read from Kafka alone. Nothing is published, and no worker need be running."""

from ...engine.round.clearing import Rules
from ...engine.state.market import MarketState
from ...schemas.errors import InputError, ServiceError, shorten
from ...schemas.inputs.events import INPUT_TOPICS
from ..checkpoint.store import BadCheckpoint, Checkpoint, read_checkpoint, read_head
from ..kafka import timeouts
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader
from ..kafka.topics import count_partitions, partition_of
from ..machine.fold import Fold
from ..machine.markets import RunningMarket


def market_names(cluster: Cluster) -> list[str]:
    with cluster.reporting(), Reader(cluster) as reader:
        heads = [
            read_head(reader, partition) for partition in range(count_partitions(cluster, "checkpoints"))
        ]
    return [name for head in heads if head for name, chain in head.markets.items() if chain.rounds]


def live_market(cluster: Cluster, name: str) -> tuple[RunningMarket, float]:
    """The market as of its latest round, and the margin that its worker uses."""
    with cluster.reporting(), Reader(cluster) as reader:
        checkpoint = _checkpoint(reader, name)
    head = checkpoint and checkpoint.head
    if not (checkpoint and head and head.time and name in head.markets and head.markets[name].rounds):
        known = ", ".join(sorted(market_names(cluster))[:10]) or "none"
        raise InputError.at("--market", f"{shorten(name)} has had no round; the markets that have: {known}")
    # An unchanged market gives the same grants, so clearing it again recovers the round. The first
    # sweep only prices the warm start, which is where a round that was cut short had stopped.
    market, rules = checkpoint.market(name), Rules(head.margin, interval=head.interval)
    market.rounds -= 1
    market.next_round(
        market.freeze(), head.time, rules._replace(max_sweeps=1) if head.markets[name].cut_short else rules
    )
    return market, head.margin


def current_state(cluster: Cluster, name: str) -> MarketState:
    """The market as its next round will find it: the checkpoint, and all the input since."""
    with cluster.reporting(), Reader(cluster) as reader:
        if not (partitions := count_partitions(cluster, *INPUT_TOPICS)):
            return MarketState(name)
        fold = checkpointed_fold(reader, name, partitions)
        catch_up(reader, fold, name, partition_of(name, partitions))
    market = fold.markets.running.get(name)
    return market.state if market else MarketState(name)


def catch_up(reader: Reader, fold: Fold, name: str, partition: int) -> None:
    for topic, start in list(fold.offsets.items()):
        end = _whole_input(reader, topic, partition)
        records = reader.records(topic, partition, start, end)
        fold.apply(topic, (record for record in records if record.key in (None, b"", name.encode())), end)


def checkpointed_fold(reader: Reader, name: str, partitions: int) -> Fold:
    """Of the market's partition, with that market alone, as of the last commit."""
    fold = Fold(reader.cluster.prefix, partition_of(name, partitions), partitions)
    if checkpoint := _checkpoint(reader, name):
        checkpoint.load_into(fold)
    return fold


def _whole_input(reader: Reader, topic: str, partition: int) -> int:
    """Its end. What an open transaction hides would count before anything that is sent now."""
    span = reader.extent(topic, partition, settling=timeouts.STALL)
    if span.hidden:
        place = f"{reader.cluster.topic(topic)}, partition {partition}"
        raise ServiceError(
            f"the current state is not known: a producer's open transaction hides {place}, from offset "
            f"{span.end}. Try again once it has ended"
        )
    return span.end


def _checkpoint(reader: Reader, name: str) -> Checkpoint | None:
    if not (partitions := count_partitions(reader.cluster, "checkpoints")):
        return None
    partition = partition_of(name, partitions)
    try:
        return read_checkpoint(reader, partition, reader.settled_end("checkpoints", partition), name)
    except BadCheckpoint:
        # Compaction may have taken a chunk that a commit replaced while we read.
        return read_checkpoint(reader, partition, reader.settled_end("checkpoints", partition), name)
