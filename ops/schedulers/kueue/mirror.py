"""All objects of one kind, kept current by a watch."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from ....schemas.errors import ServiceError
from .api import Api, Kind, Refused
from .objects import Object

T = TypeVar("T")
Key = tuple[str, str]
"""Namespace and name."""

_THROTTLED = 429
_LONGEST_PAUSE = 8
_ECHO_SECONDS = 2

log = logging.getLogger(__name__)


class _Entry(NamedTuple, Generic[T]):
    generation: int
    value: T | None


class Mirror(Generic[T]):
    """`digest` keeps what matters of an object, or None: a cluster's Nodes and Workloads are large."""

    def __init__(self, api: Api, kind: Kind, digest: Callable[[Object], T | None]) -> None:
        self._api, self.kind, self._digest = api, kind, digest
        self._entries: dict[Key, _Entry[T]] = {}
        self._version = ""
        self._changed = threading.Condition()
        self._is_current = False
        self._fault: str | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._follow, name=f"watch-{kind.plural}", daemon=True).start()

    def close(self) -> None:
        """The thread closes its own socket. Closed from here, its number could be reused under the read."""
        self._closed.set()

    def read(self, patience: float = 120) -> dict[Key, T]:
        """Never a list that may be behind: while the watch is broken, this raises."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_current or self._fault, patience)
            if not self._is_current:
                raise ServiceError(self._fault or f"{self._api.server} is slow to list {self.kind.plural}")
            return {key: entry.value for key, entry in self._entries.items() if entry.value is not None}

    def wait(self, key: Key, condition: Callable[[T | None], bool], seconds: float) -> T | None:
        """The object once it meets the condition, or as it is when the time is up."""

        def value() -> T | None:
            return entry.value if (entry := self._entries.get(key)) else None

        with self._changed:
            self._changed.wait_for(lambda: condition(value()), seconds)
            return value()

    def catch_up(self, written: Object) -> None:
        """Waits for the watch to bring our own write, so that the next pass does not make it again."""
        metadata = written["metadata"]
        key = metadata.get("namespace", ""), metadata["name"]

        def is_over() -> bool:
            entry = self._entries.get(key)
            return not self._is_current or (entry is not None and entry.generation >= metadata["generation"])

        with self._changed:
            self._changed.wait_for(is_over, _ECHO_SECONDS)

    def _follow(self) -> None:
        failures = 0
        while not self._closed.is_set():
            began = time.monotonic()
            try:
                self._version = self._version or self._list()
                self._watch()
                failures = 0
            except Exception as error:
                # Not only when it has expired: a restored server would take our version, and be silent.
                if self._version and not (isinstance(error, Refused) and error.code == _THROTTLED):
                    log.info("the watch of %s broke, so they are listed again: %s", self.kind.plural, error)
                    self._version = ""
                had_worked = self._is_current and time.monotonic() - began > _LONGEST_PAUSE
                failures = 1 if had_worked else min(failures + 1, 10)
                # Readers wait for the second try, since watches do break now and then.
                self._set(False, None if failures == 1 else str(error))
            self._closed.wait(min(0.1 * 2**failures, _LONGEST_PAUSE))

    def _list(self) -> str:
        entries, version = dict[Key, _Entry[T]](), ""
        for page in self._api.pages(self.kind):
            entries.update(map(self._entry, page["items"] or ()))
            version = page["metadata"]["resourceVersion"]
        with self._changed:
            self._entries = entries
        return version

    def _watch(self) -> None:
        with self._api.watch(self.kind, self._version) as events:
            self._set(True, None)
            for event in events:
                if self._closed.is_set():
                    return
                if event["type"] != "BOOKMARK":
                    self._take(event["type"], *self._entry(event["object"]))
                self._version = event["object"]["metadata"]["resourceVersion"]

    def _take(self, change: str, key: Key, entry: _Entry[T]) -> None:
        with self._changed:
            if change == "DELETED":
                self._entries.pop(key, None)
            else:
                self._entries[key] = entry
            self._changed.notify_all()

    def _entry(self, found: Object) -> tuple[Key, _Entry[T]]:
        metadata = found["metadata"]
        entry = _Entry(metadata.get("generation", 0), self._digest(found))
        return (metadata.get("namespace", ""), metadata["name"]), entry

    def _set(self, is_current: bool, fault: str | None) -> None:
        with self._changed:
            self._is_current, self._fault = is_current, fault
            self._changed.notify_all()
