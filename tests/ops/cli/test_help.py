import re
import tomllib

import pytest
import typer

from orgmarket.ops.cli import app
from orgmarket.ops.cli.views.help import TASKS
from support.cli import invoke
from support.paths import ROOT

COMMANDS = typer.main.get_command(app).commands
EVERY = [
    path
    for name, command in COMMANDS.items()
    for path in [name, *(f"{name} {sub}" for sub in getattr(command, "commands", ()))]
]


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert invoke("--version").stdout == f"orgmarket {version}\n"


def test_every_command_stands_under_a_task_with_its_whole_sentence():
    page = invoke("-h").stdout
    assert page == invoke("--help").stdout
    assert re.findall(r"^(\w[\w ]*):$", page, re.M) == ["Options", *TASKS]
    for name, command in COMMANDS.items():
        assert f"{name} {command.get_short_help_str(1_000)}" in " ".join(page.split())


@pytest.mark.parametrize("command", EVERY)
def test_help_shows_no_python_type_and_cuts_nothing_off(command):
    done = invoke(*command.split(), "-h")
    assert done.returncode == 0 and done.stdout.startswith("Usage: ")
    assert not re.search(r"<\w[^>]*>|\{\w+\.*\}|[a-z]\.\.\.$", done.stdout, re.M), done.stdout
