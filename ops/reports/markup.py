"""HTML in which every string is text unless it was made here, so that no name can become markup."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from ...engine.explain.words import number

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLES = ("orgmarket.streams.web", "colours.css"), ("orgmarket.ops.reports", "report.css")


class Html(str):
    """Markup that is safe as it is. Anything done to it gives a plain string again."""


Cell = str | float | None


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: object) -> Html:
    """`name` may carry classes, as in `div.card.wide`. An attribute's `_` becomes `-`."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    written = "".join(f' {key.replace("_", "-")}="{escape(str(value))}"' for key, value in attributes.items())
    return Html(f"<{name}{written}>{joined(children)}</{name}>")


def figure(value: Cell) -> str:
    if isinstance(value, str):
        return value
    return number(None if value is None or not math.isfinite(value) else float(value))


def percent(part: float, whole: float) -> str:
    if not whole:
        return "-"
    share = round(100 * part / whole, 6)
    return f"{share:.1f}%" if share >= 0.1 or not share else number(float(f"{share:.1g}")) + "%"


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]], text_columns: int = 1) -> Html:
    """The columns after the first `text_columns` are numbers, and are set to the right."""

    def row(kind: str, cells: Sequence[Cell]) -> Html:
        kinds = [f"{kind}.text"] * text_columns + [kind] * (len(cells) - text_columns)
        return tag("tr", *(tag(name, figure(cell)) for name, cell in zip(kinds, cells, strict=True)))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div.scroll", tag("table", tag("thead", row("th", header)), body), tabindex=0)


def tiles(*items: tuple[str, Cell, str]) -> Html:
    """Headline figures, each as its label, its value and a remark."""
    return tag(
        "dl.tiles",
        *(
            tag("div", tag("dt", label), tag("dd.value", figure(value)), tag("dd", remark))
            for label, value, remark in items
        ),
    )


def page(title: str, sections: Sequence[tuple[str, Html]], *ending: str) -> str:
    """Each section is a market's name and its content."""
    style = "".join((files(room) / "static" / name).read_text("utf-8") for room, name in _STYLES)
    links = [tag("a", name, href=f"#market-{index}") for index, (name, _) in enumerate(sections)]
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", title),
        tag("style", Html(style)),
    )
    body = tag(
        "body",
        tag("header", tag("p.brand", "orgmarket"), tag("h1", title), tag("nav", *links) if links[1:] else ""),
        *(
            tag("section", tag("h2", f"Market {name}"), content, id=f"market-{index}")
            for index, (name, content) in enumerate(sections)
        ),
        *ending,
    )
    # A file's name may hold bytes that are no text.
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n".encode(errors="replace").decode()
