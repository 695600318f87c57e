"""The chart, through Helm itself."""

import json
import os
import subprocess

import yaml

from support.go_tools import CACHE, helm
from support.paths import ROOT

CHART = ROOT / "ops" / "helm"


def run_helm(*arguments, values=None):
    """With no cluster, and no settings but ours."""
    env = {"PATH": os.environ["PATH"], "HOME": str(CACHE / "home"), "KUBECONFIG": os.devnull}
    command = [helm(), *map(str, arguments), *(["--values", "-"] if values else [])]
    return subprocess.run(
        command, input=json.dumps(values), env=env, capture_output=True, text=True, check=False
    )


def render(values=None, release="orgmarket", chart=CHART):
    """The objects by kind and name."""
    done = run_helm("template", release, chart, "--namespace", "shares", values=values)
    assert done.returncode == 0, done.stderr
    found = [
        each for each in yaml.load_all(done.stdout, getattr(yaml, "CSafeLoader", yaml.SafeLoader)) if each
    ]
    named = {(each["kind"], each["metadata"]["name"]): each for each in found}
    assert len(named) == len(found)
    return named


def connector_rules(**connector):
    return render({"connector": connector})["ClusterRole", "orgmarket-connector.shares"]["rules"]


def rights(rules):
    return {
        (verb, group, resource)
        for rule in rules
        for verb in rule["verbs"]
        for group in rule["apiGroups"]
        for resource in rule["resources"]
    }
