"""`connect kueue` and a worker as the chart starts them, on real Kueue and a real broker."""

import json
import signal

import pytest
import yaml

from support.cli import COMMAND, invoke
from support.helm import render
from support.kueue_market import org_chart
from support.service import Worker, eventually

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("kueue")]


def metric(pod, name, label=""):
    lines = pod.get("/metrics")[1].splitlines()
    (line,) = (each for each in lines if each.startswith(f"orgmarket_connector_{name}{{") and label in each)
    return float(line.split()[-1])


@pytest.fixture
def pods(service, tmp_path):
    """Starts a container's command with its environment, less what only a pod has."""

    def start(values, component, *flags):
        template = render(values)["Deployment", f"orgmarket-{component}"]["spec"]["template"]
        (container,) = template["spec"]["containers"]
        env = {each["name"]: each["value"] for each in container["env"] if each["name"] != "NUMBA_CACHE_DIR"}
        command = [*COMMAND, *container["args"], "--session-timeout", service.session, *flags]
        service.workers.append(Worker(command, tmp_path / f"{component}-{len(service.workers)}.log", env))
        started = service.workers[-1].ready()
        assert started.get(container["livenessProbe"]["httpGet"]["path"])[0] == 200
        return started

    return start


def test_from_nothing_to_apply(acme, role, service, pods, tmp_path):
    def values(apply):
        kafka = {"bootstrap": service.bootstrap, "prefix": service.prefix}
        return {
            "kafka": kafka,
            "worker": {"interval": 0.5},
            "connector": {"market": acme.market, "apply": apply},
        }

    def connector(user, apply):
        return pods(values(apply), "connector", "--kubeconfig", user.kubeconfig, "--poll", 0.5)

    def reaches(expected):
        eventually(lambda: acme.running() == expected, 120, lambda: f"{acme.running()}\n{service.logs()}")

    def stands(pod, why, change):
        """While it holds back, a change in the cluster moves no quota and stops no job."""
        eventually(lambda: metric(pod, "holding", why), why=lambda: pod.log)
        before = second_user.writes, acme.running()
        events = metric(pod, "events_total")
        change()
        eventually(lambda: metric(pod, "events_total") > events)
        passes = metric(pod, "passes_total")
        eventually(lambda: metric(pod, "passes_total") > passes + 1)
        assert (second_user.writes, acme.running()) == before

    nodes = acme.node("us", 4), acme.node("eu", 4)
    acme.submit("a", times=8)
    worker = pods(values(False), "worker")
    shown = connector(reader := role(apply=False), apply=False)
    shown.says("has no org chart")
    (tmp_path / "market.json").write_text(json.dumps(org_chart(acme.market, {"a": 1, "b": 3}, ["us", "eu"])))
    assert invoke("send", tmp_path / "market.json", *service.flags).returncode == 0
    shown.says(f"would create ClusterQueue {acme.named('a')}")
    assert service.granted(acme.market) == {("a", "gpu"): 8} and reader.writes == 0
    assert shown.stop() == 0

    first = connector(first_user := role(), apply=True)
    reaches({"a": 8})
    second = connector(second_user := role(), apply=True)
    second.says("another copy is in charge")
    acme.submit("b", times=8)
    reaches({"a": 2, "b": 6})
    assert acme.evictions() == 6 and first_user.writes and not second_user.writes

    first.stop(signal.SIGKILL)
    acme.set_ready(nodes[0], "Unknown")
    reaches({"a": 1, "b": 3})
    assert service.granted(acme.market) == {("a", "gpu"): 1, ("b", "gpu"): 3}
    eventually(lambda: all(each["spec"]["active"] for each in acme.workloads().values()))
    assert 'scheduler="kueue"' in second.get("/metrics")[1]

    assert invoke("freeze", acme.market, *service.flags).returncode == 0
    stands(second, "frozen", lambda: acme.set_ready(nodes[0], "True"))
    assert invoke("thaw", acme.market, *service.flags).returncode == 0
    reaches({"a": 2, "b": 6})

    eventually(lambda: service.settle(acme.market) and metric(second, "following"))
    worker.stop(signal.SIGKILL)
    stands(second, "stale", lambda: acme.set_ready(nodes[1], "False"))


def test_it_logs_in_by_the_plugin_of_the_environments_kubeconfig(acme, role, monkeypatch):
    acme.node("us", 4)
    file = role(apply=False).kubeconfig
    config = yaml.safe_load(file.read_text())
    version, answer = "client.authentication.k8s.io/v1", json.dumps({"status": config["users"][0]["user"]})
    config["users"][0]["user"] = {"exec": {"apiVersion": version, "command": "echo", "args": [answer]}}
    file.write_text(yaml.safe_dump(config))
    monkeypatch.setenv("KUBECONFIG", str(file))
    done = invoke("connect", "kueue", "--snapshot")
    assert [row["quantity"] for row in json.loads(done.stdout)["supply"]] == [4]
