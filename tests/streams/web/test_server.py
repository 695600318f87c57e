import asyncio
import json
import re
import threading

import pytest
from prometheus_client import Gauge

from orgmarket.schemas.errors import ServiceError
from orgmarket.streams.web import server
from orgmarket.streams.web.api import Api
from support.paths import ROOT


def test_metrics_are_rendered_while_the_loop_answers(worker):
    rendering, answered = threading.Event(), threading.Event()
    gauge = Gauge("slow", "Waits.", registry=worker.metrics.registry)
    gauge.set_function(lambda: rendering.set() or answered.wait(30))

    def ask_for_health():
        if rendering.wait(30) and worker.request("/healthz").status == 200:
            answered.set()

    threading.Thread(target=ask_for_health).start()
    response = worker.request("/metrics")
    assert b"slow 1.0" in response.body
    assert response.headers["Content-Type"].startswith("text/plain; version=")


def test_a_troubled_worker_is_alive_but_not_ready(worker):
    assert worker.request("/readyz").status == 200
    worker.problems = ["compiling kernels"]
    response = worker.request("/readyz")
    assert (response.status, json.loads(response.body)["troubles"]) == (503, ["compiling kernels"])
    assert worker.request("/healthz").status == 200


@pytest.mark.parametrize("path", ["/", "/api/markets", "/metrics"])
def test_it_is_read_only(worker, path):
    for method in "POST", "PUT", "DELETE", "OPTIONS":
        response = worker.request(path, method)
        assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")
    response = worker.request(path, "HEAD")
    assert (response.status, response.body) == (200, b"")


def test_on_loopback_only_probes_answer_to_other_hosts(worker):
    for host in "localhost", "LOCALHOST:8080", "localhost.:1", "127.0.0.1:6066", "[::1]:6066":
        assert worker.request("/", Host=host).status == 200, host
    for host in "other.test", "localhost.other.test", "127.0.0.1.other.test:80", "[::2]", "":
        statuses = [
            worker.request(path, Host=host).status for path in ("/", "/api/markets", "/static/dom.js")
        ]
        assert statuses == [403] * 3, host
    for path in "/metrics", "/healthz", "/readyz":
        assert worker.request(path, Host="other.test").status == 200


def test_off_loopback_any_host_is_answered(worker, monkeypatch):
    worker.stop()
    monkeypatch.setattr(server, "is_loopback", lambda _: False)
    worker.start()
    assert worker.request("/", Host="market.other.test").status == 200


def test_only_the_pages_own_files_are_served(worker):
    assert worker.request("/static/page.js").headers["Content-Type"].startswith("text/javascript")
    for path in "/static/", "/static/../server.py", "/static/%2e%2e/server.py", "/api/nothing":
        response = worker.request(path)
        assert response.status == 404
        assert "there is nothing at" in json.loads(response.body)["error"]


def test_every_answer_forbids_other_origins_and_inline_code(worker):
    for path in "/", "/api/tree", "/nothing":
        policy = worker.request(path).headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert not re.search(r"unsafe|\*|http|data:", policy)


def test_a_port_in_use_is_named(worker):
    with pytest.raises(ServiceError, match=f":{worker.settings.http[1]}: .*choose another --http"):
        asyncio.run_coroutine_threadsafe(server.serving(worker).__aenter__(), worker.loop).result(30)


def test_the_manual_lists_every_route(worker):
    manual = (ROOT / "docs" / "guides" / "live-page.md").read_text()
    assert set(re.findall(r"`(/api/\w+)", manual)) == {route.path for route in Api(worker).routes()}
