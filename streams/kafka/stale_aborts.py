"""Lets kafka-python read past an aborted transaction on the embedded broker.

Apache Kafka answers a fetch with the aborted transactions that overlap it, and a client skips each one's
producer until it meets the abort marker. The embedded broker lists all that there have ever been. A fetch
that starts after a marker never meets it, and so skips all that the producer has committed since.

That broker also leaves aborted records out of its answers, so there the list can be ignored. This uses
private parts of kafka-python, which is pinned for it, and leaves a consumer of any other broker as it is.
"""

from typing import Any

EMBEDDED_CLUSTER_ID = "MkU3OEVBNTctOEUyRi00"
"""Of every noida-db 0.2.3."""


def ignore_stale_aborts(consumer: Any) -> None:
    """For a KafkaConsumer that has connected."""
    if consumer._cluster.cluster_id == EMBEDDED_CLUSTER_ID:
        parse = consumer._fetcher.PartitionRecords
        consumer._fetcher.PartitionRecords = lambda *args, aborted_transactions, **rest: parse(*args, **rest)
