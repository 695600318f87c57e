"""No container is run: Compose reads the file, and what it says is held against the files and commands."""

import json
import re
import subprocess
import sys
import tomllib
from importlib.resources import files
from pathlib import Path

import pytest
import yaml

from support import brokers
from support.cli import COMMAND
from support.paths import ROOT
from support.service import eventually

DOCKERFILE = (ROOT / "ops" / "Dockerfile").read_text()
PINNED = r"[\w/]+:v?\d+\.\d+\.\d+[\w-]*"


def compose(file, **env):
    # The package's own launcher exits 0 whatever Compose says.
    binary = files(pytest.importorskip("compose", reason="needs compose-go")) / "docker-compose"
    command = [binary, "--file", file, "--env-file", "/dev/null", "config", "--format", "json"]
    return subprocess.run(command, env=env, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def services():
    done = compose(ROOT / "docker-compose.yml")
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def mounted(service, path):
    """The file of ours that a container sees at this path."""
    (mount,) = (each for each in service["volumes"] if Path(path).is_relative_to(each["target"]))
    return Path(mount["source"]) / Path(path).relative_to(mount["target"])


def test_compose_refuses_a_broken_file(tmp_path):
    broken = (ROOT / "docker-compose.yml").read_text().replace("healthcheck:", "healthchek:", 1)
    (tmp_path / "compose.yml").write_text(broken)
    done = compose(tmp_path / "compose.yml")
    assert done.returncode and "healthchek" in done.stderr


def test_services_are_pinned_checked_and_on_loopback(services):
    assert set(services) == {"kafka", "worker", "company", "prometheus", "grafana"}
    assert services["kafka"]["image"] == brokers.IMAGE
    for service in services.values():
        assert "build" in service or re.fullmatch(PINNED, service["image"])
        assert service["healthcheck"]["test"]
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", []))


def test_data_is_in_volumes_and_our_files_are_read_only(services):
    mounts = [mount for service in services.values() for mount in service.get("volumes", [])]
    kept = {mount["target"] for mount in mounts if mount["type"] == "volume"}
    assert kept == {services["kafka"]["environment"]["KAFKA_LOG_DIRS"], "/prometheus", "/var/lib/grafana"}
    assert all(
        each["read_only"] and Path(each["source"]).is_dir() for each in mounts if each["type"] == "bind"
    )


def test_the_image_is_pinned_and_not_root():
    assert all(re.fullmatch(PINNED, image) for image in re.findall(r"^FROM (\S+)", DOCKERFILE, re.M))
    assert int(re.findall(r"^USER (\d+)", DOCKERFILE.rpartition("\nFROM ")[2], re.M)[-1]) > 0


def test_the_build_is_given_every_package():
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = [*project["tool"]["setuptools"]["package-dir"].values(), project["project"]["readme"]]
    assert {*needed, "pyproject.toml", "constraints.txt"} <= set(allowed)


def test_each_service_finds_the_next(services):
    listeners = services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    for name in "worker", "company":
        assert f"INSIDE://{services[name]['environment']['ORGMARKET_BOOTSTRAP']}" in listeners

    config = yaml.safe_load(mounted(services["prometheus"], "/etc/prometheus/prometheus.yml").read_text())
    port = int(re.search(r"ORGMARKET_HTTP=0\.0\.0\.0:(\d+)", DOCKERFILE)[1])
    assert config["scrape_configs"][0]["static_configs"] == [{"targets": [f"worker:{port}"]}]
    assert services["worker"]["ports"][0]["target"] == port

    grafana = services["grafana"]
    (source,), (provider,) = (
        yaml.safe_load(mounted(grafana, f"/etc/grafana/provisioning/{file}").read_text())[key]
        for file, key in [
            ("datasources/prometheus.yml", "datasources"),
            ("dashboards/orgmarket.yml", "providers"),
        ]
    )
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0]['target']}"
    home = mounted(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert home in mounted(grafana, provider["options"]["path"]).iterdir()


def test_kafka_advertises_the_port_that_it_is_moved_to():
    kafka = json.loads(compose(ROOT / "docker-compose.yml", KAFKA_PORT="9999").stdout)["services"]["kafka"]
    assert kafka["ports"][0]["published"] == "9999"
    assert "://127.0.0.1:9999," in kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_our_commands_and_health_checks_work_as_written(services, service):
    """With this machine's addresses for the containers' ones."""

    def is_healthy(name):
        *program, script = services[name]["healthcheck"]["test"]
        assert program == ["CMD", "python", "-c"]
        script, count = re.subn(r'"[\w.]+:6066"', repr(worker.http), script)
        assert count == 1
        return not subprocess.run([sys.executable, "-c", script], capture_output=True, check=False).returncode

    worker = service.worker(env=services["worker"]["environment"])
    eventually(lambda: is_healthy("worker"), 120, service.logs)
    assert not is_healthy("company")
    subprocess.run([*COMMAND, *services["company"]["command"], *service.flags, "--steps", "0"], check=True)
    eventually(lambda: is_healthy("company"), why=service.logs)
    worker.stop()
    assert not is_healthy("worker")
