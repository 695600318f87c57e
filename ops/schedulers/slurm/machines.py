"""Slurm's nodes, from `sinfo`. Here they are machines, since a market has nodes of its own."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache

from ....schemas.errors import ServiceError, shorten
from .commands import table
from .jobs import count_gpus

UNTYPED = "gpu"
"""The resource of GPUs that have no type, and of jobs that name none."""

_COLUMNS = (
    "NodeList PartitionName Available OverSubscribe StateComplete Gres GresUsed CPUsState Memory AllocMem"
)
# A machine that is powered_down to save energy comes up when a job needs it.
_LOST = re.compile("(?<!_)down|drain|fail|maint|future|inval|error")
_SILENT = re.compile(r"unknown|not_responding|no_respond|\*")


@dataclass
class Machine:
    name: str
    gpus: Counter[str]
    used: Counter[str]
    cpus: int
    idle_cpus: int
    idle_memory: int
    features: frozenset[str]
    state: str
    partitions: set[str] = field(default_factory=set)
    open_partitions: set[str] = field(default_factory=set)
    exclusive_partitions: set[str] = field(default_factory=set)
    """Those that give each job whole machines."""

    @property
    def is_healthy(self) -> bool:
        """One that is silent still counts until Slurm marks it down, as all are after some restarts."""
        return bool(self.open_partitions) and not _LOST.search(self.state)

    @property
    def is_booting(self) -> bool:
        """It is silent, and Slurm gives it jobs all the same."""
        return "powering_up" in self.state

    @property
    def takes_jobs(self) -> bool:
        return self.is_healthy and (self.is_booting or not _SILENT.search(self.state))

    @property
    def is_reserved(self) -> bool:
        return "reserved" in self.state


def read_machines() -> dict[str, Machine]:
    machines: dict[str, Machine] = {}
    for row in table(["sinfo", "--Node"], [*_COLUMNS.split(), "Features"]):
        name, partition = row["NodeList"], row["PartitionName"]
        try:
            machine = machines[name] = machines.get(name) or _machine(row)
        except ValueError as error:
            raise ServiceError(f"sinfo's line for {shorten(name)} cannot be read: {error}") from None
        machine.partitions.add(partition)
        if row["Available"] in ("up", "drain"):  # A draining partition still starts the jobs that it has.
            machine.open_partitions.add(partition)
        if row["OverSubscribe"] == "EXCLUSIVE":
            machine.exclusive_partitions.add(partition)
    if not any(machine.gpus for machine in machines.values()):
        raise ServiceError("sinfo shows no node with GPUs")
    return machines


def _machine(row: dict[str, str]) -> Machine:
    busy, _, _, cpus = map(int, row["CPUsState"].split("/"))
    return Machine(
        row["NodeList"],
        gpus_in(row["Gres"]),
        gpus_in(row["GresUsed"]),
        cpus,
        cpus - busy,
        int(row["Memory"]) - int(row["AllocMem"] or 0),
        frozenset(row["Features"].split(",")),
        row["StateComplete"].lower(),
    )


def gpus_in(gres: str) -> Counter[str]:
    """Unlike in a job's TRES, an untyped count does not include the typed ones."""
    gpus = Counter[str]()
    for entry in re.sub(r"\([^)]*\)", "", gres.replace(":(null)", "")).split(","):
        if "no_consume" not in entry:
            gpus.update({kind or UNTYPED: count for kind, count in count_gpus(entry)})
    return gpus


@lru_cache(maxsize=10_000)
def hosts_in(hostlist: str) -> tuple[str, ...]:
    """From a1,gpu[01-03,07] or rack[1-2]n[1-4]."""
    hosts: list[str] = []
    for pattern in re.findall(r"(?:[^,\[]|\[[^\]]*\])+", hostlist):
        parts = re.split(r"\[([^\]]*)\]", pattern)
        options = [_numbers(part) if index % 2 else [part] for index, part in enumerate(parts)]
        hosts += map("".join, itertools.product(*options))
    return tuple(hosts)


def _numbers(ranges: str) -> list[str]:
    spans = (span.partition("-") for span in ranges.split(","))
    return [f"{n:0{len(low)}}" for low, _, high in spans for n in range(int(low), int(high or low) + 1)]
