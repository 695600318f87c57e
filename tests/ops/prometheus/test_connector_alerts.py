import re
import shutil
import subprocess

import pytest
import yaml

from orgmarket.ops.schedulers.connector.loop import Connector, Settings
from orgmarket.ops.schedulers.connector.monitor import Metrics
from orgmarket.streams.kafka.cluster import Cluster
from support.connectors import Toy
from support.paths import ROOT

FOLDER = ROOT / "ops" / "prometheus"
RULES = yaml.safe_load((FOLDER / "connector-alerts.yml").read_text())["groups"][0]["rules"]
PAGE = (ROOT / "docs" / "reference" / "connect.md").read_text()


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_each_alert_fires_and_keeps_silent():
    command = ["promtool", "test", "rules", "connector-alerts.test.yml"]
    done = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    tests = yaml.safe_load((FOLDER / command[-1]).read_text())["tests"]
    tested = {(case["alertname"], "exp_alerts" in case) for test in tests for case in test["alert_rule_test"]}
    assert tested == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}


def test_the_page_explains_each_alert_and_metric():
    assert re.findall(r"^### (Orgmarket\w+)$", PAGE, re.M) == [rule["alert"] for rule in RULES]
    connector = Connector(Toy(), Settings(Cluster("127.0.0.1:1"), "m", False, 1, None, 1, 1))
    for family in Metrics(connector).collect():
        assert f"`{family.name.removeprefix('orgmarket_connector_')}" in PAGE
