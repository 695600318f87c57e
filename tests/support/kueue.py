"""A real API server with Kueue's own scheduler, on loopback. It has no kubelet, so no pod ever runs."""

import itertools
import json
import shutil
import socket
import subprocess
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml

from orgmarket.ops.schedulers.kueue.login import log_in
from support.go_tools import kueue_bed, kueue_source
from support.helm import rights
from support.ports import own_port
from support.service import eventually

GPU = "nvidia.com/gpu"
_GROUPS = {"Node": "api/v1", "Namespace": "api/v1", "Job": "apis/batch/v1"}
_numbers = itertools.count(1)


def path(kind, name="", namespace=""):
    group = _GROUPS.get(kind, "apis/kueue.x-k8s.io/v1beta2")
    return "/".join(filter(None, [group, namespace and f"namespaces/{namespace}", f"{kind.lower()}s", name]))


def _four_ports():
    for _ in range(100):
        first = own_port()
        for _ in range(3):
            own_port()
        try:
            with ExitStack() as held:
                for port in range(first, first + 4):
                    held.enter_context(socket.create_server(("127.0.0.1", port)))
        except OSError:
            continue
        return first
    raise OSError("no four free ports in a row")


class Bed:
    """Its own requests are the administrator's."""

    def __init__(self, folder, qps=50):
        self.folder, self._qps = Path(folder), qps
        self.kubeconfig, self._port = self.folder / "kubeconfig", None

    def __enter__(self):
        (self.folder / "roles").mkdir(exist_ok=True)
        self._port = self._port or _four_ports()
        command = [kueue_bed(), "-dir", self.folder, "-kueue", kueue_source(), "-qps", self._qps]
        with (self.folder / "bed.log").open("wb") as log:
            command += ["-port", self._port]
            self._process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=log)
        if not self._process.stdout.readline().startswith(b"ready"):
            self._process.kill()
            raise RuntimeError((self.folder / "bed.log").read_text()[-3000:])
        self.http = log_in(self.kubeconfig)
        return self

    def __exit__(self, *_):
        self.http.close()
        self._process.kill()
        self._process.communicate()

    @contextmanager
    def down(self):
        """The API server and Kueue are killed. They come back empty, as from an old backup."""
        self.__exit__()
        shutil.rmtree(self.folder / "etcd")
        try:
            yield
        finally:
            self.__enter__()

    def request(self, method, url, **options):
        answer = self.http.request(method, url, **options)
        assert answer.is_success, answer.text
        return answer.json()

    def get(self, kind, name, namespace=""):
        answer = self.http.get(path(kind, name, namespace))
        return None if answer.status_code == 404 else answer.raise_for_status().json()

    def list(self, kind):
        return self.request("GET", path(kind))["items"]

    def create(self, kind, name, namespace="", labels=None, **fields):
        version = _GROUPS.get(kind, "apis/kueue.x-k8s.io/v1beta2").partition("/")[2]
        body = {"apiVersion": version, "kind": kind, "metadata": {"name": name, "labels": labels or {}}}
        return self.request("POST", path(kind, "", namespace), json=body | fields)

    def merge(self, kind, name, change, namespace="", part=""):
        media = {"Content-Type": "application/merge-patch+json"}
        return self.request("PATCH", path(kind, name, namespace) + part, json=change, headers=media)

    def delete(self, kind, name, namespace=""):
        self.request("DELETE", path(kind, name, namespace))

    def apply(self, manifests, manager="kubectl"):
        """One after the other, as `kubectl apply --server-side --force-conflicts` does."""
        options = {"params": {"fieldManager": manager, "force": "true"}}
        options["headers"] = {"Content-Type": "application/apply-patch+yaml"}
        for text in manifests.split("---\n"):
            if each := yaml.safe_load(text):
                url = path(each["kind"], each["metadata"]["name"], each["metadata"].get("namespace", ""))
                self.request("PATCH", url, content=text, **options)


class Role:
    """A user with the rules of a ClusterRole. kueue_bed/roles.go has the other side."""

    def __init__(self, bed, rules):
        self._bed, self.rights, name = bed, rights(rules), f"role{next(_numbers)}"
        self._file = bed.folder / "roles" / name
        self._file.with_suffix(".json").write_text(json.dumps(rules))
        self._file.with_suffix(".log").touch()
        config = yaml.safe_load(bed.kubeconfig.read_text())
        config["users"][0]["user"] = {"token": f"role:{name}"}
        self.kubeconfig = self._file.with_suffix(".kubeconfig")
        self.kubeconfig.write_text(yaml.safe_dump(config))

    @property
    def requests(self):
        """By verb, group and resource, refused ones too."""
        return Counter(tuple(line.split(",")) for line in self._file.with_suffix(".log").read_text().split())

    @property
    def writes(self):
        return sum(count for (verb, *_), count in self.requests.items() if verb not in ("list", "watch"))

    @contextmanager
    def throttled(self, expire_watches=False):
        self._file.with_suffix(".throttle").touch()
        try:
            yield
        finally:
            if expire_watches:
                version = self._bed.request("GET", path("Node"))["metadata"]["resourceVersion"]
                self._file.with_suffix(".expired").write_text(version)
            self._file.with_suffix(".throttle").unlink()


def holds(workload, condition):
    conditions = workload.get("status", {}).get("conditions", ())
    return any((each["type"], each["status"]) == (condition, "True") for each in conditions)


def reserved(workload):
    """The GPUs that it holds, by flavor."""
    chips = Counter()
    if holds(workload, "QuotaReserved") and not holds(workload, "Finished"):
        for pod_set in workload["status"]["admission"]["podSetAssignments"]:
            chips[pod_set["flavors"].get(GPU)] += int(pod_set["resourceUsage"].get(GPU, 0))
    return +chips


class Company:
    """One market's Nodes, queues and Jobs on a bed, under the names that orgmarket gives by default."""

    def __init__(self, bed):
        self.bed, self.market = bed, f"m{next(_numbers)}"
        self._teams = set()

    def named(self, name):
        return f"{self.market}.{name}"

    def node(self, site, gpus, labels=None):
        name = self.named(f"node{next(_numbers)}")
        status = {"allocatable": {GPU: str(gpus)}, "conditions": [{"type": "Ready", "status": "True"}]}
        self.bed.create(
            "Node", name, labels={"orgmarket/flavor": self.named(site)} | (labels or {}), status=status
        )
        return name

    def set_ready(self, node, status):
        self.bed.merge(
            "Node", node, {"status": {"conditions": [{"type": "Ready", "status": status}]}}, part="/status"
        )

    def team(self, team, local_queue=True):
        if not self.bed.get("Namespace", team):
            self.bed.create("Namespace", team)
        if local_queue and not self.bed.get("LocalQueue", self.named(team), team):
            self.bed.create("LocalQueue", self.named(team), team, spec={"clusterQueue": self.named(team)})
        self._teams.add(team)

    def submit(self, team, gpus=1, pods=1, site=None, queue=None, pod=None, times=1):
        """Returns the last Job's name."""
        if team not in self._teams:
            self.team(team)
        container = {"name": "main", "image": "train", "resources": {"limits": {GPU: gpus, "cpu": 1}}}
        spec = {"restartPolicy": "Never", "containers": [container]} | (pod or {})
        spec |= {"nodeSelector": {"orgmarket/flavor": self.named(site)}} if site else {}
        labels = {"kueue.x-k8s.io/queue-name": queue or self.named(team)}
        for _ in range(times):
            name = f"{self.market}-job{next(_numbers):04}"
            job = {"parallelism": pods, "completions": pods, "template": {"spec": spec}}
            self.bed.create("Job", name, team, labels, spec=job)
        return name

    def set_status(self, team, job, **status):
        self.bed.merge("Job", job, {"status": status}, team, "/status")

    def finish(self, team, job):
        self.set_status(team, job, active=0, conditions=[{"type": "Complete", "status": "True"}])

    def workloads(self):
        """By Job."""
        found = {each["metadata"]["ownerReferences"][0]["name"]: each for each in self.bed.list("Workload")}
        return {job: each for job, each in found.items() if job.startswith(f"{self.market}-")}

    def running(self, by_site=False):
        """The reserved GPUs by team, or by team and site."""
        total = Counter()
        for workload in self.workloads().values():
            team = workload["metadata"]["namespace"]
            for flavor, chips in reserved(workload).items():
                total[(team, flavor.partition(".")[2]) if by_site else team] += chips
        return dict(total)

    def evictions(self):
        stats = (each.get("status", {}).get("schedulingStats", {}) for each in self.workloads().values())
        return sum(row["count"] for each in stats for row in each.get("evictions", ()))

    def is_refused(self, job):
        """Whether Kueue has tried the Job, or one just like it, and left it waiting. It may admit either."""

        def is_like(other):
            return all(other["spec"][key] == own["spec"][key] for key in ("queueName", "podSets"))

        workloads = self.workloads()
        if not (own := workloads.get(job)):
            return False
        return any(
            (each["type"], each.get("reason")) == ("QuotaReserved", "Pending")
            for other in filter(is_like, workloads.values())
            for each in other.get("status", {}).get("conditions", ())
        )

    def reaches(self, expected, by_site=False):
        eventually(lambda: self.running(by_site) == expected, 90, lambda: self.running(True))

    def quotas(self, team):
        """By site, without the zeros."""
        flavors = self.bed.get("ClusterQueue", self.named(team))["spec"]["resourceGroups"][0]["flavors"]
        rows = (
            (flavor["name"], row) for flavor in flavors for row in flavor["resources"] if row["name"] == GPU
        )
        return dict(+Counter({name.partition(".")[2]: int(row["nominalQuota"]) for name, row in rows}))

    def close(self):
        """The bed collects no garbage, and Kueue may make a Workload for a Job that has just gone."""

        def sweep():
            kinds = "Job", "Workload", "LocalQueue", "ClusterQueue", "Cohort", "Node"
            left = [(kind, each["metadata"]) for kind in kinds for each in self.bed.list(kind)]
            for kind, metadata in left:
                self.bed.http.delete(path(kind, metadata["name"], metadata.get("namespace", "")))
            return not left

        eventually(sweep)
