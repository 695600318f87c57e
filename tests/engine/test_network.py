import networkx as nx
import numpy as np
import pytest

from orgmarket.engine.network import empty_flow, mark_feeders, network_of, route


@pytest.mark.parametrize("vertices", [6, 40, 300])
def test_each_request_gets_all_that_the_earlier_ones_leave(vertices):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        edges = np.unique(rng.integers(vertices, size=(3 * vertices, 2)), axis=0)
        tails, heads = edges[edges[:, 0] != edges[:, 1]].T.copy()
        capacity, spare = rng.integers(1, 6, len(tails)), rng.integers(-8, 6, vertices).clip(0)
        at, asked = rng.permutation(vertices), rng.integers(0, 4, vertices)
        network, unmet, short = network_of(vertices, tails, heads), asked.copy(), np.zeros(vertices, bool)
        flow = empty_flow(network, spare.copy(), capacity)
        route(network, flow, network.vertices, at, unmet)
        mark_feeders(network, flow, at, unmet, short)

        graph = nx.DiGraph()
        graph.add_weighted_edges_from(zip(tails, heads, capacity, strict=True), "capacity")
        graph.add_weighted_edges_from((("source", *entry) for entry in enumerate(spare)), "capacity")
        for count in vertices // 3, vertices:
            graph.add_weighted_edges_from(((at[n], "sink", asked[n]) for n in range(count)), "capacity")
            assert (asked - unmet)[:count].sum() == nx.maximum_flow_value(graph, "source", "sink"), seed
        cut = spare[short].sum() + capacity[~short[tails] & short[heads]].sum() + asked[~short[at]].sum()
        assert cut == (asked - unmet).sum()
