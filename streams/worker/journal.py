"""What a seat logs about its rounds."""

import logging
from typing import Any

from ..machine.markets import Round

log = logging.getLogger(f"{__package__}.seat")


def log_round(round: Round, last: Round | None) -> None:
    facts = {"market": round.market, "round": round.number}
    if round.error:
        log.error(
            "market %s, round %d failed, and its last grants stand: %s",
            *facts.values(),
            round.error,
            extra=facts,
        )
    elif round.is_removed:
        log.warning(
            "market %s was removed in round %d, and all its grants are 0", *facts.values(), extra=facts
        )
    elif round.is_frozen != bool(last and last.is_frozen):
        what = "is frozen, and its grants are held" if round.is_frozen else "has thawed"
        log.warning("market %s, round %d: it %s", *facts.values(), what, extra=facts)
    elif not round.converged:
        log.warning("market %s, round %d did not converge", *facts.values(), extra=facts)
    else:
        level = logging.INFO if round.is_fresh else logging.DEBUG
        log.log(
            level,
            "market %s, round %d: %d sweeps, %g moved",
            *facts.values(),
            round.sweeps,
            round.moved,
            extra=facts,
        )


def log_rejects(rejects: list[dict[str, Any]]) -> None:
    if rejects:
        first = rejects[0]
        log.warning(
            "events rejected: %d, the first as %s: %r", len(rejects), first["reason"], first["detail"]
        )
