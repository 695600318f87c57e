"""How Slurm writes a job: its GPUs, its array's tasks, its state and its reason for waiting.

The importer reads `sacct` by this code and the connector reads `squeue`. Bad text raises ValueError.
"""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from ....schemas.errors import shorten
from ...files.limits import MAX_JOB_GPUS
from ...importers.gpu_types import is_slice
from ...importers.states import Phase

GpuCounts = tuple[tuple[str, int], ...]
"""How many of each type, in lower case as Slurm keeps them, with "" for any type."""

# gres/gpu:a100=2 today; gpu:a100:2 and gpu:2 in the older GRES columns. gres/gpumem is no GPU.
_TRES = re.compile(r"gres/gpu(?::([^=]+))?=(.*)")
_GRES = re.compile(r"(?:gres[:/])?gpu(?::(?!\d+(?:\(|$))([^:]+))?(?::([^(]*))?(?:\(.*)?")
_SHARED = re.compile(r"(?:^|,)(?:gres[:/])?(?:shard|mps)(?:[:=][^,]*)?(?<![:=]0)(?:,|$)")
_JOB_ID = re.compile(r"([^_.]*)(?:_(\[[^\]]*\]?|[^.]*))?(?:\.(.*))?")
_TASK_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9})(?::([1-9]\d{0,8}))?)?")
_TASK_LIST = re.compile(r"([^%]*)(?:%(\d{0,9}))?")
_LAST_TASK = 4_000_000  # The highest index that Slurm allows.


@lru_cache(maxsize=10_000)
def count_gpus(tres: str) -> GpuCounts:
    """Slurm's untyped count includes the typed ones; here it is only what is left over."""
    counts: Counter[str] = Counter()
    for entry in tres.strip().lower().split(","):
        if gpu := _TRES.fullmatch(entry) or _GRES.fullmatch(entry):
            count = "1" if gpu[2] is None else gpu[2]
            if not re.fullmatch(r"[0-9]{1,9}", count) or int(count) > MAX_JOB_GPUS:
                raise ValueError(f"{shorten(entry)} is no count of GPUs")
            counts[gpu[1] or ""] += int(count)
        elif entry.endswith("+"):
            raise ValueError(f"{shorten(tres)} was cut short; run sacct with -P")
    counts[""] = counts.pop("", 0) - counts.total()
    return tuple((kind, count) for kind, count in counts.items() if count > 0)


def shares_a_gpu(tres: str) -> bool:
    """Whether there are shards or MPS, whose counts do not tell how much of a GPU they are."""
    return _SHARED.search(tres.strip().lower()) is not None


@lru_cache(maxsize=10_000)
def gpus_needed(requested: str, allocated: str) -> GpuCounts:
    """The types that a job asked for, in the number that it got if that is more, as with --exclusive."""
    asked, given = Counter(dict(count_gpus(requested))), Counter(dict(count_gpus(allocated)))
    total = max(asked.total(), given.total())
    takes_any = asked.pop("", 0) > 0
    # A request for any type stays one, unless a slice met it: then it took no whole GPU.
    needed = asked | Counter(
        {kind: n for kind, n in given.items() if kind and (is_slice(kind) or not takes_any)}
    )
    rest = next(iter(needed)) if len(needed) == 1 and not takes_any else ""
    return tuple((needed + Counter({rest: total - needed.total()})).items())


class Tasks(NamedTuple):
    """The tasks of an array that share one row, since none of them has started."""

    spans: tuple[range, ...]
    throttle: int | None = None
    """The most tasks of the whole array that may run at once."""
    is_cut: bool = False
    """Slurm cuts a long list short unless SLURM_BITSTR_LEN=0. Then there are more tasks than these."""

    @property
    def size(self) -> int:
        return sum(map(len, self.spans))

    def may_start(self, running: int = 0) -> int:
        """How many are demand, beside the tasks of the array that are running."""
        room = None if self.throttle is None else max(self.throttle - running, 0)
        if self.is_cut and (room is None or room > self.size):
            raise ValueError("its list of tasks is cut short; set SLURM_BITSTR_LEN=0")
        return self.size if room is None else min(self.size, room)


def read_tasks(text: str) -> Tasks:
    """From 4-99%8 or 1,3,10-20:2, with or without brackets."""
    text = text.strip()
    listed = _TASK_LIST.fullmatch(text.removeprefix("[").removesuffix("]").removesuffix("+"))
    parts = listed[1].split(",") if listed else [""]
    lost_its_end = text.startswith("[") and not text.endswith("]")
    is_cut = lost_its_end or "..." in text
    if is_cut:
        parts.pop()  # It may have lost digits.
    spans = [_TASK_RANGE.fullmatch(part) for part in parts]
    ranges = tuple(range(int(s[1]), int(s[2] or s[1]) + 1, int(s[3] or 1)) for s in spans if s)
    if not listed or not all(spans) or not all(ranges) or any(span[-1] > _LAST_TASK for span in ranges):
        raise ValueError(f"{shorten(text)} is no list of tasks")
    return Tasks(ranges, None if lost_its_end else int(listed[2] or 0) or None, is_cut)


class JobId(NamedTuple):
    job: str
    """Of the whole array, for a task of one."""
    task: int | None = None
    waiting: Tasks | None = None
    is_step: bool = False


def read_job_id(text: str) -> JobId:
    """From 85, 85+1, 85.batch, 85_4 or 85_[5-99%8]."""
    if text.isdigit():
        return JobId(text)
    parts = _JOB_ID.fullmatch(text)
    if not parts or not (parts[2] is None or parts[2].startswith("[") or parts[2].isdecimal()):
        return JobId(text, is_step="." in text)
    job, tasks, step = parts.groups()
    if tasks is not None and tasks.startswith("["):
        return JobId(job, waiting=read_tasks(tasks), is_step=step is not None)
    if tasks is not None and int(tasks[:18]) > _LAST_TASK:
        raise ValueError(f"{shorten(tasks)} is no task")
    return JobId(job, task=None if tasks is None else int(tasks), is_step=step is not None)


_STATES = {
    Phase.WAITING: "PENDING PD REQUEUED RQ REQUEUE_FED RF",
    Phase.HELD: "REQUEUE_HOLD RH RESV_DEL_HOLD RD SPECIAL_EXIT SE",
    Phase.RUNNING: "RUNNING R SUSPENDED S CONFIGURING CF COMPLETING CG RESIZING RS SIGNALING SI STAGE_OUT SO "
    "STOPPED ST",
}
_PHASES = {state: phase for phase, states in _STATES.items() for state in states.split()}

# More chips would not start a job that waits for one of these. Slurm spells some out in a sentence.
_NO_DEMAND = re.compile(
    r"JobHeld|JobHoldMaxRequeue|Dependency|BeginTime|JobArrayTaskLimit|PartitionTimeLimit|PartitionDown"
    r"|ReqNodeNotAvail|BadConstraints|InvalidAccount|InvalidQOS|.*requeued[ _](?:in[ _])?held"
)


def phase_of(state: str) -> Phase:
    """From a state in full or in short, as PENDING, PD or CANCELLED by 1001."""
    return _PHASES.get(state.strip().upper().partition(" ")[0], Phase.OVER)


def is_demand(state: str, reason: str = "", *, was_requeued: bool = False) -> bool:
    """Whether the job has GPUs, or waits for nothing else. A requeued one shows BeginTime for two minutes."""
    phase, reason = phase_of(state), reason.strip().removeprefix("(").removesuffix(")")
    if phase is Phase.WAITING:
        return (was_requeued and reason == "BeginTime") or not _NO_DEMAND.match(reason)
    return phase is Phase.RUNNING
