"""Settings under which Kafka can lose what it has confirmed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from kafka.admin import ConfigResource
from kafka.errors import KafkaError

from .cluster import Cluster
from .spans import describe
from .topics import History, settings_of, topics_of

_KEYS = (
    "cleanup.policy",
    "retention.ms",
    "retention.bytes",
    "min.insync.replicas",
    "unclean.leader.election.enable",
)
_VOID = "can lose events and repeat rounds"


def risky_settings(cluster: Cluster, history: History | None = None) -> list[str]:
    """A line for each, with the topics that have it. It may be the topic's own, or the brokers' default."""
    names = {cluster.topic(name): name for name in topics_of(history)}
    topics_at_risk: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    with cluster.admin() as admin:
        described, configs = describe(admin, names), _configs(admin, list(names))
    for topic, name in names.items():
        copies = min((len(each.replica_nodes) for each in described[topic].partitions), default=0)
        config = configs.get(topic, {})
        for risk in *_retention_risks(name, config, history), *_replication_risks(copies, config):
            topics_at_risk[risk].append(topic)
    found = [
        f"{', '.join(topics)} {'has' if len(topics) == 1 else 'have'} {setting}, which {consequence}"
        for (setting, consequence), topics in topics_at_risk.items()
    ]
    if unseen := [topic for topic in names if not configs.get(topic)]:
        found.append(f"the settings of {', '.join(unseen)} are unchecked: that needs the ACL DescribeConfigs")
    return found


def _configs(admin: Any, topics: list[str]) -> dict[str, dict[str, str]]:
    asked = [ConfigResource("TOPIC", topic, list(_KEYS)) for topic in topics]  # pyright: ignore
    try:
        found = admin.describe_configs(asked, config_filter="all").get("topic", {})
    except KafkaError:
        return {}
    return {topic: {key: each["value"] for key, each in config.items()} for topic, config in found.items()}


def _retention_risks(
    name: str, config: Mapping[str, str], history: History | None
) -> Iterator[tuple[str, str]]:
    if name == "rejects":
        return
    for key, setting in settings_of(name, history).items():
        value, right = config.get(key), setting.values[0]
        if key in _KEYS and value not in (None, str(right)):
            if key == "retention.ms" and history:
                right = f"{right}, or at least {history.retention_ms}"
                if int(value or 0) >= history.retention_ms:
                    continue
            yield f"{key}={value}", f"can lose data; set {right}"


def _replication_risks(copies: int, config: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    if copies == 1:
        yield "a replication factor of 1", f"{_VOID} if the broker's machine fails; use 3"
    elif config.get("min.insync.replicas") == "1":
        yield "min.insync.replicas=1", f"{_VOID} if a leader fails; set 2, with a replication factor of 3"
    if copies > 1 and config.get("unclean.leader.election.enable") == "true":
        yield "unclean.leader.election.enable=true", f"{_VOID} if a leader fails; set false"
