"""The loop with a real broker and worker, on a scheduler that is only a dict."""

import urllib.error
import urllib.request
from collections import Counter
from contextlib import ExitStack, closing
from unittest.mock import Mock

import pytest

from orgmarket.ops.schedulers.connector.lease import Lease
from orgmarket.ops.schedulers.connector.monitor import serve
from orgmarket.ops.schedulers.connector.rounds import Hold
from orgmarket.schemas.errors import ServiceError
from support.cli import invoke
from support.connectors import Toy, connected
from support.service import Service, eventually

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("connector")]


@pytest.fixture(scope="module")
def market(broker, tmp_path_factory):
    with Service(broker.bootstrap, tmp_path_factory.mktemp("loop")) as service:
        service.session = 10
        service.create().worker(interval=1).ready()
        yield service


def more_passes(connector, count=3):
    target = connector.passes + count
    eventually(lambda: connector.passes >= target)


def get(server, path):
    client = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with client.open(f"http://127.0.0.1:{server.server_port}{path}") as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_a_failed_read_reports_nothing_and_a_frozen_market_moves_nothing(market):
    toy = Toy(a=8, b=8)
    with connected(toy, market, "held") as connector:
        server = serve(connector, ("127.0.0.1", 0))
        eventually(lambda: toy.quotas == {"a": 4, "b": 4}, why=market.logs)
        assert get(server, "/readyz")[0] == get(server, "/healthz")[0] == 200

        toy.fault, sent = "half an answer", connector.events
        more_passes(connector, 2)
        toy.demand = {"a": 0, "b": 8}
        more_passes(connector)
        assert (connector.events, toy.quotas) == (sent, {"a": 4, "b": 4})
        assert (get(server, "/readyz")[0], get(server, "/healthz")[0]) == (503, 200)
        holding = 'orgmarket_connector_holding{market="held",scheduler="toy",why="scheduler"} 1.0'
        assert holding in get(server, "/metrics")[1]
        server.shutdown()
        server.server_close()

        market.send({"type": "freeze", "set": True}, market="held")
        market.settle("held")
        toy.fault, toy.victims, toy.quotas = None, 1, {}
        eventually(lambda: connector.hold is Hold.frozen)
        more_passes(connector)
        assert (toy.quotas, toy.stopped) == ({}, [])
        market.send({"type": "freeze", "set": False}, market="held")
        eventually(lambda: toy.quotas == {"a": 0, "b": 8} and toy.stopped)


def test_a_removed_market_moves_nothing_and_is_not_made_anew(market):
    toy = Toy(a=8, b=8)
    with connected(toy, market, "gone") as connector:
        eventually(lambda: toy.quotas == {"a": 4, "b": 4}, why=market.logs)
        sent = connector.events
        done = invoke("remove", "gone", "--yes", *market.flags)
        assert done.returncode == 0, done.stderr
        toy.victims, toy.demand = 1, {"a": 2, "b": 8}
        more_passes(connector)
        assert connector.hold is Hold.removed

        # After a Kafka failure it starts from a checkpoint, which no longer has the market.
        feed = connector._feed
        feed.stated = Mock(side_effect=ServiceError("the broker has gone"))
        eventually(lambda: connector._feed not in (None, feed))
        more_passes(connector)
        assert (connector.hold, connector.events) == (Hold.removed, sent)
        assert (toy.quotas, toy.stopped) == ({"a": 4, "b": 4}, [])

        market.send({"type": "plan", "credits": 5}, market="gone")
        eventually(lambda: toy.quotas == {"a": 2, "b": 6}, why=market.logs)


def test_a_removal_holds_it_from_its_first_event_even_within_a_pass(market):
    def end(*topics):
        for topic in topics:
            market.send_raw(topic, b'{"type": "end", "market": "ends", "on": "%s"}' % topic.encode(), b"ends")

    toy = Toy(a=8, b=8)
    with connected(toy, market, "ends") as connector:
        eventually(lambda: toy.quotas == {"a": 4, "b": 4}, why=market.logs)

        def follow(turn):
            del toy.follow
            end("demand")
            toy.victims = 1
            return toy.follow(turn)

        toy.follow, sent = follow, connector.events
        eventually(lambda: connector.hold is Hold.removed)
        end("budget", "supply", "topology")
        more_passes(connector)
        assert (connector.events, toy.quotas, toy.stopped) == (sent, {"a": 4, "b": 4}, [])

        toy.demand = {"a": 2, "b": 8}
        market.send({"type": "node", "node": "top"}, market="ends")
        eventually(lambda: toy.quotas == {"a": 2, "b": 6}, why=market.logs)


def test_one_copy_acts_and_one_that_applies_goes_before_one_that_shows(market):
    shown, first, second = Toy(a=1), Toy(a=2), Toy(a=3)
    with connected(shown, market, "copies", applying=False) as dry, ExitStack() as later:
        eventually(lambda: dry.hands.standing)
        with connected(first, market, "copies"):
            eventually(lambda: first.quotas == {"a": 2})
            connector = later.enter_context(connected(second, market, "copies"))
            eventually(lambda: connector.hold is dry.hold is Hold.standby)
            tidied = second.tidied
            more_passes(connector)
            assert (second.quotas, second.tidied, market.granted("copies")) == ({}, tidied, {("a", "gpu"): 2})
        eventually(lambda: second.quotas == {"a": 3})
    assert shown.quotas == {} and shown.tidied == 0


def test_stops_are_bounded_in_each_round_across_a_restart_and_end_with_the_worker(service):
    service.session = 10
    worker, toy = service.create().worker(interval=0.3).ready(), Toy(a=8, b=8)
    with connected(toy, service, "m"):
        eventually(lambda: toy.quotas == {"a": 4, "b": 4}, why=service.logs)
        worker.stop()
        last = service.records("rounds", "m")[-1]["round"]
    # The last round still answers the cluster as it is, so its allowance can be used, but only once.
    toy.victims = 2
    for _ in range(2):
        with connected(toy, service, "m") as connector:
            eventually(lambda: connector.round >= last)
            more_passes(connector)
    assert list(Counter(toy.stopped).values()) == [3]

    with connected(toy, service, "m", most_stops=99) as connector:
        toy.victims = 0
        eventually(lambda: connector.round >= last)
        toy.demand = {"a": 1, "b": 8}
        eventually(lambda: connector.events)
        more_passes(connector, 1)
        toy.victims = 5
        more_passes(connector)
    assert (len(toy.stopped), toy.quotas) == (3, {"a": 4, "b": 4})


def test_input_that_no_round_has_seen_holds_it_at_once(service):
    service.session = 10
    worker, toy = service.create().worker(interval=0.3).ready(), Toy(a=8, b=8)
    with connected(toy, service, "m", poll=0.1) as connector:
        eventually(lambda: toy.quotas == {"a": 4, "b": 4}, why=service.logs)
        worker.stop()
        service.send({"type": "supply", "node": "top", "resource": "gpu", "set": 0})
        eventually(lambda: connector.hold is Hold.behind)
        service.send({"type": "freeze", "set": True})
        eventually(lambda: connector.hold is Hold.frozen)


def test_a_join_that_outlasts_a_poll_is_finished(service, monkeypatch):
    with closing(Lease(service.create().cluster, "m", True, 10)) as lease:
        eventually(lease.is_mine)
        coordinator = lease._consumer._coordinator
        join = coordinator._do_join_and_sync_async

        async def slowly():
            assignment = await join()
            await coordinator._manager._net.sleep(0.5)
            return assignment

        monkeypatch.setattr(coordinator, "_do_join_and_sync_async", slowly)
        coordinator._assignment_snapshot = {}  # As when the topic's metadata change.
        lease.is_mine()
        eventually(lease.is_mine, 20)
