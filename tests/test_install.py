"""The product as a user gets it: installed outside the checkout, with nothing of ours on the path."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from support.paths import ROOT

SOURCES = "orgmarket", "schemas", "engine", "streams", "ops"

pytestmark = [pytest.mark.xdist_group("install"), pytest.mark.server]


def call(*command, cwd=None, compiles=False):
    env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "GIT_"))}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True, timeout=600, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling kernels") == compiles
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed or not, as a repository of its own."""
    folder = tmp_path_factory.mktemp("repository")
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, folder)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "."],
    ):
        call("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", folder, repository)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_module_and_data_file(repository, wheel):
    wanted = {
        str(Path("orgmarket", file.relative_to(repository))).replace("orgmarket/orgmarket/", "orgmarket/")
        for name in SOURCES
        for file in (repository / name).rglob("*.*")
        if file.suffix == ".py" or not {"grafana", "helm", "prometheus"} & set(file.parts)
    }
    assert wanted == {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}


def test_it_runs_from_a_git_url_and_then_with_the_extras_of_the_wheel(repository, wheel, tmp_path):
    call(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, command = (tmp_path / "venv" / "bin" / name for name in ("pip", "orgmarket"))
    install = pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt"

    call(*install, f"orgmarket @ git+file://localhost{repository}")
    result = call(command, "clear", ROOT / "tests/cases/curve.json", "--json", cwd=tmp_path, compiles=True)
    assert json.loads(result)["prices"][0]["price"] == pytest.approx(4)
    rounds = call(command, "replay", ROOT / "tests/fixtures/v1/events.jsonl", "--json", cwd=tmp_path)
    assert len(rounds.splitlines()) == 4
    assert "kind: ClusterQueue" in call(
        command, "export", "kueue", ROOT / "tests/cases/curve.json", cwd=tmp_path
    )
    refused = subprocess.run([command, "demo"], capture_output=True, text=True, cwd=tmp_path, check=False)
    assert refused.returncode == 1 and '".[demo]"' in refused.stderr
    arguments = [command, "connect", "kueue", "--snapshot", "--kubeconfig", tmp_path / "none"]
    refused = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert refused.returncode == 1 and '".[kueue]"' in refused.stderr

    call(*install, f"{wheel}[demo,kueue]")
    refused = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert refused.returncode == 2 and "none not found" in refused.stderr
    shown = call(command, "demo", "--rounds", 3, "--interval", 0.5, cwd=tmp_path)
    prices = {line.split()[1] for line in shown.splitlines() if line.startswith("h100/global")}
    assert "Live page: http://127.0.0.1:" in shown and shown.count("Round ") == 3 and len(prices) > 1
