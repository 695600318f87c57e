"""Programs that Go builds on demand, into .cache. `python -m support.go_tools` builds them ahead."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

CACHE = Path(__file__).parents[2] / ".cache" / "go"
BED = Path(__file__).parent / "kueue_bed"
HELM = "helm.sh/helm/v4/cmd/helm@v4.3.2"


def has_go():
    return shutil.which("go") is not None


def _go(*arguments, **env):
    command = ["go", *map(str, arguments)]
    return subprocess.run(command, cwd=BED, env=os.environ | env, stdout=subprocess.PIPE, check=True).stdout


def _built(name, recipe, build):
    folder = CACHE / f"{name}-{hashlib.sha256(recipe).hexdigest()[:12]}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            for old in CACHE.glob(f"{name}-*"):
                shutil.rmtree(old)
            build(CACHE / f"{name}-draft")
            (CACHE / f"{name}-draft").rename(folder)
    return folder / name


def helm():
    return _built("helm", HELM.encode(), lambda folder: _go("install", HELM, GOBIN=str(folder)))


def kueue_bed():
    sources = b"".join(file.read_bytes() for file in sorted(BED.iterdir()))
    return _built("bed", sources, lambda folder: _go("build", "-o", folder / "bed", "."))


def kueue_source():
    """The bed installs Kueue's own CRDs and webhooks from there."""
    _go("mod", "download", "sigs.k8s.io/kueue")
    return _go("list", "-m", "-f", "{{.Dir}}", "sigs.k8s.io/kueue").decode().strip()


if __name__ == "__main__":
    print(kueue_bed(), helm(), sep="\n")
