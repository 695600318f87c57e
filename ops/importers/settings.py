"""What the user has said about an import."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ..files.numbers import Mark

Kind = Literal["demand", "jobs", "slurm"]
DurationUnit = Literal["ms", "seconds", "minutes", "hours", "days"]


@dataclass(frozen=True)
class Settings:
    kind: Kind | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading of each role that an option named. Roles are spelt as the options are."""
    sheet: str | None = None
    encoding: str | None = None
    decimal: Mark | None = None
    timezone: str | None = None
    time_format: str | None = None
    duration_unit: DurationUnit | None = None
    market_file: Path | None = None
    assoc: Path | None = None
    cluster: str | None = None
    market: str | None = None
    supply: Sequence[str] = ()
    resource: str | None = None
    ignore_type: bool = False
