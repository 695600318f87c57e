"""Checks one market file or event log, without clearing it."""

from pathlib import Path

from ...engine.explain.words import duration
from ...schemas.errors import InputError, Problem
from ...schemas.inputs.columns import MarketColumns
from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.market_check import MAX_PROBLEMS
from .event_log import log_lines
from .market import load_columns
from .numbers import Mark
from .sniff import is_event_log, rereadable
from .wording import counted


def check_file(path: Path, encoding: str | None, decimal: Mark | None) -> tuple[str, list[str]]:
    """What the file holds and what in it is probably not meant, or an InputError with its problems."""
    with rereadable(path) as copy:
        if is_event_log(copy):
            return _check_log(copy), []
        market = load_columns(copy, encoding=encoding, decimal=decimal)
    return _summary(market), _warnings(market)


def _warnings(market: MarketColumns) -> list[str]:
    from ...engine.plan.warnings import plan_warnings
    from ...engine.state.market import snapshot_of

    return plan_warnings(snapshot_of(market))


def _summary(columns: MarketColumns) -> str:
    market, guarantees = columns.heading, len(columns.guarantees.node)
    unit = f"in multiples of {market.unit:g}" if market.unit else "divisible"
    supply = sum(columns.supply.numbers["quantity"].tolist())
    controls = [f"a plan of {market.plan.credits:,.12g} credits"] if market.plan else []
    if market.plan and market.plan.save_for:
        controls.append(f"savings for {duration(market.plan.save_for)}")
    controls += [f"{duration(market.notice)} of notice"] if market.notice else []
    controls += [counted(guarantees, "guarantee")] if guarantees else []
    return (
        f"market {market.market}, {unit}: {counted(len(columns.nodes.ids), 'node')}, "
        f"{counted(len(market.resources), 'resource')}, a supply of {supply:,.12g}, "
        f"{counted(len(columns.demand.node), 'bid')}{''.join(f', {each}' for each in controls)}"
    )


def _check_log(path: Path) -> str:
    problems: list[Problem] = []
    events = 0
    for number, line in log_lines(path):
        for item in decode_message(line):
            if isinstance(item, Refused):
                problems.append(Problem(f"{path}, line {number}", str(item.rejection)))
            else:
                events += 1
        if len(problems) >= MAX_PROBLEMS:
            problems[MAX_PROBLEMS:] = [Problem(f"{path}, line {number}", "checking stopped here")]
            break
    if problems:
        raise InputError(*problems)
    if not events:
        raise InputError.at(path, "holds no events")
    return f"an event log of {counted(events, 'well-formed event')}; `replay` shows whether each one applies"
