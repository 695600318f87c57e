"""Kueue for the connector's loop."""

import time
from functools import partial

from ....schemas.errors import InputError, ServiceError
from ...files.wording import listed
from ..connector.adapter import Action, Adapter, Batches, Kind, Reading, Turn
from ..connector.stated import Stated
from .api import Api
from .cluster import Watches
from .eviction import reactivate
from .follow import Following
from .objects import annotation
from .outline import outline_of
from .restore import restoring
from .snapshot import snapshot
from .survey import Options, Survey, survey

_SETTLING_SECONDS = 5


class Kueue(Adapter):
    scheduler = "kueue"

    def __init__(self, api: Api, market: str | None, options: Options) -> None:
        self._market, self._options = market, options
        self._watches = Watches(api, options.settings.resource)
        self._survey: Survey | None = None
        self._absent: set[str] = set()
        self._not_ours: set[str] = set()
        """Queues that another has made. If one goes, that was meant."""

    def read(self, stated: Stated | None) -> Reading:
        cluster, options = self._watches.read(), self._options
        if stated is None:
            return snapshot(cluster, self._market, options)
        found = self._survey = survey(cluster, outline_of(stated, options.scale), options)
        queues = found.names.queue
        existing = set(queues.values()) & cluster.queues.keys()
        self._not_ours -= existing
        self._not_ours |= {name for name in existing if not annotation(cluster.queues[name], "market")}
        self._absent = {
            team
            for team, name in queues.items()
            if name not in existing and (name in self._not_ours or not options.create_queues)
        }
        if self._absent:
            names = listed(sorted(queues[team] for team in self._absent))
            found.warnings.append(f"these ClusterQueues do not exist, so their grants are lent: {names}")
        return found.reading(options.scale)

    def follow(self, turn: Turn) -> Batches:
        def following() -> Following:
            assert self._survey
            return Following(self._survey, turn, self._options, self._watches, self._absent)

        # A borrower can take the chips that were freed for a paused queue, and would be evicted again.
        deadline = time.monotonic() + _SETTLING_SECONDS * turn.applying
        try:
            while (plan := following()).would_interrupt and time.monotonic() < deadline:
                time.sleep(0.2)
                self.read(turn.stated)
            yield from plan.batches()
        except InputError as error:
            raise ServiceError(str(error)) from None

    def restore(self) -> Batches:
        cluster = self._watches.read()
        yield from self.tidy()
        yield from restoring(cluster, self._market, self._options.settings.resource, self._watches)

    def tidy(self) -> Batches:
        try:
            workloads = self._watches.workloads.read(patience=5).values()
        except ServiceError:
            return  # The pass has said why.
        reason = "its eviction was cut short"
        yield [
            Action(
                Kind.RESTORE, f"activate Workload {each}", reason, partial(reactivate, self._watches, each)
            )
            for each in workloads
            if each.evicted_by is not None and self._market in (None, each.evicted_by)
        ]

    def close(self) -> None:
        self._watches.close()
