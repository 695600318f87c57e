"""Files that `import` is often given but does not read, and what to give it instead."""

import re

from .columns import ASSOC_COMMAND, SACCT_ADVICE

_TABLE = "a table with the columns team, gpus, submit and end"
PBS_COMMAND = (
    'qstat -x -t -f -F json | jq -r \'"team,gpus,submit,start,end,state", (.Jobs[] | select(.array | not) | '
    "[.project, .Resource_List.ngpus // 0, .qtime, .stime, .obittime, .job_state] | @csv)'"
)
LSF_COMMAND = "bjobs -a -u all -o \"proj_name gpu_num submit_time start_time finish_time stat delimiter=','\""
_FORMATS = (
    (
        r"^\d\d/\d\d/\d{4} [\d:]{8};[A-Za-z];|^Job Id: |^Job (?:id|ID) +(?:Name|Username) "
        r'|"pbs_(?:version|server)"',
        f"is from PBS, whose formats are not read; make {_TABLE}, as by `{PBS_COMMAND}`",
    ),
    (
        r'^"JOB_[A-Z_0-9]+" |^JOBID +USER +STAT |^Job <\d|^Accounting information about jobs'
        r'|"COMMAND": ?"bjobs"',
        f"is from LSF, whose formats are not read; make {_TABLE}, with years in its times, as by "
        f"`{LSF_COMMAND}`, and pass --team proj_name",
    ),
    (
        r'\A\s*[\[{](?=[\s\S]*"type"\s*:)(?=[\s\S]*"market"\s*:)',
        "is an event log already; `orgmarket replay` takes one or several",
    ),
    (
        r'"associations"\s*:|^associations:\s*$|^Parent - ',
        f"is a dump of Slurm's accounts, which is not read; run `{ASSOC_COMMAND}`",
    ),
    (r"^JobId=\d", f"is from `scontrol` or Slurm's job completion log, which are not read; {SACCT_ADVICE}"),
    (
        r'\A\s*\{[\s\S]*"(?:jobs|meta)"\s*:|^(?:jobs|meta):\s*$',
        f"is JSON or YAML, as from `sacct --json`, which is not read; {SACCT_ADVICE}",
    ),
    (r'\A\s*(?:\{\s*"|\[\s*\{)', f"is JSON, which is not read; make {_TABLE}, in CSV"),
    (
        r"^.*\b(?:Share|RawShares)\b.*\n-{3,}(?: -+)+ *$",
        f"has columns of fixed width, which cut values short; run `{ASSOC_COMMAND}`",
    ),
    (
        r"^-{3,}(?: -+)+ *$|^ *JOBID +PARTITION |\A *JobID(?:Raw)? +\w+ +\w"
        r"|\A *\d[\w.+\[\]%-]* {2,}\S.* (?:\d{4}-\d\d-\d\dT\d|\d+:\d+ *$)",
        f"has columns of fixed width, which cut values short; {SACCT_ADVICE}",
    ),
)


def foreign_format(head: str) -> str | None:
    """Why a file that begins so is not read, if its format is a known one."""
    text = head.replace("\r\n", "\n")
    return next((cause for pattern, cause in _FORMATS if re.search(pattern, text, re.MULTILINE)), None)
