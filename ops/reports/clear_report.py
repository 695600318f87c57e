"""The page of `clear --report`: who got what, the prices, and then the paper's plots."""

from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

import numpy as np

from ...engine.explain.words import duration, shortfall_text
from ...engine.round import render
from ...engine.round.clearing import Clearing
from ...engine.solver.convergence import Errors, error_series
from ...engine.solver.demand import LIMITS
from ..files.wording import counted
from .axes import Axis, around_one, logarithmic
from .charts import Series, chart, point_tips
from .fixed_quotas import demand_of
from .markup import Html, figure, joined, page, percent, table, tag, tiles
from .org_chart import org_chart

MOST_ROWS = 500
MOST_SWEEPS = 200
"""As in the paper."""
_MOST_WARNINGS = 20
_EXACT = 1e-16
_COLOURS = {"cap": "c0", "budget": "c1", "curve": "c2", "limit": "c3", "no_supply": "neutral"}


@contextmanager
def clear_report(stream: TextIO) -> Generator[Callable[[Clearing, str], None]]:
    """Call what it gives with each clearing and the name of its file. The page is written at the end."""
    sections: list[tuple[str, Html]] = []
    files: list[str] = []

    def add(clearing: Clearing, file_name: str) -> None:
        parts = [tag("p", f"From {file_name}. ", _plan(clearing)), *_warnings(clearing), _headline(clearing)]
        parts += *org_chart(clearing, MOST_ROWS), *_tables(clearing), *_bids(clearing), *_descent(clearing)
        sections.append((clearing.snapshot.market, joined(parts)))
        files.append(file_name)

    yield add
    stream.write(
        page(f"Clearing of {files[0] if len(files) == 1 else counted(len(files), 'market')}", sections)
    )


def _plan(clearing: Clearing) -> str:
    said, words = clearing.snapshot.controls, ""
    if plan := said.plan:
        words += f"The plan hands {figure(plan.credits)} credits a minute down the org chart, by shares. "
        if plan.save_for:
            words += (
                f"Teams save for up to {duration(plan.save_for)}, and so bid up to {figure(plan.leverage)} "
                "times their income; here nobody has saved yet. "
            )
    return words + (f"Chips in use move after {duration(said.notice)} of notice." if said.notice else "")


def _warnings(clearing: Clearing) -> list[Html]:
    texts = [shortfall_text(row) for row in render.shortfalls(clearing, _MOST_WARNINGS)]
    if not clearing.equilibrium.converged:
        texts.insert(0, "Descent did not converge. The grants fit the supply, but are not final.")
    return [tag("p.warning", text) for text in texts]


def _headline(clearing: Clearing) -> Html:
    layout, granted = clearing.layout, clearing.grants.granted
    supply, demand = clearing.problem.total_supply, demand_of(clearing)
    capped = np.isfinite(demand)
    unmet = round(float(np.maximum(demand - granted, 0)[capped].sum()), 9)
    wanted = f"of {figure(demand[capped].sum())} asked for" + ("" if capped.all() else " by bids with a cap")
    size = f"{counted(len(layout.tree.preorder), 'node')}, {counted(len(layout.graph), 'resource')}"
    return tiles(
        ("Granted", granted.sum(), f"{percent(granted.sum(), supply)} of a supply of {figure(supply)}"),
        ("Unmet demand", unmet, wanted),
        ("Bids", len(granted), size),
    )


def _bids(clearing: Clearing) -> list[Html]:
    demand, budget, limit = demand_of(clearing), clearing.problem.bids.budget, clearing.grants.limited_by
    drawn = np.flatnonzero((demand > 0) & (demand < np.inf) & (budget > 0))
    remark = "A dot is a bid. Where its budget over its demand is below its price, the budget limits it."
    if left_out := len(demand) - len(drawn):
        remark += f" Not drawn: {counted(left_out, 'bid')} with no budget, no demand or no cap."
    if not len(drawn):
        return [tag("p", "No bid has both a budget and a cap, so there is nothing to plot.")]
    x = logarithmic(demand[drawn], title="demand (chips)", room=1.15)
    y = logarithmic(budget[drawn], title="budget (credits)", room=1.3)
    is_few, series, tips = len(drawn) <= MOST_ROWS, [], []
    for name, colour in _COLOURS.items():
        if len(bids := drawn[limit[drawn] == LIMITS.index(name)]):
            label = f"{'no supply' if name == 'no_supply' else f'limited by {name}'} ({len(bids):,})"
            series.append(Series(label, demand[bids], budget[bids], colour, "dots" if is_few else "specks"))
    if is_few:
        texts = [
            f"{row['node']}, {row['resource']}\nbudget {figure(budget[bid])}, demand {figure(demand[bid])}, "
            f"granted {figure(row['granted'])}"
            for bid, row in zip(drawn, render.allocations(clearing, drawn), strict=True)
        ]
        tips.append(point_tips(x.place(demand[drawn]), y.place(budget[drawn]), texts))
    return [tag("div.tall", chart("Budget against demand", remark, x, y, series, *tips))]


def _descent(clearing: Clearing) -> list[Html]:
    problem = clearing.planning.solved.paper if clearing.planning else clearing.problem
    plain, fast = (error_series(problem, faster, MOST_SWEEPS) for faster in (False, True))
    heading = tag("h3", "Convergence")
    if len(plain) == 1:
        return [heading, tag("p", "The first sweep is exact, so there is no descent to plot.")]
    x = logarithmic(np.array([1.0, plain[-1].sweep, fast[-1].sweep]), title="sweep")
    ratios, payment, allocation = [], [], []
    for label, style, errors in ("plain", "c1", plain), ("accelerated", "c0", fast):
        sweep, ratio, paid, allocated = (np.array(column, float) for column in zip(*errors, strict=True))
        ratios.append(Series(label, sweep, ratio[:, 1], style))
        ratios += [Series("", sweep, ratio[:, end], f"{style}.dashed") for end in (0, 2)]
        payment.append(Series(label, sweep, paid, style))
        allocation.append(Series(label, sweep, allocated, style))
    charts = (
        chart(
            "Budget ratio",
            "Virtual budget over spend, by cell: the mean, and dashed the extremes",
            x,
            around_one(*(one.y for one in ratios)),
            ratios,
        ),
        _error_chart(
            "Payment error", "Gaps between virtual budgets and spends, over all budgets", x, payment
        ),
        _error_chart(
            "Allocation error", "Gaps between chips bought and demanded, over supply", x, allocation
        ),
    )
    remark = (
        f"Both start from the real budgets, and stop when settled or at {MOST_SWEEPS} sweeps. Plain descent, "
        f"the paper's, {_outcome(plain)}. Accelerated descent, which clears the market, {_outcome(fast)}."
    )
    return [heading, tag("p", remark), tag("div.charts.three", *charts)]


def _error_chart(title: str, remark: str, x: Axis, series: Sequence[Series]) -> Html:
    return chart(title, remark, x, logarithmic(*(one.y for one in series), floor=_EXACT), series)


def _outcome(errors: Sequence[Errors]) -> str:
    last = errors[-1]
    return f"has an allocation error of {last.allocation_error:.2g} after {counted(last.sweep, 'sweep')}"


def _tables(clearing: Clearing) -> list[Html]:
    layout, price, supply = clearing.layout, clearing.equilibrium.price, clearing.problem.supply
    resources = len(layout.graph)
    prices: list[tuple[Any, ...]] = [
        (render.zone_name(clearing, zone), layout.graph.names[index], supply[cell], price[cell])
        for zone in range(min(len(layout.zones), MOST_ROWS))
        for index in layout.graph.by_name[: max(MOST_ROWS - zone * resources, 0)]
        for cell in [zone * resources + index]
    ]
    bids, demand = layout.by_node, demand_of(clearing)
    if len(bids) > MOST_ROWS:
        bids = bids[np.argsort(-clearing.grants.granted[bids], kind="stable")[:MOST_ROWS]]
    grants: list[tuple[Any, ...]] = [
        (
            row["node"],
            row["resource"],
            row["limited_by"].replace("_", " "),
            ", ".join(
                f"{figure(at['quantity'])} {at['resource']} at {at['node']}" for at in row["placement"]
            ),
            clearing.problem.bids.budget[bid],
            demand[bid] if demand[bid] < np.inf else "unlimited",
            row["price"],
            row["amount"],
            row["granted"],
        )
        for bid, row in zip(bids, render.allocations(clearing, bids), strict=True)
    ]
    header = "node", "resource", "limited by", "placement", "budget", "demand", "price", "amount", "granted"
    return [
        tag("h3", "Grants"),
        tag(
            "p",
            "Amount is the equilibrium, and granted is that in whole chips. ",
            _cut("largest", len(demand)),
        ),
        table(header, grants, text_columns=4),
        tag("h3", "Prices"),
        tag(
            "p",
            "A node pays the prices of the nearest of these at or above it. "
            "A dash means that none is on offer. ",
            _cut("first", layout.zones.cells),
        ),
        table(("at", "resource", "supply", "price"), prices, text_columns=2),
    ]


def _cut(which: str, count: int) -> str:
    return f"The {which} {MOST_ROWS} of {count:,}; --json has them all." if count > MOST_ROWS else ""
