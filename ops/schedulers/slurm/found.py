"""The limits that accounts had before the connector first changed them, in a file."""

import fcntl
import json
import os
from collections.abc import Generator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from pydantic import TypeAdapter, ValidationError

from ....schemas.errors import ServiceError
from .limits import Limits

_ACCOUNTS = TypeAdapter(dict[str, Limits])


def default_folder() -> Path:
    if systemds := os.environ.get("STATE_DIRECTORY"):
        return Path(systemds.partition(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "orgmarket"


class Found:
    def __init__(self, folder: Path, cluster: str) -> None:
        self.path = folder / f"slurm-{cluster}.json"
        self._lock: IO[str] | None = None

    def load(self) -> dict[str, Limits]:
        with self._reporting():
            return _ACCOUNTS.validate_json(self.path.read_bytes()) if self.path.exists() else {}

    def keep(self, limits: Mapping[str, Limits]) -> None:
        """On disk before it returns. What was found earlier is never replaced."""
        if limits.keys() - (earlier := self.load()).keys():
            self._write({**limits, **earlier})

    def forget(self, accounts: set[str]) -> None:
        if accounts & (found := self.load()).keys():
            self._write({account: limits for account, limits in found.items() if account not in accounts})

    def claim(self, alone: bool) -> None:
        """Connectors share the file while they run. A restore needs it alone, or they would undo it."""
        if self._lock:
            return
        with self._reporting():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = self.path.with_suffix(".lock").open("a+")
            try:
                fcntl.flock(lock, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.close()
                cause = "a connector is applying limits: stop it first" if alone else "a restore is running"
                raise ServiceError(cause) from None
            self._lock = lock

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _write(self, found: Mapping[str, Limits]) -> None:
        draft = self.path.with_suffix(".new")
        with self._reporting():
            with draft.open("w") as out:
                json.dump(found, out, indent=1, sort_keys=True)
                out.flush()
                os.fsync(out.fileno())
            draft.replace(self.path)
            folder = os.open(self.path.parent, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)

    @contextmanager
    def _reporting(self) -> Generator[None]:
        try:
            yield
        except OSError as error:
            raise ServiceError(f"{self.path}: {error.strerror}; see --state-dir") from None
        except ValidationError:
            raise ServiceError(
                f"{self.path} does not hold accounts' limits; mend it or move it away"
            ) from None
