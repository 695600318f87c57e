"""The jobs that have GPUs or wait for them, from `squeue`."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from ....schemas.errors import ServiceError, shorten
from .commands import run, table
from .jobs import Phase, Tasks, count_gpus, gpus_needed, is_demand, phase_of, read_tasks, shares_a_gpu
from .machines import UNTYPED, hosts_in

_REQUESTS = "tres-per-job", "tres-per-node", "tres-per-task", "tres-per-socket"
_COLUMNS = (
    "JobID ArrayJobID ArrayTaskID HetJobID Account UserName State Reason StartTime EligibleTime PriorityLong "
    "Requeue BatchFlag RestartCnt Partition NodeList ReqNodes NumNodes OverSubscribe Reservation Feature "
    "Nice tres-alloc"
)
_MEGABYTES = {"K": 2**-10, "": 1, "M": 1, "G": 2**10, "T": 2**20, "P": 2**30}
_REQUEUE_DELAY = 130
_NO_SUCH_JOB = "Invalid job id"
# Any other reason is a limit, a licence or a reservation, which more chips would not lift.
_FOR_CHIPS = re.compile(
    r"(?:None|Resources|Priority|AssocGrpGRES|BeginTime|Cleaning|SchedDefer|NodeDown|Nodes[ _]required.*|)"
)

_Row = dict[str, str]


class Shape(NamedTuple):
    """What a job needs of machines, beside its number of GPUs."""

    partitions: frozenset[str]
    machines: int
    """The least."""
    per_machine: int
    """GPUs, or 0 if they may be spread."""
    per_task: int
    cpus: int
    memory: int
    is_exclusive: bool
    is_reserved: bool
    features: str
    required: tuple[str, ...]


class Queued(NamedTuple):
    id: str
    """As commands take it: 85, or 85_4 for a task of an array."""
    account: str
    user: str
    state: str
    reason: str
    needs: dict[str, int]
    """GPUs by the resource that it asked for. A waiting --exclusive job may name none, and still get some."""
    has: dict[str, int]
    hosts: tuple[str, ...]
    since: int
    rank: tuple[int, int]
    requeues: bool
    """Its own flag."""
    refusal: str
    """Why it cannot be requeued, if so."""
    shape: Shape
    shares_gpus: bool
    nice: int = 0
    tasks: Sequence[str] = ()
    """The ids of those of an array's waiting tasks that could run. The job's is the first."""

    @property
    def copies(self) -> int:
        return len(self.tasks) or 1

    @property
    def array(self) -> str:
        """Its own id, unless it is a task of one."""
        return self.id.partition("_")[0]

    @property
    def is_running(self) -> bool:
        return phase_of(self.state) is Phase.RUNNING

    @property
    def waits_for_chips(self) -> bool:
        return not self.is_running and waits_for_chips(self.reason)


def waits_for_chips(reason: str) -> bool:
    return _FOR_CHIPS.fullmatch(reason) is not None


def read_queue() -> list[Queued]:
    """Those that are demand, if they turn out to need GPUs."""
    # Without --array, squeue folds requeued and held tasks into their array's line, and drops its %N.
    records: dict[str, _Row] = {}
    tasks = defaultdict[str, list[str]](list)
    for row in table(["squeue", "--array"], [*_COLUMNS.split(), *_REQUESTS]):
        records.setdefault(row["JobID"], row)  # Tasks that have never started share one.
        tasks[row["JobID"]].append(f"{row['ArrayJobID']}_{row['ArrayTaskID']}")
    try:
        return list(_demand(records.values(), tasks))
    except ValueError as error:
        raise ServiceError(f"squeue's answer cannot be read: {error}") from None


def _demand(rows: Collection[_Row], tasks: Mapping[str, Sequence[str]]) -> Iterator[Queued]:
    active, now = Counter[str](), time.time()

    def counts(row: _Row) -> bool:
        # A job that was requeued long ago may since have been given a later start by its user.
        just_requeued = row["RestartCnt"] != "0" and _time(row["EligibleTime"]) < now + _REQUEUE_DELAY
        return is_demand(row["State"], row["Reason"], was_requeued=just_requeued)

    def turn(row: _Row) -> tuple[bool, int]:
        return phase_of(row["State"]) is not Phase.RUNNING, int(row["ArrayTaskID"] or 0)

    throttle_of = _throttles(rows)
    for row in sorted(filter(counts, rows), key=turn):
        job, array = _job(row), row["ArrayJobID"]
        if not row["ArrayTaskID"]:
            yield job
            continue
        ids = tasks[row["JobID"]]
        count = (
            1 if job.is_running else Tasks((range(len(ids)),), throttle_of(array)).may_start(active[array])
        )
        active[array] += count
        if count:
            yield job._replace(id=ids[0], tasks=ids[:count])


def _throttles(rows: Collection[_Row]) -> Callable[[str], int | None]:
    """An array's %N. One call lists those that are not folded, and each of the others costs its own."""
    waiting = Counter(row["ArrayJobID"] for row in rows if row["ArrayTaskID"] and row["State"] == "PENDING")
    lines = table(["squeue", "--states=pending"], ["ArrayJobID", "ArrayTaskID"]) if waiting else ()
    lists = {line["ArrayJobID"]: line["ArrayTaskID"] for line in lines}

    @cache
    def throttle_of(array: str) -> int | None:
        tasks = lists.get(array, "")
        if "%" in tasks or (waiting[array] == 1 and tasks and not tasks.isdecimal()):
            return read_tasks(tasks).throttle
        shown = _show(array)
        throttle = re.match(r"JobId=\d+ ArrayJobId=\d+ ArrayTaskId=\S+ ArrayTaskThrottle=(\d+)", shown)
        return int(throttle[1]) or None if throttle else None

    return throttle_of


def _show(job: str) -> str:
    """Empty if Slurm has forgotten the job since it was listed."""
    try:
        return run("scontrol", "show", "job", job)
    except ServiceError as error:
        if _NO_SUCH_JOB not in str(error):
            raise
        return ""


def _job(row: _Row) -> Queued:
    tres = row["tres-alloc"]
    machines = int(row["NumNodes"].partition("-")[0] or 1)
    asked = {name: count_gpus(row[name]) for name in _REQUESTS}
    per_machine, per_task = (sum(n for _, n in asked[name]) for name in ("tres-per-node", "tres-per-task"))
    # `tres-alloc` has the number, but shows a running untyped job as typed, and no type that is not tracked.
    kinds = {kind for counts in asked.values() for kind, _ in counts}
    total = sum(count for _, count in count_gpus(tres))
    if len(kinds) > 1:
        needs = count_gpus(tres)
    else:
        kind = next(iter(kinds), "")
        needs = gpus_needed(f"gres/gpu{kind and ':'}{kind}={total}", tres)
    memory = re.search(r"(?:^|,)mem=([\d.]+)([KMGTP]?)", tres)
    cpus = re.search(r"(?:^|,)cpu=(\d+)", tres)
    shape = Shape(
        frozenset(row["Partition"].split(",")),
        machines,
        per_machine,
        per_task,
        int(cpus[1]) if cpus else 1,
        int(float(memory[1]) * _MEGABYTES[memory[2]]) if memory else 0,
        row["OverSubscribe"] in ("NO", "USER", "MCS"),
        bool(row["Reservation"]),
        row["Feature"],
        hosts_in(row["ReqNodes"]),
    )
    return Queued(
        row["JobID"],
        row["Account"],
        row["UserName"],
        row["State"],
        row["Reason"],
        {kind or UNTYPED: count for kind, count in needs},
        {kind or UNTYPED: count for kind, count in count_gpus(tres)},
        hosts_in(row["NodeList"]),
        _time(row["StartTime"]),
        (-int(row["PriorityLong"]), int(row["ArrayJobID"])),
        row["Requeue"] == "1",
        _refusal(row),
        shape,
        shares_a_gpu(",".join(row[name] for name in _REQUESTS)),
        int(row["Nice"] or 0),
    )


def _refusal(row: _Row) -> str:
    if row["BatchFlag"] == "0":
        return "is interactive"
    if row["HetJobID"] not in ("", "0"):
        return "is part of a heterogeneous job"
    return "" if row["Requeue"] == "1" else "has --no-requeue"


def _time(text: str) -> int:
    return int(text) if text.isdecimal() else 0


class Wishes(NamedTuple):
    """What `squeue` does not tell of a job."""

    most_machines: int | None = None
    excluded: tuple[str, ...] = ()


def read_wishes(job: str) -> Wishes:
    if not (text := _show(job)):
        return Wishes()
    machines = re.search(r"^ +NumNodes=\d+(?:-(\d+))? ", text, re.MULTILINE)
    excluded = re.search(r"^ +ReqNodeList=\S* ExcNodeList=(\S*)", text, re.MULTILINE)
    if not (machines and excluded):
        raise ServiceError(f"scontrol's account of job {job} cannot be read: {shorten(text)}")
    return Wishes(int(machines[1]) if machines[1] else None, hosts_in(excluded[1]))


class Status(NamedTuple):
    state: str
    reason: str
    since: int


def read_statuses(jobs: list[str]) -> dict[str, Status]:
    """Of these jobs as they are now. Those that have ended are missing."""
    columns = "JobArrayID", "State", "Reason", "StartTime"
    try:
        rows = list(table(["squeue", "--array", f"--jobs={','.join(jobs)}"], columns))
    except ServiceError as error:
        if _NO_SUCH_JOB not in str(error):
            raise
        rows = []
    return {row["JobArrayID"]: Status(row["State"], row["Reason"], _time(row["StartTime"])) for row in rows}
