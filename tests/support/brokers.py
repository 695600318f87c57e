"""Real brokers on loopback: Apache Kafka in a container or from Maven, or else the embedded one."""

import contextlib
import functools
import os
import shutil
import subprocess
import time
from pathlib import Path

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from orgmarket.ops.demo.embedded import HOST, broker_command, wait_for_port
from support.ports import own_port

POM = Path(__file__).parent / "kafka" / "pom.xml"
CLASSPATH = Path(__file__).parents[2] / ".cache" / "kafka.classpath"
IMAGE = "apache/kafka:4.1.1"
CLUSTER_ID = "b3JnbWFya2V0LXRlc3RzLQ"
QUICK = {
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.max.session.timeout.ms": 600_000,
    "log.cleaner.backoff.ms": 300,
}


@functools.cache
def classpath():
    """Of Apache Kafka, or None without Java and Maven."""
    if not (shutil.which("java") and shutil.which("mvn")):
        return None
    jars = (
        CLASSPATH.read_text()
        if CLASSPATH.exists() and CLASSPATH.stat().st_mtime > POM.stat().st_mtime
        else ""
    )
    if not all(map(os.path.exists, jars.split(os.pathsep))):
        draft = CLASSPATH.with_suffix(f".{os.getpid()}")
        command = ["mvn", "-q", "-B", "-f", POM, "dependency:build-classpath", f"-Dmdep.outputFile={draft}"]
        subprocess.run(command, check=True, timeout=600)
        jars = draft.replace(CLASSPATH).read_text()
    return jars


def java(heap, folder):
    """It also finds the classes in the folder's `classes`."""
    light = "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"
    return ["java", f"-Xmx{heap}", *light, "-cp", os.pathsep.join([classpath(), str(folder / "classes")])]


def format_storage(properties, *options):
    tool = "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", properties
    done = subprocess.run(
        [*java("256m", properties.parent), *tool, *options], check=False, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@functools.cache
def has_docker():
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        return (
            subprocess.run(["docker", "info"], capture_output=True, timeout=10, check=False).returncode == 0
        )
    return False


def wait_for_broker(bootstrap):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        with (
            contextlib.suppress(KafkaError),
            contextlib.closing(KafkaAdminClient(bootstrap_servers=bootstrap)) as admin,
        ):
            return admin.list_topics()
        time.sleep(0.2)
    raise TimeoutError(f"no broker at {bootstrap}")


class Process:
    """A broker that can be stopped, and started again on the same port and data."""

    def __init__(self, folder):
        self.folder, self.port, self.process = Path(folder), own_port(), None
        self.bootstrap = f"{HOST}:{self.port}"

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(kill=True)

    def start(self):
        with (self.folder / "broker.log").open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        wait_for_port(self.port, self.process, 120)
        wait_for_broker(self.bootstrap)
        return self

    def stop(self, kill=False):
        if self.process:
            self.process.kill() if kill else self.process.terminate()
            self.process.wait()


class Embedded(Process):
    is_apache = False

    def command(self):
        return broker_command(self.port, self.folder / "data")


class Maven(Process):
    is_apache = True

    def __init__(self, folder, listeners=None, settings=None, users=()):
        """`listeners` maps more listeners' names to their protocols. Their ports are in `ports`."""
        super().__init__(folder)
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | (listeners or {})
        self.ports = {name: own_port() for name in protocols} | {"PLAINTEXT": self.port}
        addresses = ",".join(f"{name}://{HOST}:{port}" for name, port in self.ports.items())
        self.users, self.properties = users, self.folder / "server.properties"
        self.settings = (
            QUICK
            | (settings or {})
            | {
                "process.roles": "broker,controller",
                "node.id": 1,
                "controller.quorum.voters": f"1@{HOST}:{self.ports['CONTROLLER']}",
                "controller.listener.names": "CONTROLLER",
                "inter.broker.listener.name": "PLAINTEXT",
                "listeners": addresses,
                "advertised.listeners": addresses,
                "listener.security.protocol.map": ",".join(
                    f"{name}:{kind}" for name, kind in protocols.items()
                ),
                "log.dirs": self.folder / "data",
                "log.index.size.max.bytes": 1 << 20,
            }
        )

    def command(self):
        if not self.properties.exists():
            self.properties.write_text("".join(f"{key}={value}\n" for key, value in self.settings.items()))
            scram = [f"--add-scram=SCRAM-SHA-512=[name={name},password={word}]" for name, word in self.users]
            format_storage(self.properties, *scram)
        return [*java("1g", self.folder), "kafka.Kafka", self.properties]


class Container:
    is_apache = True

    def __enter__(self):
        from testcontainers.core.container import DockerContainer

        port = own_port()
        self.bootstrap = f"{HOST}:{port}"
        settings = QUICK | {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": "1@localhost:9093",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "INSIDE",
            "listeners": "OUTSIDE://:9092,CONTROLLER://:9093,INSIDE://:9094",
            "advertised.listeners": f"OUTSIDE://{self.bootstrap},INSIDE://localhost:9094",
            "listener.security.protocol.map": "OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT",
        }
        self.container = DockerContainer(IMAGE)
        for key, value in settings.items():
            self.container.with_env("KAFKA_" + key.upper().replace(".", "_"), str(value))
        self.container.ports["9092/tcp"] = (HOST, port)
        self.container.start()
        wait_for_broker(self.bootstrap)
        return self

    def __exit__(self, *_):
        self.container.stop()


def best_broker(folder):
    """ORGMARKET_TEST_BROKER names one of docker, maven and embedded, to overrule the choice."""
    kind = os.environ.get("ORGMARKET_TEST_BROKER") or (
        "docker" if has_docker() else "maven" if classpath() else "embedded"
    )
    return {"docker": Container, "maven": lambda: Maven(folder), "embedded": lambda: Embedded(folder)}[kind]()
