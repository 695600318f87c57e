"""Requests to the Kubernetes API, as plain JSON."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx2 as httpx
import orjson

from ....schemas.errors import ServiceError
from .login import log_in
from .objects import API_VERSION, Object

MANAGER = "orgmarket"
_PAGE = 500
_WATCH_SECONDS = 30
_MOST_TRIES = 5


class Kind(NamedTuple):
    name: str
    group: str = f"apis/{API_VERSION}"

    @property
    def plural(self) -> str:
        return f"{self.name.lower()}s"

    def path(self, namespace: str = "", name: str = "") -> str:
        parts = self.group, namespace and f"namespaces/{namespace}", self.plural, name
        return "/".join(filter(None, parts))


NODE, NAMESPACE = Kind("Node", "api/v1"), Kind("Namespace", "api/v1")
FLAVOR, COHORT, WORKLOAD = Kind("ResourceFlavor"), Kind("Cohort"), Kind("Workload")
QUEUE, LOCAL_QUEUE = Kind("ClusterQueue"), Kind("LocalQueue")


class Refused(ServiceError):
    def __init__(self, doing: str, status: Object) -> None:
        self.code: int = status.get("code", 0)
        hint = (
            "; is Kueue 0.17.6 or later installed?" if self.code == 404 and doing.startswith("list") else ""
        )
        super().__init__(f"Kubernetes refused to {doing}: {status.get('message', '')} ({self.code}){hint}")


class Api:
    def __init__(self, kubeconfig: str | Path | None, context: str | None = None) -> None:
        logging.getLogger(httpx.__name__).setLevel(logging.WARNING)
        self._http = log_in(kubeconfig, context)
        self.server = str(self._http.base_url).rstrip("/")

    def pages(self, kind: Kind) -> Iterator[Object]:
        """Together they show one moment, whose resource version each gives."""
        params: dict[str, Any] = {"limit": _PAGE}
        while True:
            yield (page := self._json(f"list {kind.plural}", "GET", kind.path(), params=params))
            if not (more := page["metadata"].get("continue")):
                return
            params["continue"] = more

    @contextmanager
    def watch(self, kind: Kind, version: str) -> Iterator[Iterator[Object]]:
        """The events since `version`, until the server ends the watch."""
        doing = f"watch {kind.plural}"
        params = {"watch": 1, "allowWatchBookmarks": 1, "resourceVersion": version}
        options = {"params": params | {"timeoutSeconds": _WATCH_SECONDS}, "timeout": _WATCH_SECONDS + 15}
        with self._reporting(doing), closing(self._send(doing, "GET", kind.path(), 1, **options)) as answer:
            yield _events(doing, answer.iter_bytes())

    def create(self, kind: Kind, new: Object) -> Object:
        metadata = new["metadata"]
        doing, path = f"create {kind.name} {metadata['name']}", kind.path(metadata.get("namespace", ""))
        return self._write(doing, "POST", path, "application/json", new)

    def patch(self, kind: Kind, metadata: Object, changes: list[Object]) -> Object:
        """Fails if the object has been deleted or replaced, or its spec has changed, since it was read."""
        tests = [
            {"op": "test", "path": f"/metadata/{k}", "value": metadata[k]} for k in ("uid", "generation")
        ]
        doing = f"change {kind.name} {metadata['name']}"
        path = kind.path(metadata.get("namespace", ""), metadata["name"])
        return self._write(doing, "PATCH", path, "application/json-patch+json", tests + changes)

    def _write(self, doing: str, method: str, path: str, media: str, body: object) -> Object:
        options = {"params": {"fieldManager": MANAGER}, "headers": {"Content-Type": media}}
        return self._json(doing, method, path, content=orjson.dumps(body), **options)

    def _json(self, doing: str, method: str, path: str, **options: Any) -> Object:
        with (
            self._reporting(doing),
            closing(self._send(doing, method, path, _MOST_TRIES, **options)) as answer,
        ):
            return orjson.loads(answer.read())

    def _send(self, doing: str, method: str, path: str, tries: int, **options: Any) -> httpx.Response:
        while True:
            answer = self._http.send(self._http.build_request(method, path, **options), stream=True)
            if answer.is_success:
                return answer
            with closing(answer):
                answer.read()
            if answer.status_code != 429 or not (tries := tries - 1):
                raise Refused(doing, {"code": answer.status_code, "message": _message(answer)})
            pause = answer.headers.get("Retry-After", "")
            time.sleep(min(int(pause), 10) if pause.isdecimal() else 1)

    @contextmanager
    def _reporting(self, doing: str) -> Iterator[None]:
        try:
            yield
        except (httpx.HTTPError, OSError, orjson.JSONDecodeError) as error:
            cause = str(error) or type(error).__name__
            raise ServiceError(f"cannot {doing} at {self.server}: {cause}") from None


def annotate(metadata: Object, notes: Mapping[str, str | None]) -> list[Object]:
    """The changes that set orgmarket's annotations, or remove those that are None."""
    had = metadata.get("annotations") or {}
    # The test keeps what another has annotated since, for that changes no generation.
    steps = () if had else (("test", None), ("add", {}))
    changes: list[Object] = [{"op": op, "path": "/metadata/annotations", "value": new} for op, new in steps]
    for key, value in notes.items():
        path = f"/metadata/annotations/orgmarket~1{key}"
        if value != had.get(f"orgmarket/{key}"):
            changes += [
                {"op": "remove", "path": path}
                if value is None
                else {"op": "add", "path": path, "value": value}
            ]
    return changes


def _events(doing: str, chunks: Iterator[bytes]) -> Iterator[Object]:
    # Not iter_lines, which also breaks at characters that JSON leaves inside a string.
    rest = b""
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        for event in map(orjson.loads, lines):
            if event["type"] == "ERROR":
                raise Refused(doing, event["object"])
            yield event


def _message(answer: httpx.Response) -> str:
    try:
        return str(orjson.loads(answer.content)["message"])[:500]
    except (ValueError, KeyError, TypeError):
        return " ".join(answer.text.split())[:200]
