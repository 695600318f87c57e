"""`--help`, with the commands by task, whole sentences, and values named in plain words."""

import re
from collections.abc import Iterable
from typing import Any

from typer import Context
from typer.core import TyperGroup

TASKS = {
    "Plan a market": "init check clear explain what-if",
    "Try it on your own jobs": "import trial replay bill",
    "Run it": "worker send connect export watch",
    "On call": "rejects freeze thaw remove audit dump",
    "Demo and development": "demo broker simulate",
}
_WORDS = {"str": "TEXT", "int": "N", "float": "NUMBER", "file": "FILE", "dir": "FOLDER"}
_TYPE = re.compile(r" <(?:list\[)?([^>\] ]+)[^>]*>(\.\.\.)?")
_Formatter: Any = Context.formatter_class


class _PlainFormatter(_Formatter):
    def write_usage(self, prog: str, args: str = "", prefix: str | None = None) -> None:
        plain = re.sub(r"\{([^}]*)\}", r"\1", args).replace("......", "...").replace("...]...", "...]")
        super().write_usage(prog, plain, prefix)

    def write_dl(self, rows: Iterable[tuple[str, str]], **layout: int) -> None:
        super().write_dl([(_plain(term), text) for term, text in rows], **layout)


def _plain(term: str) -> str:
    """An argument has a name already. An option's Python type becomes a word."""

    def word(found: re.Match[str]) -> str:
        kind = found[1]
        return f" {kind if '|' in kind else _WORDS.get(kind, kind.upper())}" if term.startswith("-") else ""

    return _TYPE.sub(word, term)


class _PlainContext(Context):
    formatter_class: Any = _PlainFormatter


class Commands(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for command in self, *self.commands.values():
            command.context_class = _PlainContext

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        left = {name: command for name, command in self.commands.items() if not command.hidden}
        width, tasks = max(map(len, left)), {} if ctx.parent else TASKS
        for task, names in *tasks.items(), ("Commands", " ".join(left)):
            listed = {name: left.pop(name) for name in names.split() if name in left}
            rows = [(name.ljust(width), each.get_short_help_str(1_000)) for name, each in listed.items()]
            if rows:
                with formatter.section(task):
                    formatter.write_dl(rows)
