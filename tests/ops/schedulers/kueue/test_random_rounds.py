"""Seeded rounds on real Kueue, with an auditor that sees every admission."""

import json
import random
import threading
from collections import Counter

import pytest

from support.kueue import holds, path, reserved
from support.kueue_market import org_chart
from support.service import eventually

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("kueue")]

TEAMS, IN_LAB = ["a", "b", "x", "y"], {"x", "y"}
ROUNDS = 50


class Auditor:
    """Follows the server's own order of events, and checks each admission against the chips."""

    def __init__(self, acme):
        self.shared, self.lab = Counter(), Counter()
        self.admissions, self.faults, self._held, self._ended = 0, [], {}, set()
        request = acme.bed.http.build_request("GET", path("Workload"), params={"watch": 1}, timeout=None)
        self._answer = acme.bed.http.send(request, stream=True)
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self):
        try:
            for event in map(json.loads, self._answer.iter_lines()):
                self._take(event["object"], event["type"] == "DELETED")
        except Exception as error:
            self.faults.append(error)

    def _take(self, workload, is_gone):
        key = workload["metadata"]["namespace"], workload["metadata"]["name"]
        # An admission that was on its way can overwrite Finished, although the job is over.
        if is_gone or holds(workload, "Finished"):
            self._ended.add(key)
        is_leaving = key in self._ended or not workload["spec"]["active"] or holds(workload, "Evicted")
        before, self._held[key] = self._held.get(key), Counter() if is_leaving else reserved(workload)
        for flavor in self._held[key] if not before else ():
            self.admissions += 1
            site = flavor.partition(".")[2]
            total = sum(chips[flavor] for chips in self._held.values())
            outside = sum(chips[flavor] for (team, _), chips in self._held.items() if team not in IN_LAB)
            if total > self.shared[site] + self.lab[site] or outside > self.shared[site]:
                self.faults.append((key, site, total, outside, dict(self.shared)))


def test_every_usable_grant_is_met_and_nothing_is_oversubscribed(acme, connect):
    rng, auditor = random.Random(1), Auditor(acme)
    nodes = {acme.node(site, 4): site for site in ("us", "us", "eu", "eu")}
    acme.node("us", 4, {"holder": "lab"})
    up, auditor.lab["us"] = set(nodes), 4
    chart = org_chart(
        acme.market, dict.fromkeys(["lab", *TEAMS], 1), ["us", "eu"], dict.fromkeys(IN_LAB, "lab")
    )
    market = connect(chart, holder_label="holder")
    jobs, checked, blocked = {}, 0, 0

    def change():
        for _ in range(rng.randint(1, 4)):
            team, site = rng.choice(TEAMS), rng.choice([None, None, None, "us", "eu"])
            gpus, pods = rng.choice([(1, 1), (1, 1), (2, 1), (1, 3), (2, 2), (2, 3)])
            jobs[acme.submit(team, gpus, pods, site)] = team, site or "gpu", gpus * pods
        while sum(size for *_, size in jobs.values()) > rng.choice([16, 36, 36, 36, 48]):
            job = rng.choice(sorted(jobs))
            eventually(lambda job=job: job in acme.workloads())
            acme.finish(jobs.pop(job)[0], job)
        market.send(type="shares", node=rng.choice(["lab", *TEAMS]), set=rng.choice([1, 1, 2, 5]))
        if rng.random() < 0.3:
            up.symmetric_difference_update([node := rng.choice(sorted(nodes))])
            acme.set_ready(node, str(node in up))

    def is_heard():
        demand, reading = Counter(), market.read()
        for team, bid, size in jobs.values():
            demand[team, bid] += size
        shared = {site: chips for (node, site), chips in reading.supply.items() if node == "acme"}
        return reading.demand == demand and Counter(shared) == supply

    def faults():
        workloads, used, on_site = acme.workloads(), Counter(), Counter()
        for job, (team, bid, size) in jobs.items():
            for flavor in reserved(workloads[job]):
                used.update({(team, bid): size, team: size})
                on_site[flavor.partition(".")[2]] += size
        grants = {(team, g.resource): g.granted for team, rows in market.allocations.items() for g in rows}
        reported = {jobs[job] for job in jobs if any(job in text for text in market.blocked)}
        owed = [
            job
            for job, (team, bid, size) in jobs.items()
            if not reserved(workloads[job])
            and used[team, bid] + size <= grants[team, bid]
            and used[team] + size <= market.granted[team]
            and (team, bid, size) not in reported
        ]
        leaving = [job for job in jobs if reserved(workloads[job]) and holds(workloads[job], "Evicted")]
        return [*owed, *leaving, *(on_site - supply - auditor.lab)]

    for _ in range(ROUNDS):
        change()
        supply = Counter({site: 4 * sum(nodes[node] == site for node in up) for site in ("us", "eu")})
        auditor.shared |= supply
        eventually(is_heard, why=lambda: market.reading)
        market.until(lambda: not faults(), lambda: (faults(), jobs, acme.running(True)))
        # Until the quotas had followed a loss, Kueue could not know of it.
        auditor.shared = supply
        checked, blocked = checked + len(market.granted), blocked + len(market.blocked)
        assert not auditor.faults
    assert auditor.admissions > ROUNDS and blocked < checked / 10
    assert all(each["spec"]["active"] for each in acme.workloads().values())
