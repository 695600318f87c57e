"""Creates topics with as many of their settings as the cluster allows."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

from kafka import errors

from ...schemas.errors import ServiceError

_SETTING_REFUSED = errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidRequestError
# Kafka's clients hold some of these to be worth another try.
_SHAPE_REFUSED = errors.InvalidReplicationFactorError, errors.InvalidPartitionsError

log = logging.getLogger(__name__)


class Setting(NamedTuple):
    values: tuple[str | int, ...]
    """The best first."""
    is_needed: bool = False


Settings = Mapping[str, Setting]


class TopicsRefused(ServiceError):
    pass


class Creation:
    def __init__(self, admin: Any, partitions: int, replication: int | None) -> None:
        self._admin, self._partitions, self._replication = admin, partitions, replication

    def create(self, wanted: Mapping[str, Settings]) -> None:
        refusals = self._try({topic: _best(settings) for topic, settings in wanted.items()})
        for topic, refusal in list(refusals.items()):
            if isinstance(refusal, _SETTING_REFUSED):
                allowed = self._allowed(topic, wanted[topic])
                if again := self._try({topic: allowed}):
                    refusals |= again
                else:
                    del refusals[topic]
                    dropped = sorted(_best(wanted[topic]).items() - allowed.items())
                    left_out = ", ".join(f"{key}={value}" for key, value in dropped)
                    log.warning("%s was created without %s, which the cluster refuses", topic, left_out)
        for refusal in refusals.values():
            if not isinstance(refusal, (*_SETTING_REFUSED, *_SHAPE_REFUSED, errors.AuthorizationError)):
                raise refusal
        if refusals:
            raise TopicsRefused(self._advice(refusals, wanted))
        self._admin.wait_for_topics(list(wanted), timeout_ms=30_000)

    def _allowed(self, topic: str, settings: Settings) -> dict[str, str]:
        """A refusal need not say what it is about, so each setting is tried."""
        allowed: dict[str, str] = {}
        for key, setting in sorted(settings.items(), key=lambda entry: not entry[1].is_needed):
            choices = [allowed | {key: str(value)} for value in setting.values]
            passing = (each for each in choices if not self._try({topic: each}, validate_only=True))
            allowed = next(passing, choices[0] if setting.is_needed else allowed)
        return allowed

    def _try(
        self, configs: Mapping[str, dict[str, str]], validate_only: bool = False
    ) -> dict[str, Exception]:
        shape = {"num_partitions": self._partitions, "replication_factor": self._replication or -1}
        topics = {topic: shape | {"configs": each} for topic, each in configs.items()}
        answers = self._admin.create_topics(topics, validate_only=validate_only, raise_errors=False)["topics"]
        return {
            each["name"]: errors.for_code(each["error_code"])(f"{each['name']}: {each['error_message']}")
            for each in answers
            if each["error_code"] not in (0, errors.TopicAlreadyExistsError.errno)
        }

    def _advice(self, refusals: Mapping[str, Exception], wanted: Mapping[str, Settings]) -> str:
        first = next(iter(refusals.values()))
        is_shape = isinstance(first, _SHAPE_REFUSED)
        advice = "Create these topics yourself"
        if is_shape:
            advice = "Change --replication or --partitions, or create these topics yourself"
        elif isinstance(first, errors.AuthorizationError):
            advice = "Check this user's ACLs, or create these topics yourself"
        copies = f" --replication-factor {self._replication}" if self._replication and not is_shape else ""
        commands = [
            f"kafka-topics.sh --bootstrap-server BROKER --create --topic {topic} "
            f"--partitions {self._partitions}{copies}{_needed_flags(wanted[topic])}"
            for topic in refusals
        ]
        return "\n".join([f"Kafka refuses to create a topic: {str(first).rstrip('.')}. {advice}:", *commands])


def _best(settings: Settings) -> dict[str, str]:
    return {key: str(setting.values[0]) for key, setting in settings.items()}


def _needed_flags(settings: Settings) -> str:
    return "".join(f" --config {key}={each.values[0]}" for key, each in settings.items() if each.is_needed)
