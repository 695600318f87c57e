"""Prints a market's grants with a plain Kafka client: python plain_client.py HOST:PORT MARKET [PREFIX]

Topics are read independently, so a round's record may come before its allocations. The record says
where they end, and the round is whole once the reader has got that far.
"""

import json
import sys
import time
from collections import deque

from kafka import KafkaConsumer, TopicPartition


def main(bootstrap: str, market: str, prefix: str = "orgmarket") -> None:
    consumer = KafkaConsumer(
        bootstrap_servers=bootstrap,
        isolation_level="read_committed",  # Without this, a crashed worker's aborted rounds show.
        auto_offset_reset="earliest",
        allow_auto_create_topics=False,
    )
    rounds_topic, allocations_topic = f"{prefix}.rounds", f"{prefix}.allocations"
    while not {rounds_topic, allocations_topic} <= consumer.topics():  # The first worker creates them.
        time.sleep(1)
    partitions = consumer.partitions_for_topic(rounds_topic)
    consumer.assign([TopicPartition(t, p) for t in (rounds_topic, allocations_topic) for p in partitions])
    rounds, allocations, grants = deque(), deque(), {}

    def is_whole(round: dict) -> bool:
        written = round["written"]["allocations"]
        return consumer.position(TopicPartition(allocations_topic, written["partition"])) >= written["end"]

    while True:
        for place, messages in consumer.poll(timeout_ms=500).items():
            records = (json.loads(message.value) for message in messages)
            queue = rounds if place.topic == rounds_topic else allocations
            queue.extend(record for record in records if record["market"] == market)
        while rounds and is_whole(rounds[0]):
            number = rounds.popleft()["round"]
            while allocations and allocations[0]["round"] <= number:
                record = allocations.popleft()
                grants[record["node"]] = {row["resource"]: row["granted"] for row in record["allocations"]}
            # Rounds older than the compaction lag may lack records. The latest never does.
            print(f"round {number}: {json.dumps(grants)}")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
