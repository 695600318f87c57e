"""Puts back what the connector found. What it made stays, with no quota."""

from collections.abc import Iterator
from functools import partial

import orjson

from ....schemas.errors import InputError, ServiceError
from ...files.wording import listed
from ..connector.adapter import Action, Kind
from . import api
from .cluster import Cluster, Watches, quotas_in
from .naming import CONNECTOR
from .objects import Object, Quota, annotation
from .specs import with_quotas
from .target import FOUND, WRITTEN


def restoring(
    cluster: Cluster, market: str | None, resource: str, watches: Watches
) -> Iterator[list[Action]]:
    kinds = (api.QUEUE, cluster.queues), (api.COHORT, cluster.cohorts)
    marked = [(kind, each) for kind, found in kinds for each in found.values() if annotation(each, CONNECTOR)]
    markets = {annotation(each, CONNECTOR) or "" for _, each in marked}
    if market is None and len(markets) > 1:
        raise InputError.at("--market", f"say which to restore: {listed(sorted(markets))}")
    ways = [
        _Way(kind, each, watches) for kind, each in marked if market in (None, annotation(each, CONNECTOR))
    ]
    # As ever, all that falls does so before anything rises.
    yield [action for way in ways for action in way.lower(resource)]
    yield [Action(Kind.RESTORE, f"restore {way}", "as it was found", way.put_back) for way in ways]


class _Way:
    def __init__(self, kind: api.Kind, found: Object, watches: Watches) -> None:
        self._kind, self._watches = kind, watches
        self._metadata, self._spec = found["metadata"], found["spec"]
        try:
            self._found: Object = dict(orjson.loads(annotation(found, FOUND) or ""))
        except (TypeError, ValueError):
            raise ServiceError(f"{self} has lost its annotation orgmarket/{FOUND}") from None

    def __str__(self) -> str:
        return f"{self._kind.name} {self._metadata['name']}"

    def lower(self, resource: str) -> Iterator[Action]:
        now, then = quotas_in(self._spec, resource), quotas_in(self._found, resource)
        low = {f: q._replace(nominal=min(q.nominal, then.get(f, Quota()).nominal)) for f, q in now.items()}
        if low != now:
            spec = self._spec | {
                "resourceGroups": with_quotas(self._spec["resourceGroups"], resource, low, (), {})
            }
            yield Action(
                Kind.LOWER, f"lower {self}", "it was found with less", partial(self._write, spec, {})
            )

    def put_back(self) -> None:
        rest = {field: value for field, value in self._spec.items() if field not in WRITTEN[self._kind]}
        self._write(rest | self._found, {CONNECTOR: None, FOUND: None})

    def _write(self, spec: Object, notes: dict[str, str | None]) -> None:
        changes = [*api.annotate(self._metadata, notes), {"op": "add", "path": "/spec", "value": spec}]
        self._metadata = self._watches.patch(self._kind, self._metadata, changes)["metadata"]
