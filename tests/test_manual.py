"""What the manual shows is what happens. The tutorial's last steps are with the tests of Slurm."""

import re

import pytest
import yaml

from support.cli import documents
from support.manual import Reader
from support.paths import ROOT

EXAMPLE = re.search(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
WISHES = [
    [cell.strip() for cell in line.split("|")[2:-1]]
    for line in (ROOT / "docs/guides/recipes.md").read_text().splitlines()
    if re.search(r"\| \d+, \d+, \d+ \|$", line)
]


def test_the_readmes_example(tmp_path):
    with Reader("README.md", tmp_path) as reader:
        reader.follow("An example")
    assert reader.commands == 2


@pytest.mark.server
def test_the_tutorial_up_to_the_cluster(tmp_path):
    with Reader("docs/guides/tutorial.md", tmp_path) as reader:
        reader.follow("1.", "2.", "3.", "4.")
    assert reader.commands == 11


@pytest.mark.parametrize("wish", range(6))
def test_the_usual_wishes(wish, tmp_path):
    tables, rows, outcome = WISHES[wish]
    market, tables = yaml.safe_load(EXAMPLE), re.findall("`(.*?)`", tables)
    for index, row in enumerate(map(yaml.safe_load, re.findall("`(.*?)`", rows))):
        table = tables[min(index, len(tables) - 1)]
        market[table] = [*(old for old in market.get(table, []) if old["node"] != row["node"]), row]
    (tmp_path / "gpus.yaml").write_text(yaml.safe_dump(market))
    (result,) = documents("clear", tmp_path / "gpus.yaml", "--json")
    granted = {row["node"]: row["granted"] for row in result["allocations"]}
    assert "{vision:g}, {speech:g}, {serving:g}".format_map(granted) == outcome
