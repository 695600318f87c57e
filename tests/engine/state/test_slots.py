import numpy as np

from orgmarket.engine.state.slots import Slots


def test_slots_are_those_of_a_dict_however_they_are_opened():
    rng, none = np.random.default_rng(0), np.empty(0, np.int32)
    slots, known = Slots(none, none), {}
    for turn in range(120):
        count = rng.choice([0, 1, 5, 300])
        node, resource = rng.integers(0, rng.choice([9, 200, 2**31 - 1]), count), rng.integers(0, 40, count)
        pairs, opens = list(zip(node.tolist(), resource.tolist(), strict=True)), rng.random(count) < 0.6
        for pair, is_opened in zip(pairs, opens, strict=True):
            if turn % 2:
                assert slots.find(*pair) == known.get(pair)
            if is_opened and pair not in known:
                known[pair] = len(known)
                assert not turn % 2 or slots.open(*pair) == known[pair]
        found, fresh = slots.find_all(node, resource, opens)
        slots.open_all(fresh)
        assert found.tolist() == [known.get(pair, -1) for pair in pairs]
        if turn % 25 == 0:
            slots = Slots(np.array(slots.node), np.array(slots.resource))
    assert list(zip(slots.node, slots.resource, strict=True)) == list(known)
    assert [slots.find(*pair) for pair in known] == list(range(len(known)))
