"""Runs `orgmarket import` on a table given as text."""

import json
from collections import Counter
from datetime import datetime

from support.cli import documents, invoke


class Imported:
    def __init__(self, folder, table, *options):
        if isinstance(table, str):
            (folder / "history.csv").write_text(table, encoding="utf-8")
            table = folder / "history.csv"
        self._folder = folder
        done = invoke("import", table, *options)
        self.code, self.report = done.returncode, done.stderr
        self.events = [json.loads(line) for line in done.stdout.splitlines()]

    def of(self, kind, *fields):
        assert self.code == 0, self.report
        found = [
            tuple(event.get(field) for field in fields) for event in self.events if event["type"] == kind
        ]
        return [values[0] for values in found] if len(fields) == 1 else found

    @property
    def demand(self):
        """As "10:00 vision gpu 4"."""
        changes = self.of("demand", "time", "node", "resource", "set")
        return [
            f"{time[11:16]} {node} {resource} {cap}".removesuffix(".0")
            for time, node, resource, cap in changes
        ]

    @property
    def refusal(self):
        assert (self.code, self.events) == (2, []), self.report
        return self.report

    @property
    def log(self):
        assert self.code == 0, self.report
        path = self._folder / "imported.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in self.events))
        return path

    def rounds(self, *options):
        """What each team is granted in each round of a replay, leaving out those with nothing."""
        granted = []
        for round in documents("replay", self.log, "--json", "--interval", 3600, *options):
            totals = Counter()
            for bid in round["allocations"]:
                totals[bid["node"]] += bid["granted"]
            granted.append(dict(+totals))
        return granted

    def gpu_hours(self, team):
        """Of the team's demand, up to the end of the log."""
        changes = self.of("demand", "time", "node", "resource", "set")
        last, caps, seconds = datetime.fromisoformat(changes[-1][0]), {}, 0
        for time, node, resource, cap in changes:
            if node == team:
                seconds += (cap - caps.get(resource, 0)) * (
                    last - datetime.fromisoformat(time)
                ).total_seconds()
                caps[resource] = cap
        return seconds / 3600
