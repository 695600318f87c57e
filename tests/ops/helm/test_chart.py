"""The chart as Helm renders it. tests/ops/schedulers/kueue runs its commands, under its rights."""

import json
import shutil
import subprocess
import tomllib

import pytest
import yaml
from lightkube import codecs

from orgmarket.streams.kafka.access import Access
from support.go_tools import has_go
from support.helm import CHART, connector_rules, render, rights, run_helm
from support.paths import ROOT

pytestmark = [
    pytest.mark.scheduler,
    pytest.mark.xdist_group("kueue"),
    pytest.mark.skipif(not has_go(), reason="needs Go, to build Helm"),
]

EVERYTHING = {
    "image": {"repository": "example.com/orgmarket", "tag": "7", "pullSecrets": ["pull"]},
    "kafka": {"tls": {"caSecret": "ca", "clientSecret": "client"}, "sasl": {"secret": "login"}},
    "worker": {"priorityClassName": "high", "env": [{"name": "ORGMARKET_MARGIN", "value": "0.5"}]},
    "connector": {"apply": True, "createLocalQueues": True, "kafka": {"sasl": {"secret": "its-own"}}},
    "serviceMonitor": {"enabled": True, "labels": {"release": "ours"}},
    "alerts": {"enabled": True},
}


@pytest.fixture(scope="module")
def everything():
    return render(EVERYTHING)


def of_kind(objects, kind):
    return [each for (its_kind, _), each in objects.items() if its_kind == kind]


def pod(objects, component):
    return objects["Deployment", f"orgmarket-{component}"]["spec"]["template"]


@pytest.mark.parametrize("values", [None, EVERYTHING, {"connector": {"enabled": False}}])
def test_it_lints_and_has_only_fields_that_kubernetes_knows(values):
    done = run_helm("lint", "--strict", CHART, values=values)
    assert done.returncode == 0, done.stdout
    for each in render(values).values():
        if "coreos" not in each["apiVersion"]:
            assert codecs.from_dict(each).to_dict() == each


def test_its_version_is_the_packages():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


@pytest.mark.parametrize("component", ["worker", "connector"])
def test_pods_are_restricted_probed_and_have_a_standby(everything, component):
    spec = pod(everything, component)["spec"]
    assert everything["Deployment", f"orgmarket-{component}"]["spec"]["replicas"] == 2
    assert spec["securityContext"]["runAsNonRoot"] and not spec["enableServiceLinks"]
    assert f"USER {spec['securityContext']['runAsUser']}:" in (ROOT / "ops" / "Dockerfile").read_text()
    assert spec["automountServiceAccountToken"] == (component == "connector")
    locked = {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }
    assert [each["securityContext"] for each in spec["initContainers"] + spec["containers"]] == [locked] * 2
    probes = [spec["containers"][0][f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")]
    assert probes == ["/healthz", "/readyz"]


def test_each_component_mounts_its_own_secrets(everything):
    def secrets(component):
        sources = pod(everything, component)["spec"]["volumes"][1]["projected"]["sources"]
        return [source["secret"]["name"] for source in sources]

    assert (secrets("worker"), secrets("connector")) == (
        ["ca", "client", "login"],
        ["ca", "client", "its-own"],
    )
    assert not of_kind(everything, "Secret")


@pytest.mark.parametrize(
    ("kafka", "protocol"),
    [
        ({}, "PLAINTEXT"),
        ({"tls": {"enabled": True}}, "SSL"),
        ({"tls": {"clientSecret": "client"}}, "SSL"),
        ({"sasl": {"secret": "login"}}, "SASL_PLAINTEXT"),
        (EVERYTHING["kafka"], "SASL_SSL"),
    ],
)
def test_the_worker_takes_the_settings_and_finds_their_files(kafka, protocol, tmp_path, monkeypatch):
    spec = pod(render({"kafka": kafka}), "worker")["spec"]
    (container,) = spec["containers"]
    for source in spec["volumes"][-1].get("projected", {}).get("sources", ()):
        for item in source["secret"]["items"]:
            (tmp_path / item["path"]).touch()
    for each in container["env"]:
        value = each.get("value", "from a Secret")
        monkeypatch.setenv(
            each["name"], value.replace(container["volumeMounts"][-1]["mountPath"], str(tmp_path))
        )
    access = Access.from_environment()
    files = {access.ssl_cafile, access.ssl_certfile, access.ssl_keyfile, access.sasl_password_file} - {None}
    assert (access.security_protocol, files) == (protocol, set(tmp_path.iterdir()))
    assert bool(access.sasl_username) == ("SASL" in protocol)


def test_the_page_is_not_exposed():
    objects = render()
    assert {kind for kind, _ in objects}.isdisjoint({"Ingress", "HTTPRoute"})
    assert [each["spec"]["clusterIP"] for each in of_kind(objects, "Service")] == ["None", "None"]
    policy = objects["NetworkPolicy", "orgmarket"]["spec"]
    assert (
        policy["podSelector"]["matchLabels"].items() <= pod(objects, "worker")["metadata"]["labels"].items()
    )
    assert "monitoring" in json.dumps(policy["ingress"])
    assert "ingress" not in render({"networkPolicy": {"from": []}})["NetworkPolicy", "orgmarket"]["spec"]


def test_without_apply_it_has_no_right_to_write():
    assert {verb for verb, *_ in rights(connector_rules())} == {"list", "watch"}
    assert "--apply" not in pod(render(), "connector")["spec"]["containers"][0]["args"]
    for_git = rights(connector_rules(apply=True, createQueues=False, createFlavors=False))
    assert {resource for verb, _, resource in for_git if verb == "create"} == {"cohorts"}


@pytest.mark.parametrize("release", ["orgmarket", "gpu.shares", "r" * 53])
def test_prometheus_finds_both_under_jobs_that_the_alerts_match(release):
    objects = render(EVERYTHING, release)
    (monitor,) = of_kind(objects, "ServiceMonitor")
    for service, deployment in zip(of_kind(objects, "Service"), of_kind(objects, "Deployment"), strict=True):
        name = service["metadata"]["name"]
        assert name.startswith("orgmarket") and len(name) <= 63 and "." not in name
        assert monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
        assert (
            service["spec"]["selector"].items()
            <= deployment["spec"]["template"]["metadata"]["labels"].items()
        )
        assert monitor["spec"]["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]


def test_a_package_has_the_alerts_and_dashboards_of_the_tree(tmp_path):
    assert run_helm("package", CHART, "--destination", tmp_path).returncode == 0
    objects = render(EVERYTHING, chart=next(tmp_path.glob("*.tgz")))
    files = [
        file for file in sorted((ROOT / "ops" / "prometheus").glob("*.yml")) if ".test." not in file.name
    ]
    groups = [group for file in files for group in yaml.safe_load(file.read_text()).get("groups", ())]
    assert groups and objects["PrometheusRule", "orgmarket"]["spec"]["groups"] == groups

    shipped = {
        name: json.loads(text)
        for each in of_kind(objects, "ConfigMap")
        for name, text in each["data"].items()
    }
    dashboards = (ROOT / "ops" / "grafana" / "dashboards").iterdir()
    assert shipped == {f"orgmarket-{file.name}": json.loads(file.read_text()) for file in dashboards}


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_prometheus_takes_the_rules(everything, tmp_path):
    (tmp_path / "rules.yml").write_text(yaml.safe_dump(everything["PrometheusRule", "orgmarket"]["spec"]))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yml"], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"connector": {"aply": True}}, "aply"),
        ({"connector": {"apply": "false"}}, "apply"),
        ({"connector": {"args": ["--apply"]}}, "set connector.apply"),
        ({"kafka": {"sasl": {"mechanism": "GSSAPI"}}}, "mechanism"),
        ({"kafka": {"bootstrap": ""}}, "bootstrap"),
    ],
)
def test_wrong_values_are_refused(values, cause):
    done = run_helm("template", CHART, values=values)
    assert done.returncode and cause in done.stderr
