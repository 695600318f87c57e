import networkx as nx
import numpy as np
import pytest

from orgmarket.engine.flow.max_flow import empty_flow, mark_feeders, network_of, route
from orgmarket.engine.flow.min_cost import route_in_waves, route_one_by_one
from support.seeds import seeds


def random_network(rng, vertices):
    edges = np.unique(rng.integers(vertices, size=(3 * vertices, 2)), axis=0)
    tails, heads = edges[edges[:, 0] != edges[:, 1]].T.copy()
    capacity, spare = rng.integers(1, 6, len(tails)), rng.integers(-8, 6, vertices).clip(0)
    return tails, heads, capacity, spare, rng.permutation(vertices), rng.integers(0, 4, vertices)


@pytest.mark.parametrize("vertices", [6, 40, 300])
def test_each_request_gets_all_that_the_earlier_ones_leave(vertices):
    for seed in seeds(12):
        rng = np.random.default_rng(seed)
        tails, heads, capacity, spare, at, asked = random_network(rng, vertices)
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


@pytest.mark.parametrize("route_cheapest", [route_one_by_one, route_in_waves])
@pytest.mark.parametrize("vertices", [6, 40, 300])
def test_all_is_sent_that_can_be_and_no_cheaper_flow_delivers_it(vertices, route_cheapest):
    for seed in seeds(12):
        rng = np.random.default_rng(seed)
        tails, heads, capacity, spare, at, asked = random_network(rng, vertices)
        network, cost = network_of(vertices, tails, heads), rng.integers(0, 2, len(tails), np.int8)
        flow, unmet = empty_flow(network, spare.astype(float), capacity), asked.astype(float)
        route_cheapest(network, flow, cost, at, unmet)
        sent, met = flow.room[1::2], asked - unmet
        arrives = np.bincount(heads, sent, vertices) - np.bincount(tails, sent, vertices) + spare - flow.spare
        assert (arrives[at] == met).all() and min(flow.room.min(), flow.spare.min(), unmet.min()) >= 0

        graph = nx.DiGraph()
        graph.add_weighted_edges_from((("source", *entry) for entry in enumerate(spare)), "capacity")
        for tail, head, most, weight in np.column_stack([tails, heads, capacity, cost]).tolist():
            graph.add_edge(tail, head, capacity=most, weight=weight)
        graph.add_weighted_edges_from(zip(at, ["sink"] * vertices, asked, strict=True), "capacity")
        assert met.sum() == nx.maximum_flow_value(graph, "source", "sink"), seed
        graph.add_weighted_edges_from(zip(at, ["sink"] * vertices, met.astype(int), strict=True), "capacity")
        assert sent @ cost == nx.cost_of_flow(graph, nx.max_flow_min_cost(graph, "source", "sink")), seed
