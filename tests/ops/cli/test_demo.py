import re

import pytest

from support.cli import run

pytestmark = pytest.mark.server


@pytest.mark.parametrize(("http", "pages"), [("off", 0), (":0", 1)])
def test_it_names_only_a_page_that_is_there(http, pages):
    done = run("demo", "--rounds", 1, "--interval", 0.5, "--http", http)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Live page") == pages
    assert len(re.findall(r"http://127\.0\.0\.1:[1-9]\d*/", done.stdout)) == pages
