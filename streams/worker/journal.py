"""What a seat logs about its rounds."""

import logging
from typing import Any

from ..machine.markets import Round

log = logging.getLogger(f"{__package__}.seat")


def log_round(round: Round) -> None:
    facts = {"market": round.market, "round": round.number}
    if round.error:
        log.error(
            "market %s, round %d failed, and its last grants stand: %s",
            *facts.values(),
            round.error,
            extra=facts,
        )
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
            "%d events were rejected, the first as %s: %r", len(rejects), first["reason"], first["detail"]
        )
