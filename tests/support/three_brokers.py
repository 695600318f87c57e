"""Apache Kafka as it runs in production: three brokers, a separate controller, and three copies of all.

Each broker reaches the controller through one relay, and clients reach it through another.
"""

import signal
import subprocess
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import KafkaError
from kafka.protocol.metadata import MetadataRequest

from orgmarket.ops.demo.embedded import HOST, wait_for_port
from support.brokers import CLUSTER_ID, QUICK, format_storage, java
from support.ports import own_port
from support.relay import Relay
from support.service import eventually

CONTROLLER = 9
SESSION_SECONDS = 4
"""After which the controller gives up a silent broker. Kafka's default is 9."""
SHARED = QUICK | {
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "INSIDE",
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT",
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "broker.session.timeout.ms": SESSION_SECONDS * 1000,
    "broker.heartbeat.interval.ms": 500,
    "auto.create.topics.enable": "false",
    "auto.leader.rebalance.enable": "false",
    "replica.fetch.backoff.ms": 200,
    "log.index.size.max.bytes": 1 << 16,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "log.cleaner.backoff.ms": 1000,
    "log.segment.delete.delay.ms": 1000,
    "num.network.threads": 1,
    "num.io.threads": 2,
    "background.threads": 2,
    "group.coordinator.threads": 1,
}


class Node:
    def __init__(self, folder, number, port, settings):
        self.number, self.port, self.process = number, port, None
        self.folder = folder / f"node-{number}"
        (self.folder / "data").mkdir(parents=True)
        self.properties = self.folder / "server.properties"
        settings = SHARED | settings | {"node.id": number, "log.dirs": self.folder / "data"}
        self.properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))

    def start(self):
        with (self.folder / "log").open("ab") as log:
            command = [*java("320m", self.folder), "kafka.Kafka", self.properties]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self, how=signal.SIGKILL):
        if self.process:
            self.process.send_signal(how)
            self.process.wait()


class Broker(Node):
    def __init__(self, folder, number, controller_port, settings):
        inside, outside = own_port(), own_port()
        self.to_controller, self.to_clients = Relay(controller_port), Relay(outside)
        self.address, self.inside = f"{HOST}:{self.to_clients.port}", f"{HOST}:{inside}"
        own = {
            "process.roles": "broker",
            "controller.quorum.voters": f"{CONTROLLER}@{HOST}:{self.to_controller.port}",
            "listeners": f"INSIDE://{self.inside},OUTSIDE://{HOST}:{outside}",
            "advertised.listeners": f"INSIDE://{self.inside},OUTSIDE://{self.address}",
        }
        super().__init__(folder, number, outside, settings | own)
        # All that formatting does for a broker, without another JVM.
        identity = f"version=1\ncluster.id={CLUSTER_ID}\nnode.id={number}\n"
        (self.folder / "data" / "meta.properties").write_text(identity)


class ThreeBrokers:
    is_apache = True

    def __init__(self, folder, settings=None):
        folder, port, settings = Path(folder), own_port(), settings or {}
        own = {
            "process.roles": "controller",
            "controller.quorum.voters": f"{CONTROLLER}@{HOST}:{port}",
            "listeners": f"CONTROLLER://{HOST}:{port}",
        }
        self.controller = Node(folder, CONTROLLER, port, settings | own)
        self.brokers = {number: Broker(folder, number, port, settings) for number in (1, 2, 3)}
        self.bootstrap = ",".join(broker.address for broker in self.brokers.values())
        self.faulty = set()
        """The brokers that the bed itself does not ask."""

    def __enter__(self):
        with ExitStack() as stack:
            for broker in self.brokers.values():
                stack.callback(broker.to_controller.close)
                stack.callback(broker.to_clients.close)
            format_storage(self.controller.properties)
            for node in self.controller, *self.brokers.values():
                stack.callback(node.stop)
                node.start()
            for broker in self.brokers.values():
                wait_for_port(broker.port, broker.process, 240)
            eventually(lambda: len(self._metadata([]).brokers) == 3, 120)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._running.close()

    def admin(self):
        """Past the relays."""
        sound = [broker.inside for number, broker in self.brokers.items() if number not in self.faulty]
        return closing(KafkaAdminClient(bootstrap_servers=sound, request_timeout_ms=10_000))

    def partitions(self):
        """Of every topic, Kafka's own included, as a sound broker knows them."""
        topics = self._metadata(None).topics
        return {TopicPartition(t.name, p.partition_index): p for t in topics for p in t.partitions}

    def leader(self, topic, partition=0):
        return self.brokers.get(self.partitions()[topic, partition].leader_id)

    def is_whole(self):
        return all(len(partition.isr_nodes) == 3 for partition in self.partitions().values())

    def lead(self, broker, *places):
        """Makes it the leader of these partitions, each a topic and a number."""
        places = [TopicPartition(*place) for place in places]
        order = sorted(self.brokers, key=lambda number: number != broker.number)

        def leads():
            with suppress(KafkaError), self.admin() as admin:
                admin.alter_partition_reassignments(dict.fromkeys(places, order))
                for place in places:
                    admin.elect_leaders(0, {place.topic: [place.partition]})
            partitions = self.partitions()
            return all(partitions[place].leader_id == broker.number for place in places)

        eventually(leads, 120)

    def wait_until_replaced(self, broker):
        eventually(lambda: all(p.leader_id != broker.number for p in self.partitions().values()), 120)

    @contextmanager
    def cut_off(self, broker):
        """From its controller. It goes on answering clients, as the leader that it no longer is."""
        with self._fault(broker, broker.to_controller.stall, broker.to_controller.resume):
            yield

    @contextmanager
    def unreachable(self, broker):
        """For clients alone, so it stays the leader."""
        broker.to_clients.stall()
        try:
            yield
        finally:
            broker.to_clients.resume()

    @contextmanager
    def paused(self, broker):
        send = broker.process.send_signal
        with self._fault(broker, lambda: send(signal.SIGSTOP), lambda: send(signal.SIGCONT)):
            yield

    @contextmanager
    def stopped(self, broker, how=signal.SIGKILL):
        with self._fault(broker, lambda: broker.stop(how), broker.start):
            yield

    def heal(self):
        """Waits until every partition has its three copies again."""
        eventually(self.is_whole, 300)
        self.faulty.clear()

    @contextmanager
    def _fault(self, broker, begin, end):
        self.faulty.add(broker.number)
        begin()
        try:
            yield
        finally:
            end()

    def _metadata(self, topics):
        def ask():
            sound = min(self.brokers.keys() - self.faulty)
            with suppress(KafkaError), self.admin() as admin:
                request = MetadataRequest(topics=topics, allow_auto_topic_creation=False)
                return [admin._manager.run(admin._manager.send, request, sound)]

        return eventually(ask, 120)[0]
