"""The network layer under every kafka-python client that we open.

kafka-python asks one broker who leads, and believes it for minutes. Here several are asked (leaders.py says
why), and the line to a broker that the cluster has given up is cut, so that nothing waits for it. This uses
private parts of kafka-python, which is pinned for it.
"""

# The stubs that come with pyright describe an older kafka-python.
# pyright: reportAttributeAccessIssue=false, reportIncompatibleMethodOverride=false

import contextlib
import copy
import time
from typing import Any

from kafka.errors import KafkaConnectionError, KafkaError, KafkaTimeoutError
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.consumer import FetchRequest
from kafka.protocol.metadata import MetadataRequest
from kafka.protocol.producer import EndTxnRequest

from . import leaders, timeouts
from .stale_aborts import EMBEDDED_CLUSTER_ID


class Unconfirmed(KafkaTimeoutError):
    """Some broker answered, but what it says may be out of date."""

    def __str__(self) -> str:
        return self.args[0]


class _Connections(KafkaConnectionManager):
    def send(self, request: Any, node_id: Any = None, request_timeout_ms: Any = None) -> Any:
        if isinstance(request, MetadataRequest):
            return self.call_soon(self._survey, request)
        answer = super().send(request, node_id, request_timeout_ms)
        if isinstance(request, EndTxnRequest):
            return _never_again(answer)
        if isinstance(request, FetchRequest) and self.cluster.cluster_id == EMBEDDED_CLUSTER_ID:
            return self.call_soon(self._hold_if_empty, answer, request.max_wait_ms / 1000)
        return answer

    async def _do_bootstrap(self, deadline: Any) -> bool:
        while True:
            try:
                self.cluster.update_metadata(await self._survey(self.cluster.metadata_request()))
            except KafkaError as error:
                if self.closed or (deadline and time.monotonic() > deadline - 0.1):
                    raise (
                        error if isinstance(error, Unconfirmed) else KafkaTimeoutError("no answer")
                    ) from None
                await self._net.sleep(0.1)
            else:
                self.cluster.start_refresh_loop()
                return True

    async def _survey(self, request: Any) -> Any:
        deadline = time.monotonic() + timeouts.SURVEY
        if known := self.cluster.brokers():
            first = sorted(broker.node_id for broker in known)[:3]
            if answer := await self._ask_around(request, set(first), deadline):
                return answer
            deadline = time.monotonic() + timeouts.SURVEY
        # Every broker that we know may have gone, or moved.
        seed = await self._ask_bootstrap_servers(request, deadline)
        self.cluster._brokers = {broker.node_id: broker for broker in seed.brokers}
        deadline = time.monotonic() + timeouts.SURVEY
        if answer := await self._ask_around(request, leaders.witnesses(seed), deadline):
            return answer
        addresses = ", ".join(f"{broker.host}:{broker.port}" for broker in seed.brokers)
        raise Unconfirmed(f"no broker answers at the addresses that the cluster advertises: {addresses}")

    async def _ask_around(self, request: Any, first: set[int], deadline: float) -> Any:
        """None if nobody answers."""
        asked, wanted, answers = {}, first, {}
        while True:
            asked |= {broker: self._ask(request, broker) for broker in wanted - asked.keys()}
            news = [broker for broker in _answered(asked) if broker not in answers]
            if news:
                answers |= {broker: asked[broker].value for broker in news}
                best = leaders.newest(answers)
                # Where the client looks for a broker that its metadata do not list.
                self.cluster._coordinator_brokers |= {broker.node_id: broker for broker in best.brokers}
                if leaders.is_confirmed(best, set(answers)):
                    self._hang_up_on_all_but(leaders.listed(best))
                    return best
                wanted = leaders.witnesses(best)
            elif not await self._any_ends(asked, deadline):
                break
        if answers:
            heard = ", ".join(map(str, sorted(answers)))
            raise Unconfirmed(f"too few brokers answer (only {heard}) to tell who leads")
        return None

    async def _ask_bootstrap_servers(self, request: Any, deadline: float) -> Any:
        asked = {each.node_id: self._ask(request, each.node_id) for each in self.cluster.bootstrap_brokers()}
        for server, future in asked.items():
            future.add_both(lambda _, server=server: self._net.call_soon(lambda: self.close(server)))
        while not (servers := _answered(asked)):
            if not await self._any_ends(asked, deadline):
                raise KafkaConnectionError("no broker answers")
        return asked[servers[0]].value

    def _ask(self, request: Any, name: int | str) -> Future:
        line, broker = self._conns.get(name), self.cluster.broker_metadata(name)
        if line and line.in_flight_requests and isinstance(name, int):
            name = f"spare-{name}"  # Not behind a fetch that waits, or a write that hangs.
            self.cluster._coordinator_brokers[name] = type(broker)(name, broker.host, broker.port, None)
        try:
            # A copy, since sending sets its version, and brokers differ during an upgrade.
            return self.get_connection(name, refresh_metadata_on_err=False).send_request(copy.copy(request))
        except KafkaError as error:
            return Future().failure(error)

    async def _any_ends(self, asked: dict[Any, Future], deadline: float) -> bool:
        ended, waiting = Future(), [future for future in asked.values() if not future.is_done]
        for future in waiting:
            future.add_both(lambda _: ended.is_done or ended.success(True))
        try:
            return bool(waiting) and await self.wait_for(ended, max(deadline - time.monotonic(), 0) * 1000)
        except KafkaTimeoutError:
            return False

    def _hang_up_on_all_but(self, brokers: set[int]) -> None:
        for name, line in list(self._conns.items()):
            if not self.cluster.is_bootstrap(name) and int(str(name).rpartition("-")[2]) not in brokers:
                line.close(KafkaConnectionError(f"the cluster has given up broker {name}"))

    async def _hold_if_empty(self, answer: Any, seconds: float) -> Any:
        """The embedded broker answers a fetch at once, and a client that asks again at once would spin."""
        response = await answer
        if not any(partition.records for topic in response.responses for partition in topic.partitions):
            await self._net.sleep(seconds)
        return response


def _answered(asked: dict[Any, Future]) -> list[Any]:
    return [name for name, future in asked.items() if future.succeeded() and future.value.brokers]


def _never_again(answer: Future) -> Future:
    """A commit whose answer is lost is not sent again: the first could arrive late, and end the next one."""
    outcome = Future()
    answer.add_callback(outcome.success)
    answer.add_errback(lambda error: outcome.failure(KafkaError(f"the commit is in doubt: {error}")))
    return outcome


class _Loop(NetworkSelector):
    def poll(self, timeout_ms: Any = None, future: Any = None) -> None:
        """Once its own thread has stopped, a caller would run the loop beside the one that closes it."""
        if self._stop:
            raise KafkaConnectionError("the client is closed")
        super().poll(timeout_ms, future)


class Network(KafkaNetClient):
    """For a client's `kafka_client` option."""

    def __init__(self, **configs: Any) -> None:
        selector = _Loop(**configs)
        super().__init__(selector, _Connections(selector, **configs))
        self.cluster.config["allow_auto_create_topics"] = False

    def await_ready(self, node_id: Any, timeout_ms: int = 30_000) -> bool:
        """If this raises, the producer forgets the request that it had for its coordinator."""
        try:
            return super().await_ready(node_id, timeout_ms)
        except KafkaConnectionError:
            return False

    def close(self, node_id: Any = None) -> None:
        if node_id is None:
            self._net.stop()  # Or sockets would be closed under the thread that uses them.
        super().close(node_id)


def commit_transaction(producer: Any, seconds: float) -> None:
    """The producer's own waits without end."""
    result = producer._transaction_manager.begin_commit()
    producer._sender.wakeup()
    if not result.wait(timeouts.ms(seconds)):
        raise KafkaTimeoutError(f"the commit is in doubt: no answer in {seconds:g} s")


def abandon(producer: Any) -> None:
    """Its own `close` gives up at records that are still unsent, and leaves a thread that goes on trying."""
    producer._sender.force_close()
    with contextlib.suppress(KafkaError):
        producer.close(timeout=0)


def ask(client: Any, requests: list[tuple[Any, int | None]]) -> list[Any]:
    """Sends them all at once, each to its broker, through a consumer or an admin client."""

    async def exchange() -> list[Any]:
        futures = [client._manager.send(request, broker) for request, broker in requests]
        return [await future for future in futures]

    return client._manager.run(exchange)
