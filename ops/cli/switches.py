"""`freeze`, `thaw` and `remove`: what an operator does to a whole market."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...schemas.errors import InputError, ServiceError
from ...schemas.values import defaults
from ..files.wording import counted
from .options import All, Bootstrap, Json, Prefix
from .views.terminal import announce_compiling, print_json, say, show

if TYPE_CHECKING:
    from ...engine.state.market import MarketState
    from ...schemas.inputs.events import Event
    from ...streams.kafka.cluster import Cluster

app = typer.Typer()

_Name = Annotated[str, Argument(metavar="MARKET", help="The market's name.")]
_Wait = Annotated[bool, Option("--wait/--no-wait", help="Wait for the round in which it takes effect.")]


@app.command()
def freeze(
    market: _Name,
    bootstrap: Bootstrap,
    prefix: Prefix = defaults.PREFIX,
    wait: _Wait = True,
    as_json: Json = False,
    everything: All = False,
) -> None:
    """Hold a market's grants, and show what a thaw would change.

    Events are still taken, and connectors move nothing. Run it again to see what has built up.
    """
    from ...schemas.inputs.events import FreezeEvent

    cluster, state = _find(bootstrap, prefix, market)
    if state.is_frozen:
        say(f"Market {market} is frozen already.")
    else:
        _throw(cluster, [FreezeEvent(market=market, set=True)], "frozen", wait)
    _show_thaw(cluster, market, as_json, everything)


@app.command()
def thaw(
    market: _Name,
    bootstrap: Bootstrap,
    prefix: Prefix = defaults.PREFIX,
    dry_run: Annotated[bool, Option("--dry-run", help="Show what would change, and stay frozen.")] = False,
    wait: _Wait = True,
    as_json: Json = False,
    everything: All = False,
) -> None:
    """Let a frozen market's grants move again."""
    from ...schemas.inputs.events import FreezeEvent

    cluster, state = _find(bootstrap, prefix, market)
    if not state.is_frozen:
        return say(f"Market {market} is not frozen.")
    _show_thaw(cluster, market, as_json, everything)
    if not dry_run:
        _throw(cluster, [FreezeEvent(market=market, set=False)], "thawed", wait)


@app.command()
def remove(
    market: _Name,
    bootstrap: Bootstrap,
    prefix: Prefix = defaults.PREFIX,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first.")] = False,
    wait: _Wait = True,
) -> None:
    """End a market: its grants become 0, and its state is forgotten."""
    from ...schemas.inputs.events import EndEvent

    cluster, state = _find(bootstrap, prefix, market)
    if not yes:
        _confirm(state)
    # The topology last, so that a frozen market moves nothing until it is gone.
    topics = "demand", "budget", "supply", "topology"
    _throw(cluster, [EndEvent(market=market, on=topic) for topic in topics], "removed", wait)


def _find(bootstrap: str, prefix: str, market: str) -> tuple["Cluster", "MarketState"]:
    from ...streams.clients.switches import existing
    from ...streams.kafka.cluster import Cluster

    cluster = Cluster(bootstrap, prefix)
    return cluster, existing(cluster, market)


def _throw(cluster: "Cluster", events: list["Event"], done: str, wait: bool) -> None:
    from ...streams.clients.live import current_state
    from ...streams.clients.switches import refusal, taken, throw

    sent, market = throw(cluster, events), events[0].market
    if not wait:
        return say(f"Market {market} is {done} from its next round on.")
    say("Waiting for the next round.")
    if not taken(cluster, sent):
        return say(f"warning: no worker is making rounds. Market {market} is {done} as soon as one is.")
    state = current_state(cluster, market)
    if state.topics if done == "removed" else state.is_frozen != (done == "frozen"):
        undone = "later events have undone that. Stop whatever sends them, and try again"
        raise ServiceError(f"market {market} is not {done}: {refusal(cluster, sent) or undone}")
    say(f"Market {market} is {done}.")


def _show_thaw(cluster: "Cluster", market: str, as_json: bool, everything: bool) -> None:
    from ...streams.clients.switches import thawed
    from .views.answers import what_if_view

    announce_compiling()
    try:
        document, is_planned = thawed(cluster, market)
    except (InputError, ServiceError) as error:
        return say(f"warning: what a thaw would change is not known: {error}")
    if not document:
        say("There is no good round to compare a thaw with.")
    elif as_json:
        print_json(document)
    else:
        show(what_if_view(document, everything, f"What a thaw changes in market {market}:", is_planned))


def _confirm(state: "MarketState") -> None:
    import numpy as np

    from ...engine.state.topology import ABSENT

    stated = state.snapshot()
    nodes, bids = int((stated.topology.parent != ABSENT).sum()), int((~np.isnan(stated.cap)).sum())
    supply = f"a supply of {np.nansum(stated.supply):,.15g}"
    say(f"Market {state.name} has {counted(nodes, 'node')}, {counted(bids, 'bid')} and {supply}.")
    say("Its grants will be 0, and its savings lost. Any later event makes it anew.")
    print("Remove it? [y/N] ", end="", file=sys.stderr, flush=True)
    if (sys.stdin.readline() if sys.stdin else "").strip().lower() not in ("y", "yes"):
        raise ServiceError(f"market {state.name} was not removed; --yes removes it without asking")
