"""Which kind of history a table holds, and which of its columns plays each role."""

from collections.abc import Mapping

from ...schemas.errors import InputError, Problem, shorten
from ...schemas.inputs.market_check import Speller
from ..files.table import Table, key_of
from ..files.wording import listed
from .settings import Kind, Settings

Columns = dict[str, int]

SACCT_COMMAND = (
    "sacct -P -a -X -D -S 2026-01-01 -E now -s PD,R "
    "-o JobID,Account,ReqTRES,AllocTRES,Submit,Eligible,Start,End,State"
)
SACCT_ADVICE = f"run `{SACCT_COMMAND}` with SLURM_BITSTR_LEN=0"
ASSOC_COMMAND = "sacctmgr -P show assoc withdeleted format=Cluster,Account,ParentName,User,Share"
JOB_IDS = ("job_id", "id", "job", "uuid")
_MEMBERS = ("worker", "replica", "instance", "inst", "pod", "task", "node", "host")
WORKERS = tuple(
    form.format(one) for one in _MEMBERS for form in ("{}s", "{}_num", "{}_count", "num_{}s", "n{}s")
)
_TEAM = ("team", "account", "project", "group", "vc")
_GPU_TYPE = ("gpu_type", "gpu_model", "resource")
_SUBMIT = ("submit", "submit_time", "submitted", "submitted_at", "submitted_time", "submission_time")
_DURATION = ("duration", "elapsed", "runtime")
_PER_MEMBER = {f"gpu{s}_per_{one}": one for one in _MEMBERS for s in ("s", "")}
_UNITS = ("", "s", "sec", "seconds", "ms", "min", "minutes", "h", "hours", "days")

# The headings that are taken for each role without an option, best first.
USUAL: dict[Kind, Mapping[str, tuple[str, ...]]] = {
    "demand": {
        "time": ("time", "timestamp", "datetime", "date"),
        "team": ("node", *_TEAM),
        "gpu-type": _GPU_TYPE,
        "cap": ("cap", "demand"),
    },
    "jobs": {
        "team": _TEAM,
        "gpus": ("gpus", "gpu_count", "gpu_num", "num_gpus", "num_gpu", "ngpus", *_PER_MEMBER),
        "workers": (),
        "gpu-type": _GPU_TYPE,
        "submit": _SUBMIT,
        "start": ("start", "start_time", "started", "started_at"),
        "end": ("end", "end_time", "ended", "ended_at", "finish_time", "finished", "finished_at"),
        "duration": tuple(name + unit for name in _DURATION for unit in _UNITS),
        "state": ("state", "status", "job_state", "job_status", "stat", "phase", "pod_phase"),
        "id": (),
    },
    "slurm": {
        "team": ("Account",),
        "gpus": ("ReqTRES", "ReqGRES", "AllocTRES", "AllocGRES"),
        "allocated": ("AllocTRES", "AllocGRES"),
        "workers": (),
        "submit": ("Submit", "Eligible"),
        "eligible": ("Eligible",),
        "start": ("Start",),
        "end": ("End",),
        "duration": ("ElapsedRaw", "Elapsed"),
        "id": ("JobID", "JobIDRaw"),
        "state": ("State",),
        "reason": ("Reason",),
        "cluster": ("Cluster",),
    },
}
_NEEDED: dict[Kind, tuple[str, ...]] = {
    "demand": ("time", "team", "cap"),
    "jobs": ("team", "gpus", "submit", "end"),
    # A step repeats the account and the GPUs of its job, and only the id tells them apart.
    "slurm": ("id", "team", "gpus", "submit", "end"),
}
_REPLACES = {"duration": "end", "gpus": "allocated", "submit": "eligible"}
"""A column that an option names is not overruled by one that is merely found."""
_NAMES: dict[Kind, str] = {"demand": "demand over time", "jobs": "a job table", "slurm": "sacct output"}


def expected_headings(settings: Settings) -> list[str]:
    usual = [heading for roles in USUAL.values() for headings in roles.values() for heading in headings]
    return [*settings.columns.values(), *usual]


def kind_of(table: Table, settings: Settings) -> Kind:
    def has(kind: Kind, role: str) -> bool:
        return table.find(*USUAL[kind][role]) is not None

    named = settings.columns.keys()
    if settings.kind:
        return settings.kind
    if named & {"time", "cap"}:
        return "demand"
    if has("slurm", "gpus") or table.find("AllocCPUS") is not None:
        return "slurm"
    if not named <= USUAL["demand"].keys() or has("jobs", "submit") or has("jobs", "end"):
        return "jobs"
    if not has("demand", "cap") and any(
        table.first(*USUAL["jobs"][role]) is not None for role in ("duration", "start")
    ):
        return "jobs"
    return "demand" if has("demand", "cap") or has("demand", "time") else "jobs"


def require_header(table: Table, option: str) -> None:
    if table.lacks_header:
        cause = (
            f"has no header, since this row is data; name its columns in order with {option} NAME,NAME,..."
        )
        raise InputError.at(table.place(), cause)


def choose_columns(table: Table, kind: Kind, settings: Settings) -> Columns:
    require_header(table, "--columns")
    columns = _named_columns(table, kind, settings)
    settled = {*columns, *(_REPLACES.get(role) for role in columns)}
    for role, headings in USUAL[kind].items():
        if role not in settled:
            # A column that only adds detail is passed over if the table has two of its name.
            found = (table.first if role in ("state", "reason") else table.find)(*headings)
            if found is not None and found not in columns.values():
                columns[role] = found
    if "submit" not in columns and "start" in columns:
        columns["submit"] = columns.pop("start")
    if (
        "gpus" in columns
        and "workers" not in columns
        and (found := _workers(table, columns["gpus"])) is not None
    ):
        columns["workers"] = found

    present = columns.keys() | (["end"] if "duration" in columns else [])
    if missing := [role for role in _NEEDED[kind] if role not in present]:
        options = ", ".join(f"--{role}" + " (or --duration)" * (role == "end") for role in missing)
        way = f"name the column with {options}"
        if len(table.headings) == 1:
            way = "separate its columns by commas, semicolons, tabs or |"
        elif kind == "slurm":
            way = f"it lacks {', '.join(USUAL[kind][role][0] for role in missing)}; {SACCT_ADVICE}"
        raise InputError.at(table.place(), f"to read this as {_NAMES[kind]}, {way}. It has {table.listing()}")
    return columns


def _workers(table: Table, gpus: int) -> int | None:
    """The column to multiply by, where the heading of the GPUs says that they are each worker's."""
    key = key_of(table.headings[gpus])
    if key == "reqgres":
        return table.first("NNodes", "ReqNodes", "AllocNodes")
    member = next((one for heading, one in _PER_MEMBER.items() if key_of(heading) == key), None)
    return table.first(*(heading for heading in WORKERS if member in heading)) if member else None


def _named_columns(table: Table, kind: Kind, settings: Settings) -> Columns:
    columns, problems = {}, []
    for role, heading in settings.columns.items():
        if role not in USUAL[kind]:
            problems.append(Problem(f"--{role}", f"does not apply to {_NAMES[kind]}; see --format"))
        elif (found := table.find(heading)) is not None:
            columns[role] = found
        else:
            hint = Speller(table.headings).hint(heading) or f"; the header has {table.listing()}"
            problems.append(
                Problem(table.place(), f"there is no column {shorten(heading)} for --{role}{hint}")
            )
    if problems:
        raise InputError(*problems)
    return columns


def describe(table: Table, kind: Kind, columns: Columns) -> str:
    roles = (
        f"{role} from {shorten(table.headings[columns[role]])}" for role in USUAL[kind] if role in columns
    )
    unread = [heading for at, heading in enumerate(table.headings) if heading and at not in columns.values()]
    return f"read as {_NAMES[kind]}: {', '.join(roles)}" + (f"; not read: {listed(unread)}" if unread else "")
