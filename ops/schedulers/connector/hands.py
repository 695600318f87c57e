"""Does an adapter's actions, or only shows them. Nothing else in a connector changes a scheduler."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from ....schemas.errors import ServiceError
from .adapter import Action, Batches, Kind

_THREADS = 16
"""A call of sacctmgr takes a third of a second, nearly all of it idle."""
_STOPS_PER_CHECK, _WRITES_PER_CHECK = 8, 64
_STAGES = [(Kind.PROMOTE, Kind.LOWER), *((kind,) for kind in Kind if kind not in (Kind.PROMOTE, Kind.LOWER))]

log = logging.getLogger(__name__)


class Hands:
    def __init__(self, applying: bool) -> None:
        self.applying = applying
        self.counts: Counter[tuple[Kind, str]] = Counter()
        """By kind and outcome."""
        self.standing: set[tuple[Kind, str]] = set()
        """What the last pass showed or reported. It is not said again while it stays so."""
        self._shown: set[tuple[Kind, str]] = set()

    def carry_out(
        self, batches: Batches, most_stops: float = 0, check: Callable[[int], object] = lambda stops: None
    ) -> int:
        """Returns how many actions there were.

        `check` may raise to end it. It is called before each few changes, with the stops up to their end.
        """
        count = stops = 0
        for batch in batches:
            for *beside, kind in _STAGES:
                actions = [action for each in (*beside, kind) for action in batch if action.kind is each]
                is_cut = kind is Kind.STOP and len(actions) > most_stops - stops
                if is_cut:
                    del actions[int(most_stops - stops) :]
                # Each check is a trip to the brokers, so only stops are checked this often.
                step = _STOPS_PER_CHECK if kind is Kind.STOP else _WRITES_PER_CHECK
                for start in range(0, len(actions), step):
                    some = actions[start : start + step]
                    stops += len(some) * (kind is Kind.STOP)
                    if self.applying and kind is not Kind.BLOCKED:
                        check(stops)
                        self._run_all(some)
                    else:
                        self._show(some)
                count += len(actions)
                if is_cut:
                    return count
        return count

    def end_pass(self) -> None:
        self.standing, self._shown = self._shown, set()

    def _show(self, actions: Sequence[Action]) -> None:
        for kind, text, reason, _ in actions:
            self._shown.add((kind, text))
            if (kind, text) not in self.standing:
                self.counts[kind, "shown"] += 1
                if kind is Kind.BLOCKED:
                    log.warning("%s: %s", text, reason)
                else:
                    log.info("would %s: %s", text, reason)

    def _run_all(self, actions: Sequence[Action]) -> None:
        with ThreadPoolExecutor(_THREADS) as threads:
            failures = list(threads.map(_run, actions))
        for action, failure in zip(actions, failures, strict=True):
            self.counts[action.kind, "failed" if failure else "done"] += 1
        if any(failures):
            raise ServiceError("\n".join(filter(None, failures)))


def _run(action: Action) -> str | None:
    try:
        action.run()
    except ServiceError as error:
        return f"could not {action.text}: {error}"
    log.info("%s: %s", action.text, action.reason)
    return None
