"""What a job's state says, in the words that schedulers use for it."""

import re
from enum import Enum
from functools import lru_cache


class Phase(Enum):
    WAITING = "waiting"
    HELD = "held"
    RUNNING = "running"
    """It occupies its GPUs, as a suspended job does too."""
    OVER = "over"


_WORDS = {
    Phase.WAITING: "pending pend pd waiting queued queue q submitted requeued",
    Phase.HELD: "held hold h psusp requeue_hold",
    Phase.RUNNING: "running run r active started suspended ssusp ususp s configuring cf completing cg "
    "stopping terminating cancelling canceling",
    Phase.OVER: "completed complete cd c x finished done succeeded successful success pass passed ended "
    "closed failed fail failure f nf bf error errored exit exited crashed lost dead out_of_memory oom "
    "oomkilled outofmemory err cancelled canceled cancel ca killed kill aborted abort abandoned terminated "
    "deleted removed rejected interrupted timeout timedout to timed expired deadline dl preempted pr "
    "stopped evicted revoked rv",
}
_PHASES = {word: phase for phase, words in _WORDS.items() for word in words.split()}


@lru_cache(maxsize=1_000)
def phase_in(state: str) -> Phase | None:
    """From CANCELLED by 1001, JOB_STATE_FAILED or NodeFail. None for a state that is not known."""
    text = state.strip()[:100]
    parts = [*re.findall(r"[A-Za-z]{3,}", text), *re.findall(r"[A-Z][a-z]{2,}", text)]
    words = [word.lower() for word in (text, *parts)]
    return None if "not" in words else next((_PHASES[word] for word in words if word in _PHASES), None)
