"""Runs Slurm's commands: with no shell, and with nothing in the environment that could filter an answer."""

import os
import subprocess
from collections.abc import Iterator, Sequence

from ....schemas.errors import ServiceError, shorten

_FILTERS = "SQUEUE_", "SINFO_", "SACCTMGR_", "SCONTROL_", "SCANCEL_", "SLURM_CLUSTERS"
_FORMATS = {"SLURM_BITSTR_LEN": "0", "SLURM_TIME_FORMAT": "%s"}
_SEPARATOR = "\x1f"
_PATIENCE = 60
_NOTHING = "(null)", "N/A"


def run(*words: str) -> str:
    """What it prints. Slurm's commands report some errors and still exit 0, which is a failure here."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(_FILTERS)} | _FORMATS
    try:
        done = subprocess.run(
            words,
            env=env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE,
            start_new_session=True,  # Ctrl-C ends the loop after its pass, and not a write halfway.
            check=False,
        )
    except OSError as error:
        raise ServiceError(f"cannot run {words[0]}: {error.strerror}; is Slurm's client installed?") from None
    except subprocess.TimeoutExpired:
        raise ServiceError(f"{words[0]} gave no answer in {_PATIENCE} s") from None
    out, complaint = (text.decode(errors="replace") for text in (done.stdout, done.stderr))
    if done.returncode or "error:" in complaint:
        raise ServiceError(f"{words[0]} failed: {' '.join((complaint or out).split())[:300]}")
    return out


def table(command: Sequence[str], columns: Sequence[str]) -> Iterator[dict[str, str]]:
    """The rows of `squeue` or `sinfo`, with "" for what is not set."""
    layout = ",".join(f"{column}:{_SEPARATOR}" for column in columns)
    for line in filter(
        None, run(*command, "--all", "--local", "--noheader", f"--Format={layout}").split("\n")
    ):
        *cells, rest = line.split(_SEPARATOR)
        if rest or len(cells) != len(columns):
            raise ServiceError(f"{command[0]} printed a line that is not whole: {shorten(line)}")
        yield {name: "" if cell in _NOTHING else cell for name, cell in zip(columns, cells, strict=True)}
