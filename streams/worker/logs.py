"""The worker's log: one line an entry on standard error, as text or as JSON."""

import json
import logging
import time
from datetime import UTC, datetime

from ...schemas.values.fields import format_time

_FIELDS = "market", "round"
_QUIET_SECONDS = 30


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": format_time(datetime.fromtimestamp(record.created, UTC)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{name: getattr(record, name) for name in _FIELDS if hasattr(record, name)},
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Calm(logging.Filter):
    """While a broker is away, its clients say so many times a second. So do our entries with a `trouble`."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[object, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("orgmarket") and not hasattr(record, "trouble"):
            return True
        place, now = getattr(record, "trouble", (record.pathname, record.lineno)), time.monotonic()
        if now < self._said.get(place, 0):
            return False
        self._said[place] = now + _QUIET_SECONDS
        return True


def configure_logging(level: str, as_json: bool) -> None:
    """The level is ours alone. The Kafka clients' debug lines hold whole requests, passwords included."""
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)sZ %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%S")
    text.converter = time.gmtime
    handler.setFormatter(_Json() if as_json else text)
    handler.addFilter(_Calm())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("orgmarket").setLevel(level.upper())
    # These report every line that closes, some with a traceback. What follows from it is in our own words.
    for name in "kafka.net.transport", "kafka.net.connection", "kafka.cluster":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # Faust logs under the names of our subclasses.
    logging.getLogger("orgmarket.streams.worker.faust_consumer").setLevel(logging.ERROR)
