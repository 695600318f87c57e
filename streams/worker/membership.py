"""Keeps aiokafka's consumer in its group, and with the brokers that the cluster has not given up.

Left alone it would stay with a coordinator or leader that has been replaced, for as long as that answers.
This uses private parts of aiokafka, which is pinned for it. All of it runs in the consumer's thread.
"""

import asyncio
import contextlib
import logging
import time
from typing import Any

from aiokafka.errors import KafkaError
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.structs import BrokerMetadata

from ...schemas.errors import ServiceError
from ..kafka import timeouts
from ..kafka.spans import Brokers

FETCH_WAIT = 0.1

# By name, since aiokafka wraps some of these in a plain KafkaError.
_LASTING = {
    "Authorization": "check this user's ACLs",
    "FencedInstance": "another worker has the same --instance-id",
    "InconsistentGroupProtocol": "something that is no worker has joined the workers' group",
    "InvalidSessionTimeout": "--session-timeout is outside the range that the broker allows",
}

log = logging.getLogger(__name__)


class Membership:
    def __init__(self, consumer: Any) -> None:
        """For a consumer that has started."""
        self.heard_at = 0.0
        """When the coordinator last took a heartbeat."""
        self._client, self._group, self._fetcher = consumer._client, consumer._coordinator, consumer._fetcher
        self._heartbeat, self._group._do_heartbeat = self._group._do_heartbeat, self._noted_heartbeat
        self._fetch, self._fetcher._proc_fetch_request = self._fetcher._proc_fetch_request, self._calm_fetch
        self._connect, self._client._get_conn = self._client._get_conn, self._bounded_connect

    async def check(self) -> None:
        """aiokafka stops talking to the group until its error has been taken, as a fetch would."""
        try:
            self._group.check_errors()
        except KafkaError as error:
            raise_if_lasting(error)
        for owner, task, routine in (
            (self._group, "_coordination_task", self._group._coordination_routine),
            (self._fetcher, "_fetch_task", self._fetcher._fetch_requests_routine),
            (self._client, "_sync_task", self._client._md_synchronizer),
        ):
            # Each ends for good at an error that it does not expect.
            if _failed(ended := getattr(owner, task)):
                log.warning("restarting a part of the consumer after %r", ended.exception())
                self._fetcher._pending_tasks -= {
                    each for each in self._fetcher._pending_tasks if _failed(each)
                }
                setattr(owner, task, asyncio.create_task(routine()))

    async def follow(self, brokers: Brokers) -> None:
        live, cluster = brokers.addresses, self._client.cluster
        if live != {each.nodeId: (each.host, each.port) for each in cluster.brokers()}:
            cluster._brokers = {node: BrokerMetadata(node, *address, None) for node, address in live.items()}
            self._client.force_metadata_update()
        for (node, _), line in list(self._client._conns.items()):
            if node not in live:
                line.close()
        if self._group.coordinator_id not in live:
            self._group.coordinator_dead()

    async def confirm(self) -> bool:
        group = self._group
        try:
            answer = await group._send_req(
                HeartbeatRequest(group.group_id, group.generation, group.member_id)
            )
        except KafkaError:
            return False
        return answer.error_code == 0

    async def leave(self) -> None:
        """So that another worker takes over at once. One with an --instance-id keeps its place."""
        for task in self._group._coordination_task, self._group._heartbeat_task:
            if task:
                task.cancel()
        await self._group._maybe_leave_group()

    async def _noted_heartbeat(self) -> bool:
        if is_taken := await self._heartbeat():
            self.heard_at = time.monotonic()
        return is_taken

    async def _calm_fetch(self, *args: Any) -> bool:
        """The embedded broker answers at once, as any does with an error. Asking again at once would spin."""
        started = time.monotonic()
        if not (has_news := await self._fetch(*args)) and time.monotonic() - started < FETCH_WAIT / 2:
            with contextlib.suppress(asyncio.CancelledError):  # As the fetch itself does.
                await asyncio.sleep(FETCH_WAIT)
        return has_news

    async def _bounded_connect(self, node: int, **options: Any) -> Any:
        """It connects to one broker at a time, so one that hangs would hold up the others."""
        try:
            async with asyncio.timeout(timeouts.CONNECT):
                return await self._connect(node, **options)
        except TimeoutError:
            return None


def _failed(task: asyncio.Task[Any]) -> bool:
    return task.done() and not task.cancelled() and bool(task.exception())


def raise_if_lasting(error: KafkaError) -> None:
    for sign, advice in _LASTING.items():
        if sign in repr(error):
            raise ServiceError(f"{error}: {advice}")
    if not error.retriable:
        log.warning("the consumer will try again after %r", error)
