"""From the root down: the chips that each bid gets first and for nothing, and whose supply they are."""

from typing import NamedTuple

import numpy as np

from ...schemas.values.limits import MAX_VALUE
from ..flow.max_flow import empty_flow
from ..kernels.arrays import Flags, Floats, Ints, kernel, owners, part, positions
from ..layout.problem import Problem
from .chart import Branches, Chart
from .claims import Claims, Promises, gather_claims
from .filling import DUST, fill
from .outlets import check_size
from .shortage import better_absorbed, shrunk_alike
from .terms import Terms, weights_within


class Guaranteed(NamedTuple):
    bid: Floats
    drawn: Floats
    """By cell: what the zone's own supply gives to guaranteed bids on this resource."""
    inflow: Floats
    """By node: what its subtree has from above in this way."""
    claimed: Floats
    covered: Floats
    """These two by guarantee. They differ where supply cannot cover it."""


class _Handout(NamedTuple):
    given: Floats
    own: Floats
    """What the node's supply adds."""
    bid: Floats
    is_whole: Flags
    """Whether a guarantee sees to all that the subtree asks for."""


def meet_guarantees(
    terms: Terms, branches: Branches, problem: Problem, want: Floats, reach: Floats
) -> Guaranteed:
    frame, zones, graph, chart = terms.frame, problem.zones, problem.zones.graph, branches.chart
    shape = len(chart.node), len(graph)
    check_size(shape[0] * shape[1], "pairs of a resource and a node above or below a guarantee")
    bid_at = owners(branches.bid_first), branches.cell % len(graph)
    wants = np.zeros(shape)
    wants[bid_at] = np.minimum(want[branches.bids], MAX_VALUE)
    at = positions(branches.place, len(terms.limit))[frame.guaranteed], frame.guaranteed_resource
    promises = _promises(terms, branches, problem, at, reach)
    supply, weight = problem.supply.reshape(zones.shape), weights_within(branches, terms.weight)

    def gather(most_absorbed: Floats) -> Claims:
        claims, flow = Claims(*np.zeros((8, *shape))), empty_flow(graph.network, np.zeros(len(graph)))
        scratch = np.empty((2, len(graph)))
        gather_claims(chart, wants, supply, most_absorbed, promises, graph.network, flow, scratch, claims)
        return claims

    def hand_out(claims: Claims, at_root: Floats) -> _Handout:
        given, own, bid = np.zeros((3, *shape))
        out = _Handout(given, own, bid, np.zeros(shape, np.bool_))
        out.own[0] = at_root
        _hand_down(
            chart, wants, weight, promises, claims, promises.limit.copy(), np.empty((2, 2 * shape[0])), out
        )
        _return_unused(chart.parent, np.zeros(shape), out)
        return out

    claims = gather(np.full(shape, np.inf))
    if _is_short(claims) and len(graph) > 1 and claims.absorbed[1:].any():
        claims = gather(better_absorbed(graph, chart, supply, promises.limit, claims))
    out = hand_out(claims, claims.below[0])
    claimed = covered = _met(claims, out, at)
    if _is_short(claims):
        out = hand_out(claims, shrunk_alike(graph, supply[0], claims.below[0]))
        covered = _met(claims, out, at)
        covered = np.where(covered < claimed * (1 - 1e-10), covered, claimed)

    bid, drawn, inflow = np.zeros(len(want)), np.zeros(zones.shape), np.zeros(len(terms.limit))
    bid[branches.bids], inflow[branches.place] = out.bid[bid_at], out.given.sum(axis=1)
    drawn[chart.zone[chart.zone >= 0]] = out.own[chart.zone >= 0]
    return Guaranteed(bid, drawn.ravel(), inflow, claimed, covered)


def _promises(
    terms: Terms, branches: Branches, problem: Problem, at: tuple[Ints, Ints], reach: Floats
) -> Promises:
    zones, chart = problem.zones, branches.chart
    shape = len(chart.node), len(zones.graph)
    numbers, flags = np.zeros((2, *shape)), np.zeros((2, *shape), np.bool_)
    promises = Promises(numbers[0], numbers[1], flags[0], flags[1], terms.limit[branches.place])
    above = reach.reshape(zones.shape)[zones.of_node[chart.node[chart.parent[at[0]]]], at[1]]
    promises.guarantee[at], promises.convertible[at] = terms.guarantee, np.minimum(terms.guarantee, above)
    _mark_served(chart.parent, zones.graph.serves, promises)
    return promises


def _is_short(claims: Claims) -> bool:
    return bool((claims.claim[0] > DUST * claims.below[0]).any())


def _met(claims: Claims, out: _Handout, at: tuple[Ints, Ints]) -> Floats:
    """By guarantee. A node's guarantees share what it got in each column as they stand behind its claim."""
    node, direct, converted = at[0], claims.direct[at[0]], claims.converted[at[0]]
    backed = np.maximum(direct + converted, 1e-300)
    got = np.minimum(out.given[node], backed)
    part_of_lent = (got * (converted / backed)).sum(axis=1) / np.maximum(converted.sum(axis=1), 1e-300)
    return (got * (direct / backed))[np.arange(len(node)), at[1]] + part_of_lent * claims.lent[at]


@kernel
def _mark_served(parent: Ints, serves: Flags, promises: Promises) -> None:
    for node in range(1, len(parent)):
        for resource in range(len(serves)):
            for column in range(len(serves) if promises.guarantee[node, resource] > 0 else 0):
                promises.is_named[node, column] |= serves[resource, column]
        for column in range(len(serves)):
            promises.is_covered[node, column] = (
                promises.is_named[node, column] | promises.is_covered[parent[node], column]
            )


@kernel
def _hand_down(
    chart: Chart,
    want: Floats,
    weight: Floats,
    promises: Promises,
    claims: Claims,
    room: Floats,
    scratch: Floats,
    out: _Handout,
) -> None:
    """Children get their claims, shrunk alike if there is too little. The rest goes by shares."""
    count, need, share = len(chart.node), scratch[0], scratch[1]
    for node in range(count):
        for quantity in claims.claim[node]:
            room[node] -= quantity
    for node in range(count):
        members = chart.members[chart.first[node] : chart.first[node + 1]]
        for column in range(want.shape[1]):
            if node:
                _add_own_supply(node, chart.parent[node], column, promises, claims, out)
            pool, below = out.given[node, column] + out.own[node, column], claims.below[node, column]
            if pool == 0:
                for child in members[1:]:
                    out.given[child, column] = 0.0
                continue
            need[count + node] = want[node, column]
            for child in members[1:]:
                need[child] = min(claims.rest[child, column], room[child])
            fill(members, need, weight, pool - below if pool > below * (1 + DUST) else 0.0, share)
            out.bid[node, column] = share[count + node]
            for child in members[1:]:
                claim = claims.claim[child, column]
                out.given[child, column] = share[child] + (claim if pool >= below else pool * (claim / below))
                room[child] -= share[child]


@part
def _add_own_supply(
    node: int, parent: int, column: int, promises: Promises, claims: Claims, out: _Handout
) -> None:
    """Where a guarantee was not needed in full thanks to the node's own supply, that supply is held to it."""
    given, rest, absorbed = out.given[node, column], claims.rest[node, column], claims.absorbed[node, column]
    need = claims.claim[node, column] + rest
    is_seen_to = out.is_whole[parent, column] or (promises.is_named[node, column] and rest <= DUST * need)
    out.is_whole[node, column] = is_seen_to and given >= need * (1 - 10 * DUST)
    if out.is_whole[node, column]:
        out.own[node, column] = absorbed + claims.self_served[node, column]
    else:
        out.own[node, column] = min(absorbed, max(claims.below[node, column] - given, 0.0))


@kernel
def _return_unused(parent: Ints, used: Floats, out: _Handout) -> None:
    """A limit further down, reached in one column, may have left another column's chips without a taker."""
    for node in range(len(parent) - 1, -1, -1):
        for column in range(used.shape[1]):
            taken = used[node, column] + out.bid[node, column]
            if taken < (out.own[node, column] + out.given[node, column]) * (1 - 10 * DUST):
                out.own[node, column] = min(out.own[node, column], taken)
                out.given[node, column] = taken - out.own[node, column]
            if node:
                used[parent[node], column] += out.given[node, column]
