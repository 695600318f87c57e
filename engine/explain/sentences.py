"""An explanation in plain words. It says nothing that the document's own fields do not."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from ...schemas.values import limits
from ...schemas.values.fields import UNLIMITED
from ..round.render import Document
from .plan_sentences import about_notice, about_plan, is_at_limit, shares_for_cap
from .words import MOST_NAMED, joined, number


def sentences(document: Document) -> list[str]:
    return [*_about_node(document), *_about_held(document)]


def _about_node(document: Document) -> Iterator[str]:
    node = document["node"]
    if not document["exists"]:
        yield f"{node} is not in the org chart, so it gets nothing."
        return
    if not document["converged"]:
        yield "This round did not converge: its grants fit the supply, but its prices are not final."
    if not document["bids"]:
        yield f"{node} has no bid of its own{' that counts' if document['held'] else ''}."
    if document["supply"]:
        held = joined([f"{number(row['quantity'])} {row['resource']}" for row in document["supply"]])
        yield f"{node} holds {held}, which only it and the nodes below it can use."
    if plan := document.get("plan"):
        yield from about_plan(document)
    prices: dict[str, list[Document]] = {}
    for row in document["prices"]:
        prices.setdefault(row["resource"], []).append(row)
    for bid in document["bids"]:
        yield from _outcome(bid, document["unit"])
        yield from about_notice(bid) if plan else ()
        yield from _limit(bid, plan)
        yield from _prices(prices[bid["resource"]])
        yield from _pooling(bid)
        yield from _whole_cap(bid, plan)
    if not document["bids"]:
        for rows in list(prices.values())[:MOST_NAMED]:
            yield from _prices(rows)
    if document["below"]:
        shares = [
            f"{number(row['granted'])} {row['resource']} (of {_cap(row['cap'])} asked for)"
            for row in document["below"]
        ]
        total = f": {number(sum(row['granted'] for row in document['below']))} in all" * (len(shares) > 1)
        yield f"The nodes below {node} got {joined(shares)}{total}."


def _outcome(bid: Document, unit: float | None) -> Iterator[str]:
    asked = f"{bid['node']} asked for {_cap(bid['asked'])} {bid['resource']}"
    if bid["cap"] != bid["asked"]:
        asked += f" ({_cap(bid['cap'])} in {_lots(unit)})"
    got = f"{number(bid['granted'])}: {_supplies(bid['placement'])}" if bid["granted"] else "nothing"
    with_budget = "" if bid.get("is_planned") else f" with a budget of {number(bid['budget'])}"
    yield f"{asked}{with_budget}, and got {got}."
    if bid.get("guaranteed"):
        part = "all" if bid["guaranteed"] == bid["amount"] else number(bid["guaranteed"])
        yield f"A guarantee covers {part} of that."
    due = bid.get("due", bid["granted"])
    if unit and abs(due - bid["amount"]) > 1e-6 * unit:
        way = "up" if due > bid["amount"] else "down"
        share = number(bid["amount"])
        share = f"{bid['amount']:,.7f}".rstrip("0") if share == number(due) else share
        whole = _lots(unit) if due == bid["granted"] else number(due)
        yield f"Its exact share is {share}, rounded {way} to {whole}."
    by_site: defaultdict[str, float] = defaultdict(float)
    for piece in bid["placement"]:
        by_site[piece["resource"]] += piece["quantity"]
    if unit and len(by_site) > 1:
        most = number(max(by_site.values()))
        yield (
            f"No site has more than {most} of these. "
            "A larger job that cannot span sites waits until one has room for it."
        )
    elif _may_lack_room(bid):
        yield "A job that cannot span sites waits while others' grants leave none with room for it."


def _may_lack_room(bid: Document) -> bool:
    """A connector may have had to spread the grant over the sites, around jobs that run there."""
    is_idle = bid.get("used") is not None and bid["used"] < bid["granted"]
    return is_idle and len({source["resource"] for source in bid["sources"]}) > 1


def _limit(bid: Document, plan: Document | None) -> Iterator[str]:
    price, amount, budget = number(bid["price"]), number(bid["amount"]), number(bid["budget"])
    bought = number(bid["amount"] - bid.get("guaranteed", 0.0)) + " more" * bool(bid.get("guaranteed"))
    match bid["limited_by"]:
        case _ if bid["cap"] == 0:
            yield "Its cap is 0, so it asks for nothing at any price."
        case "cap" if bid.get("is_planned"):
            yield "Its share covers all that it asks for."
        case "cap":
            yield f"Only its own cap limits it: it spends {number(bid['spend'])} of its budget."
        case "curve":
            yield f"Its own curve limits it: at a price of {price}, that asks for {amount}."
        case _ if bid["amount"] >= bid["reach"] * (1 - 1e-9) > 0:
            yield f"Supply limits it: it has all {amount} that can reach it."
        case "limit":
            steps = [step for step in (plan or {})["steps"] if step["limit"] is not None]
            names = [step["node"] for step in [step for step in steps if is_at_limit(step)] or steps]
            yield f"The limit of {joined(names)} holds it back."
        case "budget" | "no_budget" if bid.get("is_planned") and not bid["budget"]:
            yield "Its shares give it no credits, so it gets only chips that would be idle."
        case "budget" if bid.get("is_planned"):
            yield f"Its share limits it: this bid's {budget} credits buy {bought} at a price of {price}."
        case "budget":
            yield f"Its budget limits it: at a price of {price}, that buys {bought}."
        case "no_budget" if bid.get("guaranteed"):
            yield "It has no budget, so it gets nothing beyond the guarantee."
        case "no_budget":
            yield "It has no budget, and without one a bid gets nothing, even of what is free."
        case _ if bid["reach"]:
            yield "Guarantees take all the supply that can reach it."
        case _:
            yield f"No supply reaches it: nothing held at or above it can serve as {bid['resource']}."


def _prices(rows: Sequence[Document]) -> Iterator[str]:
    root, resource = rows[0], rows[0]["resource"]
    falls = [(above, row) for above, row in pairwise(rows) if row["lowered_by"]]
    if root["price"] is None:
        yield f"No {resource} is on offer at {root['node']}{'' if falls or len(rows) == 1 else ', or here'}."
    else:
        cost = f"costs {number(root['price'])}" if root["price"] else "is free"
        same = f", and the same at {rows[-1]['node']}" if len(rows) > 1 and not falls else ""
        yield f"At {root['node']}, {resource} {cost}{same}."
    if len(falls) > MOST_NAMED:
        yield f"Exclusive supply lowers that at {len(falls):,} nodes on the way; the last of them follow."
    for above, row in falls[-MOST_NAMED:]:
        own = joined([f"{number(piece['quantity'])} {piece['resource']}" for piece in row["lowered_by"]])
        effect = f"offers {resource} at" if above["price"] is None else f"lowers the price of {resource} to"
        effect = f"{effect} {number(row['price'])}" if row["price"] else f"makes {resource} free"
        yield f"At {row['node']}, the exclusive supply of {own} {effect}."


def _pooling(bid: Document) -> Iterator[str]:
    resource, sources = bid["resource"], bid["sources"]
    if any(source["resource"] != resource for source in sources):
        yield f"Pooled for it: {_supplies([source for source in sources if source['pooled']])}."
        if dearer := [source for source in sources if not source["pooled"]]:
            priced = [f"{_supplies([source])} (price {number(source['price'])})" for source in dearer]
            yield f"Able to serve it, but dearer and so not pooled: {joined(priced)}."
    elif bid["shares_price_with"]:
        others = joined(bid["shares_price_with"])
        yield f"Conversions pool {resource} with {others} at one price, so demand there moves this price too."


def _whole_cap(bid: Document, plan: Document | None) -> Iterator[str]:
    answer, cap, reach = bid["whole_cap"], _cap(bid["cap"]), number(bid["reach"])
    budget, price = number(answer["budget"]), number(answer["price"])
    more = "More shares" if bid.get("is_planned") else "More budget"
    none = f"{more} would not get it its whole cap of {cap}"
    at_most = f"{more} would get it {number(answer['most'])} of its {cap} at most"
    match answer["outcome"]:
        case "has_cap" | "curve" if answer["price"] is None:
            pass
        case "needs_shares":
            yield f"With {shares_for_cap(plan or {})}, it would get its whole cap of {cap}."
        case "limit":
            steps = [step["node"] for step in (plan or {})["steps"] if step["limit"] is not None]
            yield f"{at_most}: the limit of {joined(steps)} allows no more."
        case "guarantees":
            yield f"{at_most}: guarantees take the rest first."
        case "out_of_reach":
            yield f"{at_most}: other bids would still get the rest."
        case "contested" if plan:
            yield f"{more} would bring it ever nearer to its cap of {cap}, but others always get a little."
        case "has_cap" if answer["budget"]:
            yield f"It has its whole cap, and would keep it with a budget as low as {budget}."
        case "has_cap":
            yield "It has its whole cap, and would keep it with any budget above 0."
        case "any_budget":
            yield f"Any budget above 0 would get it its whole cap of {cap}, for free."
        case "needs_budget":
            yield f"A budget of {budget} would get it its whole cap of {cap}, at a price of {price}."
        case "no_supply":
            yield f"{more} would not help: it needs supply that can reach it."
        case "unlimited":
            yield f"Its cap is unlimited, and only {reach} can reach it."
        case "over_supply":
            yield f"{none}: only {reach} can reach it."
        case "contested":
            yield f"{none}: that is all that can reach it, and others would buy some of it at any price."
        case "curve":
            enough = number(answer["budget_for_most"])
            enough = f"a budget of {enough} or more" if answer["budget_for_most"] else "any budget above 0"
            stop = f"with {enough}, its own curve stops it at {number(answer['most'])}"
            yield f"{'Its cap is unlimited' if bid['cap'] == UNLIMITED else none}: {stop}."
        case "over_budget_limit":
            yield f"{none}: it would take more than the largest budget allowed, {limits.MAX_VALUE:g}."
        case "unknown":
            yield "The budget for its whole cap is not known: the solve for it did not converge."


def _about_held(document: Document) -> Iterator[str]:
    shown = document["held_entries"][:MOST_NAMED]
    for entry in shown:
        what = "resource" if document["exists"] else "node"
        link = "of" if entry["kind"] == "supply" else "for"
        subject = f"Its {entry['kind']}" + (f" {link} {entry['resource']}" if entry["resource"] else "")
        verb = "are" if entry["kind"] == "shares" else "is"
        yield f"{subject} {verb} held until the {what} {entry['missing']} exists."
    if document["held"] > len(shown):
        yield f"In all, {document['held']:,} of its entries are held."


def _lots(unit: float | None) -> str:
    return "whole chips" if unit == 1 else f"multiples of {number(unit)}"


def _cap(cap: float | str) -> str:
    return cap if isinstance(cap, str) else number(cap)


def _supplies(pieces: Sequence[Document]) -> str:
    return joined([f"{number(row['quantity'])} {row['resource']} at {row['node']}" for row in pieces])
