"""A plan's part of an explanation, in plain words."""

import re
from collections.abc import Iterator

from ..round.render import Document
from .words import MOST_NAMED, joined, number


def about_plan(document: Document) -> Iterator[str]:
    plan = document["plan"]
    if len(plan["steps"]) > MOST_NAMED:
        yield f"The way down to {document['node']} has {len(plan['steps']):,} steps; the last of them follow."
    for step in plan["steps"][-MOST_NAMED:]:
        if step["share"]:
            yield from _share(step, step["share"], saves=bool(plan["account"]))
        yield from (_guarantee(step["node"], guarantee) for guarantee in step["guarantees"])
        if step["limit"] is not None:
            use = "has reached it" if is_at_limit(step) else f"takes {number(step['from_above'])}"
            yield f"{step['node']} has a limit of {number(step['limit'])} from above, and {use}."
    if account := plan["account"]:
        balance, ceiling, income, charge, bids = (number(value) for value in account.values())
        yield (
            f"{document['node']} has saved {balance} of at most {ceiling} credits. "
            f"Each minute it earns {income} "
            f"and is charged {charge}{f', and it bids {bids}' if account['bids'] else ''}."
        )


def is_at_limit(step: Document) -> bool:
    return step["limit"] is not None and step["from_above"] >= step["limit"] * (1 - 1e-9)


def _share(step: Document, share: Document, saves: bool) -> Iterator[str]:
    shares = f"{number(share['shares'])} of the {number(share['of'])} shares"
    has = f"{step['node']} has {shares} under {step['parent']}"
    if not share["shares"] and share["of"]:
        yield f"{step['node']} has no shares, so it gets only what nobody else under {step['parent']} wants."
    elif not share["credits"]:
        yield f"{has}, but has no use for credits now, so they pass to others."
    else:
        own = number(share["credits"] - share["passed_on"])
        yield f"{has}: {own} of its {number(share['parent_credits'])} credits."
        if share["passed_on"]:
            who = "are idle and can save no more" if saves else "are idle, or want less than their share,"
            yield f"Siblings that {who} pass on {number(share['passed_on'])} more."


def _guarantee(node: str, guarantee: Document) -> str:
    quantity, claimed, covered = (guarantee[name] for name in ("quantity", "claimed", "covered"))
    sure = f"{node} is guaranteed {number(quantity)} {guarantee['resource']}"
    if covered < claimed:
        return (
            f"{sure}, but supply is short: it gets {number(covered)} of the {number(claimed)} that it claims."
        )
    if claimed < quantity * (1 - 1e-9):
        needs = number(claimed) if claimed else "none"
        return f"{sure}, and needs {needs} of that now. The rest serves others."
    return f"{sure}, and gets them first and for nothing."


def about_notice(bid: Document) -> Iterator[str]:
    granted, due = number(bid["granted"]), number(bid["due"])
    if bid.get("falls_at"):
        falls = f"{number(bid['falls_to'])} at {_second(bid['falls_at'])}"
        later = f", and to {due} by {_second(bid['due_at'])}" if bid["due"] < bid["falls_to"] else ""
        yield f"It keeps {granted} under notice. That falls to {falls}{later}."
    elif bid["due"] > bid["granted"]:
        until = f", until {_second(bid['due_at'])} at the latest" if bid.get("due_at") else ""
        yield f"It is due {due}, and waits for chips that others keep under notice{until}."
    if bid["used"] is not None:
        yield f"Its jobs use {number(bid['used'])}."


def _second(time: str) -> str:
    return re.sub(r"\.\d+", "", time)


def shares_for_cap(plan: Document) -> str:
    return joined([f"{number(row['shares'])} shares for {row['node']}" for row in plan["shares_for_cap"]])
