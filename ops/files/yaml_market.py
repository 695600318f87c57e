"""YAML market files. Every scalar stays text, so that `no` and `007` are names; fields give them types."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ...schemas.errors import InputError, shorten
from ...schemas.inputs.market_check import TABLES, Unreadable
from ...schemas.values import limits
from .json_market import GIVEN_TWICE, TOO_DEEP, TOO_MANY_ROWS, TOO_MANY_VALUES
from .limits import MAX_ALIASED_VALUES, MAX_ROWS, MAX_VALUES

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "map", "seq"))}
_NO_KEY = object()


class _Bare(str):
    """Unquoted text that YAML gives a meaning: a null, or the merge key."""


@dataclass
class _Open:
    """A list or mapping whose end has not come yet."""

    value: list[Any] | dict[str, Any]
    anchor: str | None = None
    count_before: int = 0
    key: Any = _NO_KEY
    merged: dict[str, Any] = field(default_factory=dict)


class _Builder:
    def __init__(self) -> None:
        self.documents: list[Any] = []
        self.lines: dict[int, int] = {}
        self._open = [_Open(self.documents)]
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = self._aliased = 0

    def take(self, event: Any) -> None:
        """Raises ValueError for what a market file may not hold."""
        if getattr(event, "tag", None) not in _TAGS:
            raise ValueError(f"the tag {shorten(event.tag)} has no meaning in a market file")
        if isinstance(event, yaml.ScalarEvent):
            special = event.implicit[0] and (event.value in _NULLS or event.value == "<<")
            self._count += 1
            self._add(_Bare(event.value) if special else event.value, event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            self._start({} if isinstance(event, yaml.MappingStartEvent) else [], event)
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self._open.pop()
            if isinstance(done.value, dict):
                done.value.update({key: value for key, value in done.merged.items() if key not in done.value})
            self._add(done.value, done.anchor, self._count - done.count_before)
        elif isinstance(event, yaml.AliasEvent):
            self._repeat(str(event.anchor))

    def _start(self, value: list[Any] | dict[str, Any], event: Any) -> None:
        self._open.append(_Open(value, event.anchor, self._count))
        self._count += 1
        self.lines[id(value)] = event.start_mark.line + 1
        if len(self._open) > limits.MAX_NESTING + 1:
            raise ValueError(TOO_DEEP)
        if len(self.lines) > MAX_ROWS:
            raise ValueError(TOO_MANY_ROWS)

    def _repeat(self, anchor: str) -> None:
        if anchor not in self._anchors:
            raise ValueError(
                f"the alias {shorten('*' + anchor)} has no anchor above; quote it if it is a name"
            )
        value, size = self._anchors[anchor]
        self._count += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise ValueError(f"its aliases stand for over the limit of {MAX_ALIASED_VALUES:,} values")
        self._add(value, None, size)

    def _add(self, value: Any, anchor: str | None, size: int) -> None:
        if self._count > MAX_VALUES:
            raise ValueError(TOO_MANY_VALUES)
        if anchor:
            self._anchors[anchor] = value, size
        holder = self._open[-1]
        if isinstance(holder.value, list):
            holder.value.append(value)
        elif holder.key is _NO_KEY:
            if not isinstance(value, str):
                raise ValueError("a key must be plain text")
            holder.key = value
        else:
            key, holder.key = holder.key, _NO_KEY
            if isinstance(key, _Bare) and key == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise ValueError("<< must be given a mapping, or a list of them")
                    holder.merged = source | holder.merged
            else:
                holder.value[str(key)] = GIVEN_TWICE if key in holder.value else value


def read_yaml(text: str, path: Path) -> tuple[Any, dict[int, int]]:
    """The document, and the line on which each of its lists and mappings starts, by `id`."""
    builder = _Builder()
    try:
        for event in yaml.parse(text, _LOADER):
            try:
                builder.take(event)
            except ValueError as error:
                raise InputError.at(f"{path}, line {event.start_mark.line + 1}", str(error)) from None
    except yaml.YAMLError as error:
        raise _explain(error, text, path) from None
    documents = [document for document in builder.documents if not _is_null(document)]
    if len(documents) > 1:
        raise InputError.at(path, "holds several documents; a market file holds one market")
    document = documents[0] if documents else None
    if isinstance(document, dict):
        _settle_nulls(document)
    return document, builder.lines


def _is_null(value: Any) -> bool:
    return isinstance(value, _Bare) and value != "<<"


def _settle_nulls(document: dict[str, Any]) -> None:
    rows = [
        row
        for table in TABLES
        if isinstance(listed := document.get(table), list)
        for row in listed
        if isinstance(row, dict)
    ]
    names = {name for row in rows for key in ("node", "resource") if isinstance(name := row.get(key), str)}
    if isinstance(plan := document.get("plan"), dict):
        rows.append(plan)
    for row in document, *rows:
        for key, value in row.items():
            if _is_null(value):
                row[key] = _null_means(key, str(value), names)
            elif key == "converts_to" and isinstance(value, str | list):
                targets = value if isinstance(value, list) else [value]
                row[key] = [str(name) if isinstance(name, str) else name for name in targets]


def _null_means(key: str, word: str, names: set[str]) -> Any:
    if word and key in ("market", "node", "resource"):
        return word
    if word and word in names and key in ("parent", "converts_to"):
        return Unreadable(f'{word} could be nothing or a name; write "{word}", or leave the field out')
    return [] if key in TABLES or key == "converts_to" else None


def _explain(error: yaml.YAMLError, text: str, path: Path) -> InputError:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return InputError.at(path, f"is not valid YAML: {str(error).splitlines()[0]}")
    mark = error.problem_mark
    line = "".join(text.split("\n", mark.line + 1)[mark.line : mark.line + 1])
    cause = f"{error.problem} {error.context or ''}".strip()
    if "nesting depth" in cause:
        cause = f"it {TOO_DEEP}"
    elif "\t" in line[: len(line) - len(line.lstrip())]:
        cause = "indent with spaces, not tabs"
    elif ":\xa0" in "".join(text.split("\n", mark.line + 1)[max(mark.line - 1, 0) : mark.line + 1]):
        cause = "a colon is followed by a no-break space; type a plain one"
    return InputError.at(
        f"{path}, line {mark.line + 1}, column {mark.column + 1}", f"is not valid YAML: {cause}"
    )
