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
    Phase.RUNNING: "running run r active started suspended configuring completing",
    Phase.OVER: "completed complete cd finished done succeeded successful success pass passed ended "
    "failed fail failure f error exit exited crashed lost node_fail boot_fail out_of_memory oom oomkilled "
    "cancelled canceled ca killed kill aborted terminated stopped deleted removed rejected interrupted "
    "timeout to timed expired deadline preempted evicted revoked",
}
_PHASES = {word: phase for phase, words in _WORDS.items() for word in words.split()}


@lru_cache(maxsize=1_000)
def phase_in(state: str) -> Phase | None:
    """From CANCELLED by 1001 or JOB_STATE_FAILED. None for a state that is not known."""
    text = state.strip().lower()[:100]
    words = [text, *(word for word in re.split(r"[^a-z]+", text) if len(word) > 2)]
    return None if "not" in words else next((_PHASES[word] for word in words if word in _PHASES), None)
