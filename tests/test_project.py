"""The rules of the whole tree."""

import ast
import importlib.util
import re
from pathlib import Path

import pytest
import typer

import orgmarket
from orgmarket.ops.cli import app
from orgmarket.ops.files import limits as file_limits
from orgmarket.schemas.errors import Reason
from orgmarket.schemas.values import limits
from support.paths import ROOT

# From the ground up. A room imports only from earlier floors, and a folder only from earlier folders.
FLOORS = {
    "schemas": ["errors", "values", "inputs outputs", "json_schemas"],
    "engine": [
        "kernels paper",
        "flow state",
        "layout certificate",
        "solver grants",
        "plan",
        "round",
        "explain warm_up",
    ],
    "streams": ["kafka", "machine", "checkpoint metrics", "clients web", "worker"],
    "ops": ["files grafana", "importers reports demo api", "schedulers", "history", "trial bill", "cli"],
}
LAYERS = tuple(FLOORS)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def imports(layer):
    for file in (ROOT / layer).rglob("*.py"):
        package = ".".join(("orgmarket", *file.relative_to(ROOT).parts[:-1]))
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from ((file, f"{module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    ours = {name.split(".")[1] for _, name in imports(layer) if name.startswith("orgmarket.")}
    assert ours == set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("layer", LAYERS)
def test_rooms_import_only_from_lower_floors(layer):
    floor = {room: level for level, rooms in enumerate(FLOORS[layer]) for room in rooms.split()}
    for file, name in imports(layer):
        room = Path(file.relative_to(ROOT).parts[1]).stem
        if name.startswith(f"orgmarket.{layer}.") and (other := name.split(".")[2]) != room:
            assert floor[other] < floor[room], f"{file} imports {name}"


@pytest.mark.parametrize("layer", LAYERS)
def test_few_files_are_loose_and_every_room_says_its_job(layer):
    assert len([file for file in (ROOT / layer).glob("*.py") if file.stem != "__init__"]) <= 3
    for room in {file.parent for file in (ROOT / layer).rglob("*.py")} - {ROOT / "ops" / "grafana"}:
        job = ast.get_docstring(ast.parse((room / "__init__.py").read_text())) or ""
        assert job.partition("\n")[0].endswith("."), room


def test_the_engine_has_no_kafka_clock_file_or_metric():
    impure = {
        "kafka",
        "aiokafka",
        "faust",
        "time",
        "datetime",
        "pathlib",
        "prometheus_client",
        "logging",
        "random",
    }
    assert [(file, name) for file, name in imports("engine") if name.split(".")[0] in impure] == []


def test_the_public_api():
    names = [
        "InputError",
        "Result",
        "ServiceError",
        "Sweep",
        "Update",
        "budget_descent",
        "clear",
        "subscribe",
    ]
    assert orgmarket.__all__ == names and all(callable(getattr(orgmarket, name)) for name in names)
    assert all(f"`{name}" in (ROOT / "docs" / "python.md").read_text() for name in names)


@pytest.mark.parametrize("module", [limits, file_limits])
def test_every_limit_is_documented(module):
    documented = {
        name: value
        for value, name in re.findall(
            r"\| (\S+) \| `(\w+)` \|$", (ROOT / "docs" / "reference" / "limits.md").read_text(), re.M
        )
    }
    for name in filter(str.isupper, vars(module)):
        assert float(documented[name].replace(",", "")) == getattr(module, name), name


def test_every_reason_is_documented():
    assert [
        reason
        for reason in Reason
        if f"`{reason}`" not in (ROOT / "docs" / "reference" / "topics.md").read_text()
    ] == []


def test_every_command_and_option_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    commands = list(typer.main.get_command(app).commands.items())
    for name, command in commands:
        commands += [(f"{name} {sub}", each) for sub, each in getattr(command, "commands", {}).items()]
        assert f"`{name}" in manual or f"`orgmarket {name}" in manual
        for flags in (
            parameter.opts + parameter.secondary_opts
            for parameter in command.params
            if parameter.opts[0].startswith("-")
        ):
            assert any(re.search(rf"{flag}\b", manual) for flag in flags), (name, flags)


def test_every_option_of_the_worker_is_in_the_environment():
    for option in typer.main.get_command(app).commands["worker"].params:
        assert option.envvar == f"ORGMARKET_{option.name.upper()}"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in PAGES[0].read_text()] == []
