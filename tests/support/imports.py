"""Runs `orgmarket import` on a table given as text."""

import json

from support.cli import invoke


class Imported:
    def __init__(self, folder, table, *options):
        if isinstance(table, str):
            (folder / "history.csv").write_text(table, encoding="utf-8")
            table = folder / "history.csv"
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
