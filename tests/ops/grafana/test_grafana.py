"""The dashboards' and the alerts' queries, on a real Prometheus that scrapes a real worker."""

import json
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.parse
import urllib.request

import pytest
import yaml

from orgmarket.ops.demo.embedded import HOST, running, wait_for_port
from orgmarket.ops.schedulers.connector.monitor import serve
from support.cli import COMMAND
from support.connectors import Toy, connected
from support.paths import ROOT
from support.ports import own_port
from support.service import Service, eventually

OPS = ROOT / "ops"
DASHBOARDS = OPS / "grafana" / "dashboards"

pytestmark = pytest.mark.xdist_group("prometheus")


class Prometheus:
    def __init__(self, address, service):
        self.address, self.service = address, service

    def api(self, path, **fields):
        url = f"http://{self.address}/api/v1/{path}?{urllib.parse.urlencode(fields)}"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
                return json.load(answer)["data"]
        except urllib.error.HTTPError as error:
            assert error.code == 503, f"{fields}: {error.read()}"  # It is still starting.
            return {"result": []}

    def series(self, query):
        """The labels of each result that is a number."""
        results = self.api("query", query=query)["result"]
        return [each["metric"] for each in results if each["value"][1] not in ("NaN", "+Inf", "-Inf")]

    def wait_for(self, query):
        return eventually(lambda: self.series(query), why=lambda: f"{query}\n{self.service.logs()}")


@pytest.fixture(scope="module")
def prometheus(broker, tmp_path_factory):
    if not shutil.which("prometheus"):
        pytest.skip("needs prometheus")
    folder, port = tmp_path_factory.mktemp("prometheus"), own_port()
    with Service(broker.bootstrap, folder) as service:
        worker = service.create().worker()
        config = yaml.safe_load((OPS / "prometheus" / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(OPS / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [worker.http]}]
        http = HOST, own_port()
        config["scrape_configs"].append(
            {"job_name": "connector", "static_configs": [{"targets": [f"{HOST}:{http[1]}"]}]}
        )
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        server = [
            "prometheus",
            f"--config.file={folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address={HOST}:{port}",
        ]
        with (
            running(server, folder / "prometheus.log") as process,
            running([*COMMAND, "simulate", *service.flags, "--interval", "0.3"], folder / "company.log"),
            connected(Toy(a=8), service, "toy", poll=2) as connector,
        ):
            metrics = serve(connector, http)
            wait_for_port(port, process)
            worker.ready()
            prometheus = Prometheus(f"{HOST}:{port}", service)
            prometheus.wait_for("count(orgmarket_market_granted > 0) == 5")
            yield prometheus
            metrics.shutdown()


def filled(query, values):
    return re.sub(r"\$(\w+)", lambda name: values[name[1]], query)


def test_the_dashboards_are_current(tmp_path):
    subprocess.run([sys.executable, OPS / "grafana" / "generate.py", tmp_path], check=True)
    fresh, committed = (
        {path.name: path.read_text() for path in at.iterdir()} for at in (tmp_path, DASHBOARDS)
    )
    assert fresh == committed, "run `make generated`"


@pytest.mark.parametrize("name", ["market", "engine"])
def test_every_query_returns_data(prometheus, name):
    board, values = json.loads((DASHBOARDS / f"{name}.json").read_text()), {}
    for variable in board["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            options = [labels[label] for labels in prometheus.wait_for(filled(series, values))]
            values[variable["name"]] = variable.get("allValue") or min(options)

    panels = [panel for panel in board["panels"] if panel["type"] != "row"]
    assert len(panels) > 10
    for panel in panels:
        assert panel["targets"]
        for target in panel["targets"]:
            own = {"market": "toy"} if "orgmarket_connector_" in target["expr"] else {}
            lines = prometheus.wait_for(filled(target["expr"], values | own))
            legend = re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))
            names = {tuple(labels[label] for label in legend) for labels in lines}
            assert len(names) == len(lines), f"{panel['title']}: two lines have the same legend"


def test_every_series_that_an_alert_reads_is_served(prometheus):
    rules = [rule for group in prometheus.api("rules")["groups"] for rule in group["rules"]]
    assert rules
    for rule in rules:
        for selector in re.findall(r"\b(?:orgmarket_\w+|up)\b(?:{[^}]*})?", rule["query"]):
            prometheus.wait_for(selector)
        prometheus.series(rule["query"])


def test_the_first_reject_is_counted_and_raises_its_alert(prometheus):
    prometheus.service.send_raw("demand", b"no JSON")
    (counted,) = prometheus.wait_for("increase(orgmarket_rejects_total[5m]) > 0")
    assert (counted["topic"], counted["reason"]) == ("demand", "message_must_be_json")
    firing = prometheus.wait_for('ALERTS{alertstate="firing", alertname="OrgmarketEventsRejected"}')
    assert [(alert["topic"], alert["reason"]) for alert in firing] == [("demand", "message_must_be_json")]
