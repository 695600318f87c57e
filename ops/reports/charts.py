"""Charts as inline SVG. Marks stretch with the page, text keeps its size, and colours come from CSS."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...engine.kernels.arrays import Floats
from .axes import Axis
from .markup import Html, joined, tag

_GRID = 1000
_MOST_DOTS = 3_000
"""Of one series. Past this, dots that would nearly cover each other are drawn once."""


class Series(NamedTuple):
    label: str
    """For the legend, unless empty."""
    x: Floats
    y: Floats
    """NaN leaves a gap."""
    style: str
    """CSS classes, separated by dots."""
    shape: Literal["line", "area", "dots", "specks"] = "line"


def chart(title: str, remark: str, x: Axis, y: Axis, series: Sequence[Series], *over: Html) -> Html:
    caption = tag("figcaption", tag("b", title), tag("span", remark))
    return tag("figure", caption, legend(series), plot(title, x, y, series, *over))


def legend(series: Sequence[Series]) -> Html:
    keys = (tag("li", tag(f"i.{one.shape}.{one.style}"), one.label) for one in series if one.label)
    return tag("ul.legend", *keys)


def plot(title: str, x: Axis, y: Axis, series: Sequence[Series], *over: Html) -> Html:
    parts = []
    for value, label in y.ticks:
        at = _percent(1 - y.place(value))
        parts += tag("line", x2="100%", y1=at, y2=at), tag("text.y", label, x=-7, y=at)
    for value, label in x.ticks:
        at = _percent(x.place(value))
        parts += [tag("line", x1=at, x2=at, y2="100%"), tag("text.x", label, x=at, y="100%", dy=17)]
    if x.title:
        parts.append(tag("text.title", x.title, x="50%", y="100%", dy=35))
    if y.title:
        parts.append(tag("text.title.upright", y.title, x=-52, y="50%"))
    marks = (tag(f"path.{one.shape}.{one.style}", d=_path(one, x, y)) for one in series)
    parts.append(tag("svg", *marks, viewBox=f"0 0 {_GRID} {_GRID}", preserveAspectRatio="none"))
    frame = "div.plot" + ".x-title" * bool(x.title) + ".y-title" * bool(y.title)
    return tag(frame, tag("svg", *parts, *over, role="img", aria_label=title))


def steps(label: str, edges: Floats, values: Floats, style: str, filled: bool = False) -> Series:
    """Each value holds from its edge to the next."""
    return Series(label, np.repeat(edges, 2)[1:-1], np.repeat(values, 2), style, "area" if filled else "line")


def column_tips(x: Axis, edges: Floats, tips: Sequence[str]) -> Html:
    """What the browser shows while the pointer is between two edges."""
    at = x.place(edges)
    return joined(
        tag("rect.tip", tag("title", tip), x=_percent(left), width=_percent(right - left), height="100%")
        for left, right, tip in zip(at, at[1:], tips, strict=False)
    )


def point_tips(across: Floats, up: Floats, tips: Sequence[str]) -> Html:
    """The same near each point, given by its place on the axes."""
    return joined(
        tag("circle.tip", tag("title", tip), cx=_percent(x), cy=_percent(1 - y), r=7)
        for x, y, tip in zip(across, up, tips, strict=True)
    )


def _percent(share: float | Floats) -> str:
    return f"{100 * float(share):.4g}%"


def _path(series: Series, x: Axis, y: Axis) -> str:
    points = np.column_stack([x.place(series.x), 1 - y.place(series.y)]) * _GRID
    known = ~np.isnan(points).any(axis=1)
    points = np.rint(np.nan_to_num(points)).astype(int)
    if series.shape in ("dots", "specks"):
        cell = 4 if known.sum() > _MOST_DOTS else 1
        return "".join(f"M{a} {b}h0" for a, b in np.unique(points[known] // cell * cell, axis=0).tolist())
    ends = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    return "".join(_run(points[start:end].tolist(), series.shape == "area") for start, end in ends)


def _run(points: list[list[int]], filled: bool) -> str:
    (left, top), moves = points[0], []
    x, y = left, top
    for next_x, next_y in points[1:]:
        if next_y != y:
            moves.append(f"V{next_y}" if next_x == x else f"L{next_x} {next_y}")
        else:
            if moves and moves[-1][0] == "H":
                moves.pop()
            moves.append(f"H{next_x}")
        x, y = next_x, next_y
    return f"M{left} {top}h0{''.join(moves)}" + (f"V{_GRID}H{left}Z" if filled else "")
