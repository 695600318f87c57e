"""What the user has said about an import."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ..files.durations import DurationUnit
from ..files.numbers import Mark

Kind = Literal["demand", "jobs", "slurm"]
GpuUnit = Literal["whole", "percent", "thousandths"]


@dataclass(frozen=True)
class Settings:
    kind: Kind | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading of each role that an option named. Roles are spelt as the options are."""
    header: str | None = None
    """The headings, between commas, of a table that has none."""
    sheet: str | None = None
    encoding: str | None = None
    decimal: Mark | None = None
    timezone: str | None = None
    time_format: str | None = None
    duration_unit: DurationUnit | None = None
    gpu_unit: GpuUnit | None = None
    ran_before: bool = False
    market_file: Path | None = None
    assoc: Path | None = None
    assoc_header: str | None = None
    org_chart: Path | None = None
    cluster: str | None = None
    market: str | None = None
    supply: Sequence[str] = ()
    supply_history: Path | None = None
    resource: str | None = None
    ignore_type: bool = False
