"""How bad input is reported: problems in files, and rejections of events."""

from collections.abc import Mapping, Sequence
from enum import StrEnum, auto
from typing import Any, NamedTuple


class Problem(NamedTuple):
    place: str
    cause: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class InputError(ValueError):
    """Input that cannot be used, with the place and the cause of each problem."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    @classmethod
    def at(cls, place: object, cause: str) -> "InputError":
        return cls(Problem(str(place), cause))


class ServiceError(RuntimeError):
    """The input is fine, but the work cannot go on: the message says why and what to do."""


class Reason(StrEnum):
    """The rule that a rejected event broke."""

    message_must_not_be_empty = auto()
    message_must_be_json = auto()
    message_must_fit_limits = auto()
    field_must_not_repeat = auto()
    field_must_be_known = auto()
    event_must_match_schema = auto()
    value_must_be_a_number = auto()
    value_must_not_be_negative = auto()
    value_must_be_in_range = auto()
    curve_must_obey_demand_rules = auto()
    event_must_be_on_its_topic = auto()
    event_must_be_on_its_partition = auto()
    key_must_be_the_market = auto()
    parent_must_exist = auto()
    tree_must_not_have_a_cycle = auto()
    tree_must_have_one_root = auto()
    node_must_exist = auto()
    node_must_not_have_children = auto()
    resource_must_exist = auto()
    result_must_not_be_negative = auto()
    result_must_be_exact = auto()
    cap_must_be_limited_to_add = auto()
    market_must_fit_limits = auto()
    input_must_not_be_lost = auto()


class Rejection(Exception):
    """An event that is refused. Whoever raises this has changed nothing."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


def shorten(value: object, length: int = 60) -> str:
    """A user's value as it may stand in a message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."


def path_of(location: Sequence[str | int]) -> str:
    """A pydantic location as people write it: demand[3].cap."""
    parts = (
        f"[{part}]" if isinstance(part, int) else f".{part if part.isidentifier() else shorten(part)}"
        for part in location
    )
    return "".join(parts).lstrip(".")[:200]


def cause_of(error: Mapping[str, Any]) -> str:
    """One of pydantic's validation errors in plain words."""
    kind, message = error["type"], error["msg"].removeprefix("Value error, ")
    if kind == "missing":
        return "is missing"
    if kind == "extra_forbidden":
        return "is not a known field"
    if kind == "string_pattern_mismatch":
        printable = error["ctx"]["pattern"].startswith("^[^")
        message = "must be printable text" if printable else "may hold only letters, digits, '.', '_' and '-'"
    if kind in ("too_short", "too_long"):
        bound = error["ctx"].get("min_length") or error["ctx"].get("max_length")
        message = (
            f"must have at {'least' if kind == 'too_short' else 'most'} {bound:,} item{'s' * (bound != 1)}"
        )
    message = message.replace("Input should", "must").replace("String should", "must")[:300]
    given = error["input"]
    return message if isinstance(given, dict | list | tuple) else f"{message}, not {shorten(given)}"
