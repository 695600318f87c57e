"""Real worker processes, and a plain kafka-python client that shares no code with them."""

import json
import os
import signal
import subprocess
import time
import urllib.error
import urllib.request
import uuid
from contextlib import closing
from pathlib import Path

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from orgmarket.ops.demo.embedded import HOST
from orgmarket.schemas.inputs.events import encode_event
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.streams.kafka.cluster import Cluster
from orgmarket.streams.kafka.topics import ensure_topics
from support.cli import COMMAND
from support.ports import own_port

INPUTS = "topology", "supply", "demand", "budget"
_TOPICS = dict.fromkeys(("plan", "shares", "limit", "guarantee", "deposit"), "budget") | {"usage": "supply"}


def eventually(condition, seconds=60, why=lambda: ""):
    """What `condition` gives, once that is true."""
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"gave up waiting\n{why()}"
        time.sleep(0.05)
    return outcome


class Worker:
    def __init__(self, command, log, env):
        self.http, self._log = f"{HOST}:{own_port()}", log
        with log.open("wb") as output:
            arguments = [*map(str, command), "--http", self.http]
            self.process = subprocess.Popen(arguments, stdout=output, stderr=output, env=os.environ | env)

    @property
    def log(self):
        return self._log.read_text()

    def says(self, text, seconds=60):
        eventually(lambda: text in self.log, seconds, lambda: self.log)

    def get(self, path):
        """The status and the body, or None while nothing listens."""
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://{self.http}{path}", timeout=30
            ) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None

    def ready(self, seconds=120):
        eventually(lambda: (self.get("/readyz") or [0])[0] == 200, seconds, lambda: self.log)
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)


class Service:
    def __init__(self, bootstrap, folder, partitions=1):
        self.bootstrap, self.folder, self.partitions = bootstrap, Path(folder), partitions
        self.prefix = f"t{uuid.uuid4().hex[:8]}"
        self.flags = "--bootstrap", bootstrap, "--prefix", self.prefix
        self.session = 3
        self.workers, self._producer, self._readers = [], None, {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.stop(signal.SIGKILL)
        self.reconnect()

    def reconnect(self):
        """A plain client may stay with a stale leader for minutes."""
        for consumer, _ in self._readers.values():
            consumer.close()
        if self._producer:
            self._producer.close(timeout=0)
        self._producer, self._readers = None, {}

    def plain_consumer(self, bootstrap, only):
        """One that believes this broker, and asks no other."""
        consumer = KafkaConsumer(
            bootstrap_servers=bootstrap, isolation_level="read_committed", auto_offset_reset="none"
        )
        consumer._manager.least_loaded_node = lambda: only
        return consumer

    @property
    def cluster(self):
        return Cluster(self.bootstrap, self.prefix)

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.bootstrap))

    def create(self, partitions=None):
        self.partitions = ensure_topics(self.cluster, partitions=partitions or self.partitions)
        return self

    def worker(self, *options, interval=0.3, command=COMMAND, env=None):
        arguments = [
            *command,
            "worker",
            *self.flags,
            "--interval",
            interval,
            "--session-timeout",
            self.session,
            *options,
        ]
        self.workers.append(Worker(arguments, self.folder / f"worker-{len(self.workers)}.log", env or {}))
        return self.workers[-1]

    def logs(self):
        return "\n".join(worker.log[-3000:] for worker in self.workers[-3:])

    @property
    def producer(self):
        if self._producer is None:
            self.create()
            self._producer = KafkaProducer(bootstrap_servers=self.bootstrap, reconnect_backoff_max_ms=500)
        return self._producer

    def send_raw(self, topic, value, key=b"m", partition=None):
        return self.producer.send(self.topic(topic), value, key, partition=partition).get(60)

    def send(self, *events, market="m"):
        """One message for each topic."""
        by_topic = {}
        for event in events:
            topic = event["type"] if event["type"] in INPUTS else _TOPICS.get(event["type"], "topology")
            by_topic.setdefault(topic, []).append({"market": market} | event)
        for topic, batch in by_topic.items():
            self.send_raw(topic, json.dumps(batch if len(batch) > 1 else batch[0]).encode(), market.encode())

    def send_market(self, document):
        events = validate_market(document).events()
        self.send(*(json.loads(encode_event(event)) for event in events), market=document["market"])

    def raw_records(self, name):
        """All that a `read_committed` subscriber has been given so far."""
        if name not in self._readers:
            self.create()
            consumer = KafkaConsumer(
                bootstrap_servers=self.bootstrap,
                isolation_level="read_committed",
                auto_offset_reset="earliest",
                fetch_max_wait_ms=50,
                metadata_max_age_ms=2_000,  # Or it asks a leader that has moved for its end, again and again.
                reconnect_backoff_max_ms=500,
            )
            consumer.assign([TopicPartition(self.topic(name), number) for number in range(self.partitions)])
            self._readers[name] = consumer, []
        consumer, records = self._readers[name]
        ends = consumer.end_offsets(list(consumer.assignment()))
        while any(consumer.position(place) < end for place, end in ends.items()):
            records += [record for batch in consumer.poll(20).values() for record in batch]
        return records

    def fresh_records(self, name):
        """What a subscriber that starts now is given."""
        with Service(self.bootstrap, self.folder) as newcomer:
            newcomer.prefix = self.prefix
            newcomer.partitions = self.partitions
            return newcomer.raw_records(name)

    def records(self, name, market=None):
        values = (json.loads(record.value) for record in self.raw_records(name))
        return [value for value in values if market in (None, value["market"])]

    def settle(self, market="m", seconds=90):
        """Waits for a round that has all the input sent so far, and returns its record."""
        self.raw_records("rounds")
        consumer = self._readers["rounds"][0]
        places = [
            TopicPartition(self.topic(name), number) for name in INPUTS for number in range(self.partitions)
        ]
        ends = consumer.end_offsets(places)

        def caught_up():
            for last in self.records("rounds", market)[-1:]:
                if all(last["offsets"][name] >= ends[self.topic(name), last["partition"]] for name in INPUTS):
                    return last

        last = eventually(caught_up, seconds, self.logs)
        # A commit shows on one topic a moment before it does on another.
        ends = {
            TopicPartition(self.topic(name), last["partition"]): at["end"]
            for name, at in last["written"].items()
        }
        eventually(lambda: all(end >= ends[place] for place, end in consumer.end_offsets(list(ends)).items()))
        return last

    def more_rounds(self, count=1, market="m"):
        target = len(self.records("rounds", market)) + count
        eventually(lambda: len(self.records("rounds", market)) >= target, 90, self.logs)

    def granted(self, market="m"):
        """By node and resource, once the input sent so far has been cleared."""
        self.settle(market)
        latest = {record["node"]: record["allocations"] for record in self.records("allocations", market)}
        return {(node, row["resource"]): row["granted"] for node, rows in latest.items() for row in rows}
