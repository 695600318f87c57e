"""How long our clients wait, in seconds. docs/reliability.md has each with what follows it."""

CONNECT = 5.0
"""For a first answer, when a client is made."""
SURVEY = 5.0
"""For enough brokers to say who leads."""
METADATA_AGE = 3.0
REQUEST = 10.0
READ = 30.0
"""For a read that makes no progress."""
WRITE = 30.0
"""For each step of a commit."""
SEND = 60.0
"""For the brokers to take a sender's events."""
TRANSACTION = 300.0, 60.0, 10.0
"""For a whole commit: the first that the broker allows."""
STALL = 10.0
"""Before a wait is logged, and makes the worker unready."""
IDLE = 540.0
"""Before an unused connection is closed."""


def ms(seconds: float) -> int:
    return int(seconds * 1000)
