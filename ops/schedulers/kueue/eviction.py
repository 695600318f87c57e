"""Evicts a Workload by the one way that Kueue offers: deactivate it, and activate it again.

The first write also marks it, so any later connector can finish what a killed one began.
"""

from contextlib import suppress

from ....schemas.errors import ServiceError
from .api import WORKLOAD, Refused, annotate
from .cluster import Watches
from .objects import Object
from .workloads import EVICTED_BY, Workload

_PATIENCE = 15


def evict(watches: Watches, workload: Workload, market: str) -> None:
    def has_left(now: Workload | None) -> bool:
        return now is None or now.is_evicted or now.queue is None

    with suppress(_Gone):
        metadata = _set_active(watches, workload.metadata, evicted_by=market)
        # Once Kueue has said Evicted it sees that through, so there is no need to wait for the pods.
        seen = watches.workloads.wait((metadata["namespace"], metadata["name"]), has_left, _PATIENCE)
        _set_active(watches, metadata, evicted_by=None)
        if not has_left(seen):
            raise ServiceError(f"Kueue has not evicted it in {_PATIENCE} s")


def reactivate(watches: Watches, workload: Workload) -> None:
    with suppress(_Gone):
        _set_active(watches, workload.metadata, evicted_by=None)


class _Gone(Exception):
    pass


def _set_active(watches: Watches, metadata: Object, evicted_by: str | None) -> Object:
    active = {"op": "add", "path": "/spec/active", "value": evicted_by is None}
    changes = [*annotate(metadata, {EVICTED_BY: evicted_by}), active]
    try:
        return watches.patch(WORKLOAD, metadata, changes)["metadata"]
    except Refused as error:
        raise _Gone if error.code == 404 else error from None
