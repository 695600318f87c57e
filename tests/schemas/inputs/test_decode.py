import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orgmarket.engine.round.clearing import clear
from orgmarket.schemas.errors import Rejection
from orgmarket.schemas.inputs.decode import Refused, decode_message
from orgmarket.schemas.inputs.events import encode_event
from orgmarket.schemas.values import limits
from support import markets
from support.seeds import PART

DEMAND = b'{"type":"demand","market":"m","node":"a","resource":"gpu",%b}'
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=int(400 * PART))


@pytest.mark.parametrize(
    ("message", "reason", "named"),
    [
        (b" ", "message_must_not_be_empty", "empty"),
        (b"{", "message_must_be_json", "JSON"),
        ('{"type":"market"}'.encode("utf-16"), "message_must_be_json", "UTF-8"),
        (b"[" * 100_000, "message_must_fit_limits", "deep"),
        (b" " * limits.MAX_MESSAGE_BYTES + b"1", "message_must_fit_limits", "bytes"),
        (b"7", "event_must_match_schema", "type"),
        (b'{"type":"bid","market":"m"}', "event_must_match_schema", "bid"),
        (b'{"type":"market","market":"a b"}', "event_must_match_schema", "market"),
        (b'{"type":"market","market":"m\\n"}', "event_must_match_schema", "market"),
        (b'{"type":"market","market":"m","v":2}', "event_must_match_schema", "v"),
        (b'{"type":"market","market":"m","unit":0}', "value_must_be_in_range", "unit"),
        (b'{"type":"node","market":"m","node":"\\u001b[2J"}', "event_must_match_schema", "printable"),
        (b'{"type":"node","market":"m","node":"\\ud800"}', "event_must_match_schema", "node"),
        (b'{"type":"node","market":"m","node":7}', "event_must_match_schema", "node"),
        (b'{"type":"node","market":"m","node":"%b"}' % (b"x" * 513), "event_must_match_schema", "512"),
        (DEMAND % b'"set":NaN', "value_must_be_a_number", "set"),
        (DEMAND % b'"set":true', "value_must_be_a_number", "set"),
        (DEMAND % b'"add":"1"', "value_must_be_a_number", "add"),
        (DEMAND % b'"set":Infinity', "value_must_be_in_range", "set"),
        (DEMAND % b'"add":1e999', "value_must_be_in_range", "add"),
        (DEMAND % b'"set":1e308', "value_must_be_in_range", "set"),
        (DEMAND % b'"set":1e-320', "value_must_be_in_range", "set"),
        (DEMAND % (b'"set":' + b"9" * 400), "value_must_be_in_range", "set"),
        (DEMAND % b'"set":-1', "value_must_not_be_negative", "set"),
        (DEMAND % b'"set":1,"set":2', "field_must_not_repeat", "set"),
        (DEMAND % b'"set":1,"set" :2', "field_must_not_repeat", "set"),
        (DEMAND % b'"set":1,"cap":2', "field_must_be_known", "cap"),
        (DEMAND % b'"set":1,"id":""', "event_must_match_schema", "id: must be printable text or a whole"),
        (DEMAND % b'"set":1,"curve":[]', "event_must_match_schema", "curve: must have at least 1 item"),
        (DEMAND % b'"set":1,"add":2', "event_must_match_schema", "exactly one"),
        (DEMAND % b'"add":1,"curve":[[1,1]]', "event_must_match_schema", "curve"),
        (DEMAND % b'"set":1,"time":"2026-01-01"', "event_must_match_schema", "time"),
        (DEMAND % b'"set":1,"time":"0001-01-01T00:00:00+05:00"', "event_must_match_schema", "time"),
        (DEMAND % b'"set":1,"curve":[[2,1],[1,1]]', "curve_must_obey_demand_rules", "prices must rise"),
        (DEMAND % b'"set":1,"curve":[[1,1],[2,2]]', "curve_must_obey_demand_rules", "never rise"),
        (DEMAND % b'"set":1,"curve":[[1,8],[2,1]]', "curve_must_obey_demand_rules", "never fall"),
    ],
    ids=lambda value: value[:60] if isinstance(value, bytes) else "",
)
def test_bad_events_are_refused_by_name(message, reason, named):
    (refused,) = decode_message(message)
    assert refused.rejection.reason == reason and named in refused.rejection.detail


def test_a_bad_event_does_not_spoil_its_array():
    first, bad, last = decode_message(b"[%b,%b,%b]" % tuple(DEMAND % b'"set":%d' % n for n in (1, -1, 2)))
    assert (first.set, json.loads(bad.text)["set"], last.set) == (1, -1, 2)


@pytest.mark.parametrize("name", ['a":"b', "no", "007", " x ", "é/..", "{[" * 20])
def test_any_printable_name_is_kept(name):
    (event,) = decode_message(
        b"\xef\xbb\xbf" + json.dumps({"type": "node", "market": "m", "node": name}).encode()
    )
    assert event.node == name and decode_message(encode_event(event)) == [event]


numbers = st.floats() | st.integers() | st.sampled_from([0, 1, 2, 1e-12, 1e15, 1e12, 0.001])
values = st.recursive(
    st.none() | st.booleans() | numbers | st.text(max_size=4), lambda v: st.lists(v, max_size=3), max_leaves=6
)
sizes = st.sampled_from([1e-12, 1e-6, 0.3, 1, 7, 1e6, 1e11, 1e15])
entries = st.fixed_dictionaries(
    {
        "type": st.sampled_from(["supply", "demand", "budget"]),
        "market": st.just("m"),
        "node": st.sampled_from(["root", "unit", "a", "b", "c"]),
        "resource": st.sampled_from(["new-us", "new-any", "old-us", "old-any"]),
        "set": sizes,
    }
)
fields = st.sampled_from(
    ["v", "type", "id", "time", "node", "parent", "remove", "set", "add", "curve", "unit"]
)
spoiled = st.builds(
    lambda event, changes: event | changes, entries, st.dictionaries(fields, values, max_size=2)
)


@seeded
@given(st.lists(spoiled, max_size=4), st.binary(max_size=3), st.integers(0, 200))
def test_any_message_gives_events_or_refusals(events, noise, place):
    message = json.dumps(events).encode()
    assert len(decode_message(message)) == len(events)
    for item in decode_message(message[:place] + noise + message[place:]):
        assert (
            item.rejection.detail
            if isinstance(item, Refused)
            else decode_message(encode_event(item)) == [item]
        )


@seeded
@given(st.lists(entries, max_size=12), st.sampled_from([None, 0.001, 1, 8]))
def test_any_numbers_that_are_accepted_clear(events, unit):
    state = markets.state_of(markets.case("diamond") | {"market": "m", "unit": unit})
    for event in decode_message(json.dumps(events).encode()):
        with contextlib.suppress(Rejection):
            state.apply(event)
    clearing = clear(state.snapshot())
    assert clearing.verdict.failure is None and clearing.equilibrium.converged


@pytest.mark.parametrize("number", [0, -7, 2**64, -(10**4_000)], ids=["0", "-7", "2**64", "-10**4000"])
def test_an_id_of_any_size_can_be_written_again(number):
    (event,) = decode_message(DEMAND % b'"add":-1,"id":%d' % number)
    assert json.loads(encode_event(event))["id"] == number
