import json
from importlib.resources import files

import pytest
from jsonschema import Draft202012Validator

from orgmarket.schemas.json_schemas import schema_files
from support import markets

FOLDER = files("orgmarket.schemas") / "json"
ENTRY = {"type": "demand", "market": "m", "node": "a", "resource": "gpu"}


def validator(name):
    schema = json.loads((FOLDER / f"{name}.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_schemas_are_current():
    assert {file.name: file.read_text() for file in FOLDER.iterdir()} == schema_files(), (
        "run `make generated`"
    )


@pytest.mark.parametrize("name", markets.CASE_NAMES)
def test_markets_events_and_results_match_their_schemas(name):
    market = markets.case(name)
    validator("market").validate(market)
    validator("result").validate(markets.cleared(market))
    events = validator("event")
    for event in markets.random_events(0, market, 20):
        events.validate(event)


@pytest.mark.parametrize(
    "event",
    [ENTRY, ENTRY | {"set": 1, "add": 1}, ENTRY | {"set": -1}, ENTRY | {"set": 1, "cap": 1}, {"market": "m"}],
)
def test_the_event_schema_refuses_bad_events(event):
    assert not validator("event").is_valid(event)
